"""Eurostat's own formats, rewritten as ordinary tables."""

import re
from dataclasses import replace

import numpy as np

from xfert.io.cells.sheet import Sheet, build
from xfert.io.tables.names import role_of

_PACKED = re.compile(r"([\w ]+(?:,[\w ]+)*)\\([\w ]+)")


def unpack(sheet: Sheet) -> tuple[Sheet, str | None]:
    """The sheet with one column for each key, and the name of what runs across it, if stated."""
    for row in range(min(len(sheet), 20)):
        names = sheet.row(row)
        if names[0].upper() in ("STRUCTURE", "DATAFLOW"):
            return _from_sdmx(sheet, row), None
        for column, name in enumerate(names[:12]):
            if found := _PACKED.fullmatch(name):
                return _from_tsv(sheet, row, column, found[1].split(",")), found[2]
    return sheet, None


def _from_tsv(sheet: Sheet, row: int, column: int, keys: list[str]) -> Sheet:
    """Split a column such as ``unit,age,geo\\TIME_PERIOD``."""
    index, texts = sheet.column(column)
    parts = [text.split(",") if len(keys) > 1 else [text] for text in texts]
    parts[index[row]] = keys
    for i, text in enumerate(texts):
        if len(parts[i]) != len(keys):
            at = int((index == i).argmax())
            if sheet.codes[at, column + 1 :].any() and at > row:
                sheet.fail(
                    at, column, f"does not have the {len(keys)} keys of its heading. Correct it."
                )
            parts[i] = [text] + [""] * (len(keys) - 1)
    return _with_columns(sheet, column, [(index, list(key)) for key in zip(*parts, strict=True)])


def _from_sdmx(sheet: Sheet, row: int) -> Sheet:
    """Keep the codes of SDMX-CSV, whose labels follow each in a column or after a colon."""
    names = [name.upper() for name in sheet.row(row)]
    if "STRUCTURE_NAME" in names:
        start = names.index("STRUCTURE_NAME") + 1
        start += names[start : start + 1] == ["ACTION"]
        keep = [*range(start), *range(start, len(names), 2)]
        if "GEO" in names[:-1]:
            column = names.index("GEO") + 1
            index, texts = sheet.column(column)
            texts[index[row]] = "country name"
            sheet, keep = _with_columns(sheet, column, [(index, texts)]), sorted({*keep, column})
        return sheet.take(columns=keep)
    for column in range(1, len(names)):
        if names[column] == "OBS_VALUE":
            continue
        index, texts = sheet.column(column)
        coded = [re.fullmatch(r"([\w-]+): ?(.+)", text) for text in texts]
        if coded[index[row]] or sum(map(bool, coded)) >= max(1, len(texts) - 1):
            # Outside Eurostat, the code of an age or a measure can be any letters or number.
            part = 2 if role_of(names[column].partition(":")[0]) in ("age", "variable") else 1
            codes = [
                found[1 if i == index[row] else part] if found else texts[i]
                for i, found in enumerate(coded)
            ]
            sheet = _with_columns(sheet, column, [(index, codes)])
    return sheet


def _with_columns(sheet: Sheet, column: int, new: list[tuple[np.ndarray, list[str]]]) -> Sheet:
    """The sheet with new columns in place of one."""
    # The extra column keeps rows that would otherwise be dropped as empty.
    added = build(sheet.name, [*new, (np.zeros(len(sheet), int), ["x"])], sheet.lines)
    codes = np.where(added.codes[:, :-1] > 0, added.codes[:, :-1] + len(sheet.texts), 0)
    places = np.repeat(sheet.places[column], codes.shape[1])
    return replace(
        sheet,
        codes=np.hstack([sheet.codes[:, :column], codes, sheet.codes[:, column + 1 :]]),
        texts=np.concatenate([sheet.texts, added.texts]),
        kinds=np.concatenate([sheet.kinds, added.kinds]),
        values=np.concatenate([sheet.values, added.values]),
        places=np.concatenate([sheet.places[:column], places, sheet.places[column + 1 :]]),
    )
