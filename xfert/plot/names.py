"""What readers call the countries that HFD and Eurostat give as codes."""

import csv
import functools
from importlib import resources


def name_of(dim: object, label: object) -> str:
    """A population's label in words. Only countries have codes: elsewhere "DE" may be Delaware."""
    if not isinstance(label, str):
        return f"{dim} {label}"
    return _countries().get(label, label) if dim == "country" else label


@functools.cache
def _countries() -> dict[str, str]:
    text = (resources.files("xfert") / "data/countries.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(text.splitlines())
    return {code: row["name"] for row in rows for code in row["codes"].split()}
