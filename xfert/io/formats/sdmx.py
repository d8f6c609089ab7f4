"""SDMX-CSV, versions 1 and 2: with codes, "code: label", or labels in columns of their own."""

import re
from functools import partial

import numpy as np

from xfert.errors import FertError
from xfert.io.cells.sheet import Sheet
from xfert.io.tables.frame import Field, Frame, Key
from xfert.io.tables.labels import READERS
from xfert.io.tables.names import role_of

_FIRST = re.compile(r"DATAFLOW|STRUCTURE(\[.\])?")
_BOTH = re.compile(r"^([\w@$.-]+): ?(.+)")
#: The columns of the message itself, which have no labels beside them.
_MESSAGE = ("STRUCTURE_ID", "STRUCTURE_NAME", "ACTION", "SERIES_KEY", "OBS_KEY")


def read_sdmx(sheet: Sheet) -> Frame | None:
    """The frame of an SDMX-CSV data message, or None if the sheet is not one."""
    top = next(
        (r for r in range(min(len(sheet), 20)) if _FIRST.fullmatch(sheet.row(r)[0].upper())), None
    )
    names = [] if top is None else sheet.row(top)
    ids = [name.partition(":")[0].upper() for name in names]
    if top is None or "OBS_VALUE" not in ids:
        return None
    value = ids.index("OBS_VALUE")
    start = next(i for i, one in enumerate(ids) if i and one not in _MESSAGE)
    step = 2 if "STRUCTURE_NAME" in ids else 1
    rows = np.arange(top + 1, len(sheet))
    rows = rows[
        (sheet.codes[rows, start:] != 0).any(axis=1)
        & (sheet.codes[rows, value] != sheet.codes[top, value])
    ]
    if "TIME_PERIOD" in ids:
        # A row without a time carries only attributes.
        rows = rows[
            (sheet.codes[rows, ids.index("TIME_PERIOD")] != 0) | (sheet.codes[rows, value] != 0)
        ]
    if not rows.size:
        raise FertError(f"{sheet.where(top)}: no rows follow the headings. Check the export.")
    body = sheet.take(rows)
    if (
        "ACTION" in ids
        and (deleted := Key(*body.column(ids.index("ACTION"))).where("D".__eq__)).any()
    ):
        raise FertError(
            f"{body.where(int(deleted.argmax()))} deletes data, so this is a message of changes. "
            "Download the data themselves."
        )
    fields = []
    for column in (c for c in range(start, len(ids), step) if c != value):
        code, label = Key(*body.column(column)), None
        if both := _BOTH.fullmatch(names[column]) or all(map(_BOTH.fullmatch, code.labels)):
            code, label = (code.mapped(partial(_BOTH.sub, part)) for part in (r"\1", r"\2"))
        heading = both[2] if isinstance(both, re.Match) else names[column]
        if step == 2 and column + 1 < len(ids):
            label, heading = Key(*body.column(column + 1)), names[column + 1]
        name = names[column].partition(":")[0]
        role = role_of(name) or role_of(heading)
        # Attributes follow the value, and only those on its unit matter.
        if code.labels == [""] or (column > value and role not in ("unit", "multiplier")):
            continue
        labelled = label is not None and "" not in label.labels and role != "multiplier"
        fields.append(Field(name, code, "down", column, role, coded=labelled and role != "lexis"))
        if label is not None and labelled:
            named = (
                heading
                if role in (*READERS, "country") or heading.lower() != name.lower()
                else f"{name} name"
            )
            fields.append(Field(named, label, "down", column + step - 1, role))
    titles = (body.column(c)[1] for c in range(min(start, 3)) if ids[c] != "ACTION")
    title = [" ".join(sheet.row(row)).strip() for row in range(top)]
    title += [texts[0].partition(": ")[2] or texts[0] * (" " in texts[0]) for texts in titles]
    return Frame(sheet, rows, np.full(len(rows), value), fields, "\n".join(title))
