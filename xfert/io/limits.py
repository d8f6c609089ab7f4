"""Limits on what readers accept. They are well above real use, and keep a refusal quick."""

import math
from collections.abc import Mapping

from xfert.errors import FertError

#: Bytes in one file, after unpacking.
FILE_BYTES = 256 * 2**20
#: Cells in one variable of the result.
GRID_CELLS = 50_000_000
#: The lowest and highest label of each dimension.
LABELS = {"period": (1500, 2300), "cohort": (1400, 2300), "age": (0, 130), "parity": (0, 40)}


def check_grid(sizes: Mapping[str, int], where: str) -> None:
    """Refuse a grid that is too large, before it is allocated."""
    cells = math.prod(sizes.values())
    if cells > GRID_CELLS:
        grid = " × ".join(f"{size} {dim}" for dim, size in sizes.items())
        raise FertError(
            f"{where} would make a grid of {grid} = {cells:,} cells, above the limit of "
            f"{GRID_CELLS:,}. Look for a mistyped label, or read fewer populations at a time."
        )
