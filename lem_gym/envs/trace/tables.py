"""Where a trace's rows go: into memory, or straight to a Parquet or CSV file."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from lem_gym.errors import EpisodeError, InputError

ENDINGS = (".parquet", ".csv")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
PAGE_BYTES = 2**16
"""Of a Parquet page, which at this size is compressed while it is still in the processor's cache."""
NAMES = ("agent", "policy", "buyer", "seller")
"""The columns that hold text."""


class Table(ABC):
    """Takes rows block by block. All blocks have the same columns."""

    @abstractmethod
    def add(self, rows: pa.Table) -> None:
        """The arrays behind `rows` may be written over once this returns."""

    @abstractmethod
    def frame(self) -> pd.DataFrame | None:
        """All rows, in order of episode and step; None if no block has come."""

    @abstractmethod
    def close(self, *, keep: bool) -> None:
        """No more rows will come."""


class MemoryTable(Table):
    def __init__(self) -> None:
        self._blocks: list[pd.DataFrame] = []

    def add(self, rows: pa.Table) -> None:
        self._blocks.append(rows.to_pandas().copy())

    def frame(self) -> pd.DataFrame | None:
        return _in_order(pd.concat(self._blocks, ignore_index=True)) if self._blocks else None

    def close(self, *, keep: bool) -> None:
        """The rows stay where they are."""


class FileTable(Table):
    """Rows go to a draft beside the file, which takes the file's place only when it is whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._draft = path.with_name(f".{path.name}.{os.getpid()}.{id(self)}.part")
        self._writer: Any = None
        self.is_whole = False

    def add(self, rows: pa.Table) -> None:
        if _is_csv(self.path):
            rows = pa.table(
                {_as_text(name): _for_csv(rows[name].combine_chunks()) for name in rows.column_names}
            )
        if self._writer is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = self._new_writer(rows.schema)
        self._writer.write_table(rows)

    def frame(self) -> pd.DataFrame | None:
        if self._writer is not None:
            raise EpisodeError(f"The trace is still being written to {self.path}. Close it first.")
        return read_table(self.path) if self.is_whole else None

    def close(self, *, keep: bool) -> None:
        writer, self._writer = self._writer, None
        if writer is None:
            return
        try:
            writer.close()
            if keep:
                self._draft.replace(self.path)
                self.is_whole = True
        finally:
            self._draft.unlink(missing_ok=True)

    def _new_writer(self, schema: pa.Schema) -> Any:
        if _is_csv(self.path):
            return pyarrow.csv.CSVWriter(str(self._draft), schema)
        # Looking for repeats among real numbers, or for their range, would take most of the time.
        names = [name for name in schema.names if name in NAMES]
        return pyarrow.parquet.ParquetWriter(
            str(self._draft),
            schema,
            use_dictionary=names,
            write_statistics=["episode"],
            compression="lz4",
            data_page_size=PAGE_BYTES,
        )


def checked_path(file: Any) -> Path:
    """The path of a trace's file, checked before the work that fills it."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"A trace's file is a path that ends in .parquet or .csv, not {file!r}.")
    path = Path(file)
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(ENDINGS)}.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: it is a folder, or {folder} is not a writable one.")
    return path.absolute()


def trades_path(path: Path) -> Path:
    return path.with_stem(f"{path.stem}-trades")


def read_table(path: Path) -> pd.DataFrame:
    if not _is_csv(path):
        return _in_order(pd.read_parquet(path))
    frame = pd.read_csv(path, dtype=dict.fromkeys(NAMES, "category"), float_precision="round_trip")
    if "date" in frame:
        frame["date"] = pd.to_datetime(frame["date"])
    return _in_order(frame)


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """A block holds some steps of every market, so an episode can be spread over several."""
    if frame["episode"].is_monotonic_increasing:
        return frame
    return frame.sort_values("episode", kind="stable", ignore_index=True)


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _for_csv(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return pa.array([_as_text(name) for name in column.dictionary.to_pylist()]).take(column.indices)
    return column.cast(pa.date32()) if pa.types.is_timestamp(column.type) else column


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that looks like a formula."""
    return f"'{name}" if name.lstrip(" ").startswith(FORMULA_STARTS) else name
