"""The Lexis shape that a table's years, cohorts and ages imply."""

from typing import TYPE_CHECKING

import numpy as np

from xfert.errors import FertError
from xfert.io.tables.labels import ABOVE, BELOW, Span
from xfert.io.tables.rows import Key
from xfert.schema import TRIANGLES

if TYPE_CHECKING:
    from xfert.io.tables.records import Records


def settle_shape(records: "Records") -> "Records":
    """Replace a cohort that stands beside a year with the triangle or the age that it implies."""
    keys = records.keys
    if "triangle" in keys:
        records.lexis = "triangle"
    if not {"period", "cohort"} <= set(keys):
        return records
    cohort = keys.pop("cohort")
    reached = _bounds(keys["period"]) - _bounds(cohort)
    lag = (
        reached - _bounds(keys["age"])
        if "age" in keys
        else np.where((reached >= 0) & (reached <= 130), 0, 2)
    )
    wrong = (lag != 0) & (lag != 1)
    if wrong.any():
        raise FertError(
            f"{records.sheet.where(records.rows[wrong.argmax()])}: the cohort does not fit the "
            "year and the age. Correct it, or leave a column out with ignore=."
        )
    if "age" not in keys:
        ages, index = np.unique(reached, return_inverse=True)
        keys["age"] = Key(index, [Span(age, age) for age in ages.tolist()])
    if lag.any() or "triangle" in keys:
        keys.setdefault("triangle", Key(lag, list(TRIANGLES)))
        records.lexis = "triangle"
    elif not records.declared:
        records.lexis = records.lexis or "period-cohort"
    return records


def _bounds(key: Key) -> np.ndarray:
    """Each label as a number. That of a group is no year or age, so that it fits none."""
    single = [
        last if first in (last, BELOW) else first if last == ABOVE else -ABOVE
        for first, last in key.labels
    ]
    return np.array(single, np.int64)[key.index]
