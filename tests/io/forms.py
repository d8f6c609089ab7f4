"""Writing the same cells in the many forms that offices and spreadsheets use, and damaging them."""

import gzip
import zipfile

import openpyxl

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
JUNK = [
    *'\n\r\t",;.-+: 09ex\0\\=é²',
    "19999",
    "1e999",
    "nan",
    "Total",
    "UNK",
    "age",
    "4+",
    "Oct-14",
]


def write(rows, folder, stem, rng):
    """Write rows of text and numbers in a random form, and return the path."""
    if rng.random() < 0.12:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / f"{stem}.xlsx")
        return folder / f"{stem}.xlsx"
    delimiter = rng.choice(",;\t")
    decimal = rng.choice(".,")
    thousands = rng.choice(["", "", " ", "\xa0", "'", "," if decimal == "." else "."])
    pad, quote_all, ragged = rng.choice(["", "", " "]), rng.random() < 0.2, rng.random() < 0.5

    def spell(cell):
        if isinstance(cell, float):
            cell = f"{cell:,.5f}".translate({ord(","): thousands, ord("."): decimal})
        text = f"{pad}{'' if cell is None else cell}{pad}"
        return f'"{text}"' if quote_all or delimiter in text else text

    width, lines = max(map(len, rows)), []
    for row in rows:
        lines.append(
            delimiter.join(map(spell, row if ragged else row + [None] * (width - len(row))))
        )
        if rng.random() < 0.03:
            lines.append(rng.choice(["", delimiter * (width - 1)]))
    end = rng.choice(["\n", "\r\n", "\r"])
    content = (end.join(lines) + rng.choice(["", end])).encode(rng.choice(ENCODINGS))
    path = folder / (stem + rng.choice([".csv", ".txt", ".csv.gz", ".zip"]))
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"{stem}.csv", content)
    else:
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def damage(content, rng):
    """A copy of `content` with a few bytes, lines or cells cut, moved or changed."""
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(content) if rng.random() < 0.6 else min(len(content), 150))
        lines = content.split(b"\n")
        i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
        content = rng.choice([
            content[:at],
            content[:at] + content[at + rng.randint(1, 12) :],
            content[:at] + rng.randbytes(1) + content[at + 1 :],
            content[:at] + rng.choice(JUNK).encode() + content[at:],
            content[:at] + rng.choice(JUNK).encode() + content[at + rng.randint(1, 4) :],
            b"\n".join([*lines[:i], lines[j], *lines[i:]]),
            b"\n".join(lines[:i] + lines[i + 1 :]),
        ])  # fmt: skip
    return content
