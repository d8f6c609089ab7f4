"""Limits on what readers accept. They are well above real use, and keep a refusal quick."""

import math
from collections.abc import Mapping

from xfert.errors import FertError

#: Bytes in one file, after unpacking.
FILE_BYTES = 256 * 2**20
#: Bytes in all the files of one zip archive, after unpacking, and the number of those files.
ARCHIVE_BYTES = 4 * 2**30
ARCHIVE_FILES = 20_000
#: Rows, columns, and rows times columns, of one table.
TABLE_ROWS = 10_000_000
TABLE_COLUMNS = 16_384
TABLE_CELLS = 60_000_000
#: Rows, which is Excel's own limit, and cells of one sheet of a workbook.
SHEET_ROWS = 2**20
WORKBOOK_CELLS = 10_000_000
#: Different labels of age, year or order in one table, counting each group and total.
CLASSES = 1000
#: Cells in one variable of the result.
GRID_CELLS = 50_000_000
#: The lowest and highest label of each dimension.
LABELS = {"period": (1500, 2300), "cohort": (1400, 2300), "age": (0, 130), "parity": (0, 40)}
#: No population's rates add up to more births per woman than this.
HIGHEST_TFR = 15


def check_grid(sizes: Mapping[str, int], where: str) -> None:
    """Refuse a grid that is too large, before it is allocated."""
    cells = math.prod(sizes.values())
    if cells > GRID_CELLS:
        grid = " × ".join(f"{size} {dim}" for dim, size in sizes.items())
        raise FertError(
            f"{where} would make a grid of {grid} = {cells:,} cells, above the limit of "
            f"{GRID_CELLS:,}. Look for a mistyped label, or read fewer populations at a time."
        )


def check_bytes(size: int, limit: int, where: object) -> None:
    """Refuse a file or an archive that unpacks to too much."""
    if size > limit:
        raise FertError(
            f"{where} holds more than the limit of {limit // 2**20:,} MiB when unpacked. "
            "Split it, export fewer rows, or choose the rows of a long table with select=."
        )


def check_cells(rows: int, columns: int, where: str, limit: int = TABLE_CELLS) -> None:
    """Refuse a table that is too large, before it is split into cells."""
    if rows > TABLE_ROWS or columns > TABLE_COLUMNS or rows * columns > limit:
        raise FertError(
            f"{where} has at least {rows:,} rows and {columns:,} columns. The limits are "
            f"{TABLE_ROWS:,} rows, {TABLE_COLUMNS:,} columns and {limit:,} cells. Split it, or "
            "export less."
        )
