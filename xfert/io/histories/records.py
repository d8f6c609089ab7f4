"""A table of women or of births, from text, a workbook, Stata, Parquet or a DataFrame."""

import contextlib
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xfert.core.limits import check_cells
from xfert.errors import FertError, import_extra
from xfert.io.cells.loading import load_sheet, under_header
from xfert.io.cells.numerals import Kind
from xfert.io.cells.sheet import Sheet, build
from xfert.io.sources import PathLike, Source, find_sources

Table: TypeAlias = PathLike | pd.DataFrame

_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")
_PLAIN_NUMBER = re.compile(r"[+-]?[\d.,]+([eE][+-]\d+)?")


class Records:
    """Named columns. Those with a type of their own are in `typed`, and the rest are `cells`."""

    def __init__(self, name: str, names: Sequence[object], decimal: str | None) -> None:
        self.name, self.decimal = name, decimal
        self.names = [" ".join(str(n).split()) for n in names]
        self.typed: dict[int, np.ndarray] = {}
        self.cells: Sheet
        #: Where each column that is not typed lies in `cells`.
        self.position: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.cells)

    def load(self, values: Sequence[int], labels: Sequence[int]) -> None:
        """Read the columns that hold dates or numbers, and those that hold labels."""

    def keep(self, rows: np.ndarray) -> None:
        self.cells = self.cells.take(rows)
        self.typed = {j: values[rows] for j, values in self.typed.items()}

    def rows(self, among: np.ndarray) -> str:
        """How a message names the rows marked in `among`."""
        lines = self.cells.lines[among]
        word = ("line" if self.cells.delimiter else "row") + "s" * (lines.size > 1)
        more = f" and {lines.size - 5:,} more" if lines.size > 5 else ""
        return f"{word} {', '.join(map(str, lines[:5]))}{more}"

    def kinds(self, column: int) -> np.ndarray:
        """The kind of each cell of a column that is not typed."""
        return self.cells.kinds[self.cells.codes[:, self.position[column]]]

    def blank(self, columns: Sequence[int], texts: Sequence[str]) -> np.ndarray:
        """Empty the cells that say one of `texts`, and mark them by row and column."""
        found = np.zeros((len(self), len(columns)), dtype=bool)
        wanted = {text.strip().lower() for text in texts}
        if wanted:
            said, codes = [t.lower() in wanted for t in self.cells.texts], self.cells.codes.copy()
            days = [np.datetime64(t) for t in wanted if re.fullmatch(r"\d{4}-\d\d-\d\d", t)]
            for i, j in enumerate(columns):
                if j in self.position:
                    found[:, i] = np.array(said)[codes[:, self.position[j]]]
                    codes[found[:, i], self.position[j]] = 0
                elif self.typed[j].dtype.kind == "M" and days:
                    found[:, i] = np.isin(self.typed[j].astype("datetime64[D]"), days)
                    self.typed[j] = np.where(found[:, i], np.datetime64("NaT"), self.typed[j])
            self.cells = replace(self.cells, codes=codes)
        return found

    def numbers(self, columns: Sequence[int]) -> dict[int, np.ndarray]:
        """Columns of numbers. They settle the decimal mark together."""
        for j in columns:
            if j in self.typed and self.typed[j].dtype.kind == "M":
                raise FertError(f"{self.name}: {self.names[j]!r} holds dates, but must be numbers.")
        found = {j: self.typed[j].astype(np.float64) for j in columns if j in self.typed}
        if written := [j for j in columns if j not in found]:
            values = self.cells.numbers([self.position[j] for j in written], self.decimal)
            found |= dict(zip(written, values.T, strict=True))
            for kind, mark in ((Kind.POINT, "."), (Kind.COMMA, ",")):
                if any((self.kinds(j) == kind).any() for j in written):
                    self.decimal = mark
        return found

    def labels(self, column: int) -> np.ndarray:
        """A column of identifiers or groups: numbers if all are, and otherwise text.

        Spellings that differ only in letter case, or in how accents are stored, become
        the commonest of them.
        """
        if column in self.typed:
            return _whole_if_possible(self.typed[column])
        index, texts = self.cells.column(self.position[column])
        kinds = self.kinds(column)
        present = np.unique(index[kinds >= Kind.NUMBER])
        worded = np.isin(kinds, (Kind.TEXT, Kind.DATE)).any()
        if present.size and not worded and all(_PLAIN_NUMBER.fullmatch(texts[i]) for i in present):
            with contextlib.suppress(FertError):
                at = [self.position[column]]
                values = self.cells.numbers(at, self.decimal, fractional=True)[:, 0]
                if np.unique(values[kinds >= Kind.NUMBER]).size == present.size:
                    return _whole_if_possible(values)
        spelling: dict[str, str] = {}
        texts = [unicodedata.normalize("NFC", text) for text in texts]
        for i in np.argsort(-np.bincount(index), kind="stable"):
            spelling.setdefault(texts[i].casefold(), texts[i])
        return np.array([spelling[text.casefold()] or np.nan for text in texts], object)[index]


class _Text(Records):
    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        names, body = under_header(sheet)
        super().__init__(sheet.name, names, decimal)
        self.cells, self.position = body, {j: j for j in range(len(names))}


