import pytest

import xfert


@pytest.fixture
def read(tmp_path):
    """`read_table` on text, or several texts, in which "|" ends a line."""

    def read(*texts, **options):
        paths = [tmp_path / f"table{i}.csv" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return xfert.read_table(paths, **options)

    return read