class _Frame(Records):
    def __init__(self, frame: pd.DataFrame, decimal: str | None, name: str) -> None:
        named = [n for n in frame.index.names if n is not None and n not in frame.columns]
        self.frame = frame.reset_index(named) if named else frame
        super().__init__(name, list(self.frame.columns), decimal)

    def load(self, values: Sequence[int], labels: Sequence[int]) -> None:
        self._store({j: self.frame.iloc[:, j] for j in (*values, *labels)}, self.frame.index)

    def _store(self, columns: dict[int, pd.Series], index: pd.Index) -> None:
        """Rows are named by a DataFrame's own index, if that is whole numbers."""
        if not len(index):
            raise FertError(f"{self.name} has no rows. Check the selection or export that made it.")
        # A first column that is never empty keeps every row in the sheet.
        written: list[tuple[np.ndarray, Sequence[Any]]] = [(np.zeros(len(index), np.int8), [1])]
        places = [0]
        for j, column in columns.items():
            if column.dtype.kind == "M":
                self.typed[j] = column.dt.tz_localize(None).to_numpy()
            elif column.dtype.kind in "iufb":
                gaps = column.isna().any()
                self.typed[j] = (
                    column.to_numpy(float, na_value=np.nan) if gaps else column.to_numpy()
                )
            else:
                try:
                    codes, cells = pd.factorize(column)
                except TypeError:
                    codes, cells = pd.factorize(column.astype(str))
                self.position[j] = len(written)
                written.append((codes, cells.tolist()))
                places.append(j + 1)
        lines = index.to_numpy() if index.dtype.kind in "iu" else np.arange(len(index))
        sheet = build(self.name, written, lines)
        codes = np.zeros((len(index), len(written)), np.int32)
        codes[:, sheet.places - 1] = sheet.codes
        self.cells = replace(sheet, codes=codes, places=np.array(places))


class _Stata(_Frame):
    """Reads only the columns in use, and a part at a time, because survey files have thousands."""

    def __init__(self, source: Source, decimal: str | None) -> None:
        self.file = _file(source)
        with _damage(source, "Stata"), self._reader() as reader:
            self.own = list(reader.variable_labels())
        Records.__init__(self, str(source), self.own, decimal)

    def load(self, values: Sequence[int], labels: Sequence[int]) -> None:
        with _damage(self.name, "Stata"):
            columns = self._read([*values, *labels], labelled=False)
            # Value labels that repeat cannot be categories, and then the codes stand.
            with contextlib.suppress(ValueError):
                columns |= self._read([j for j in labels if j not in values], labelled=True)
        self._store(columns, pd.RangeIndex(1, len(columns[values[0]]) + 1))

    def _reader(self, **options: Any) -> Any:
        file = io.BytesIO(self.file) if isinstance(self.file, bytes) else self.file
        return pd.read_stata(file, chunksize=5000, compression=None, **options)

    def _read(self, columns: list[int], labelled: bool) -> dict[int, pd.Series]:
        names, parts = list(dict.fromkeys(self.own[j] for j in columns)), []
        if names:
            with self._reader(columns=names, convert_categoricals=labelled) as reader:
                for part in reader:
                    parts.append(part)
                    check_cells(5000 * (len(parts) - 1), len(names), self.name)
        frame = pd.concat(parts) if parts else pd.DataFrame(columns=names)
        return {j: frame[self.own[j]] for j in columns}


class _Parquet(_Frame):
    def __init__(self, source: Source, decimal: str | None) -> None:
        parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
        file = _file(source)
        with _damage(source, "Parquet"):
            self.file = parquet.ParquetFile(io.BytesIO(file) if isinstance(file, bytes) else file)
            self.own = self.file.schema_arrow.names
        Records.__init__(self, str(source), self.own, decimal)

    def load(self, values: Sequence[int], labels: Sequence[int]) -> None:
        wanted = {j: self.own[j] for j in (*values, *labels)}
        with _damage(self.name, "Parquet"), self.file as file:
            check_cells(file.metadata.num_rows, len(wanted), self.name)
            table = file.read(list(wanted.values()))
            table.validate(full=True)
            columns = {j: table[n].to_pandas(date_as_object=False) for j, n in wanted.items()}
        self._store(columns, pd.RangeIndex(table.num_rows))


def open_records(
    table: Table, name: str, decimal: str | None, sheet: str | int | None, encoding: str | None
) -> Records:
    """A table whose format is told from its content. `name` is what a DataFrame is called."""
    if isinstance(table, pd.DataFrame):
        return _Frame(table, decimal, name)
    if not isinstance(table, str | os.PathLike):
        raise FertError(f"Expected a path or a DataFrame, not {type(table).__name__}.")
    sources = find_sources(table)
    # DHS ships a Stata file in an archive with its documentation.
    stata = [source for source in sources if source.name.lower().endswith(".dta")]
    sources = stata if len(stata) == 1 else sources
    if len(sources) != 1:
        listed = ", ".join(source.name for source in sources[:8]) or "none"
        raise FertError(f"{table} must hold one file, but has: {listed}. Pass the one you mean.")
    start = sources[0].head(16)
    if start.startswith(b"<stata_dta>") or _OLD_STATA.match(start):
        return _Stata(sources[0], decimal)
    if start.startswith(b"PAR1"):
        return _Parquet(sources[0], decimal)
    return _Text(load_sheet(sources[0], sheet=sheet, encoding=encoding), decimal)


def _file(source: Source) -> bytes | str:
    """A plain file's path, or else the unpacked content."""
    with source.path.open("rb") as file:
        packed = source.member is not None or file.read(2) == b"\x1f\x8b"
    return source.read() if packed else str(source.path)


@contextlib.contextmanager
def _damage(name: object, kind: str) -> Iterator[None]:
    """The parsers of binary files raise errors of any type on damaged input."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except FertError:
        raise
    except Exception as error:
        raise FertError(
            f"{name} is not a whole {kind} file ({str(error)[:200]}). Get a new copy of it."
        ) from None


def _whole_if_possible(values: np.ndarray) -> np.ndarray:
    whole = values.dtype.kind == "i" or (
        values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and not (values % 1).any()
    )
    return values.astype(np.int64) if whole else values.copy()
