"""Columns of text, each distinct cell held once: a long table repeats its stamps and ids endlessly."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Ints

Codes = NDArray[np.int32]
PADDING = " \t\r\n\0\u00a0\u202f\u3000\ufeff\u200b"
HEAD_ROWS = 200


def folded(text: str) -> str:
    """Text for comparing: one letter case, one form of each character, single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(text: str) -> set[str]:
    """The words of a header, whether it is written in snake case, camel case or with spaces."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return set(re.findall(r"[^\W\d_]+", f"{folded(text)} {folded(spaced)}"))


@dataclass(frozen=True, eq=False)
class Column:
    distinct: pa.Array
    codes: Codes
    """`[row]`: the place of each cell in `distinct`."""

    @classmethod
    def of(cls, cells: Sequence[str] | pa.ChunkedArray) -> "Column":
        array = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells], pa.string())
        if not pa.types.is_dictionary(array.type):
            array = array.dictionary_encode(null_encoding="encode")
        whole = array.combine_chunks()
        text = pc.utf8_trim(whole.dictionary.cast(pa.string()).fill_null(""), PADDING)
        return cls(text, whole.indices.to_numpy().astype(np.int32, copy=False))

    @cached_property
    def texts(self) -> list[str]:
        return list(self.distinct.to_pylist())

    def cell(self, row: int) -> str:
        return str(self.distinct[int(self.codes[row])].as_py())

    def head(self, rows: int) -> list[str]:
        return list(self.distinct.take(self.codes[:rows]).to_pylist())

    def sample(self, most: int = 60) -> list[str]:
        """Some of the distinct cells that are not empty, from all over the column."""
        spread = self.distinct.take(np.arange(0, len(self.distinct), 1 + len(self.distinct) // most))
        return [text for text in spread.to_pylist() if text]

    def filled(self) -> Bools:
        return np.asarray(pc.not_equal(self.distinct, ""), dtype=bool)[self.codes]

    def matching(self, pattern: str) -> Bools:
        """`[row]`: whether the pattern occurs in the cell."""
        return np.asarray(pc.match_substring_regex(self.distinct, pattern), dtype=bool)[self.codes]

    def filled_down(self) -> "Column":
        """Each empty cell takes the text above it."""
        return self.take(np.maximum.accumulate(np.arange(len(self.codes)) * self.filled()))

    def first_row(self, chosen: Bools) -> int:
        """The first row that holds one of the chosen distinct cells."""
        return int(chosen[self.codes].argmax())

    def take(self, rows: Ints | Codes | Bools | slice) -> "Column":
        codes = self.codes[rows]
        used = np.zeros(len(self.distinct), dtype=bool)
        used[codes] = True
        return Column(self.distinct.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def interleave(self, other: "Column", from_other: Bools) -> "Column":
        codes = np.empty(len(from_other), dtype=np.int32)
        codes[~from_other], codes[from_other] = self.codes, other.codes + len(self.distinct)
        merged = pa.concat_arrays([self.distinct, other.distinct]).dictionary_encode()
        return Column(merged.dictionary, merged.indices.to_numpy()[codes])


def columns_of(rows: Sequence[Sequence[str]], least: int = 1) -> list[Column]:
    """At least `least` columns. Short rows end in empty cells."""
    cells = list(itertools.zip_longest(*rows, fillvalue=""))
    return [Column.of(column) for column in cells + [("",) * len(rows)] * (least - len(cells))]


@dataclass(eq=False)
class Sheet:
    """Every row of a file, before any is known to be a header."""

    columns: list[Column]
    point_is_usual: bool = True
    """Whether 1.234 is a little over one, where nothing else tells."""
    first_row: int = 1
    zone: str | None = None
    usual_width: int = 0
    odd_widths: dict[int, int] = field(default_factory=dict)
    """The number of cells in each row of a text file that has not the usual number, by row number."""

    @cached_property
    def head(self) -> list[list[str]]:
        return [list(row) for row in zip(*(column.head(HEAD_ROWS) for column in self.columns), strict=True)]


@dataclass(eq=False)
class Table:
    """Named columns, and what the file's layout says about them."""

    names: list[str]
    columns: list[Column]
    rows: Codes
    """`[row]`: its number in the file."""
    unit_cells: list[str]
    """`[column]`: a second header row, or empty strings."""
    title: str = ""
    """The rows above the header, with tabs between their cells."""
    notes: list[str] = field(default_factory=list)
    """Rows of text among or under the data."""
    point_is_usual: bool = True
    layout: str = "table"
    unit: str | None = None
    zone: str | None = None
    counter: bool | None = None
    ids: list[int] | None = None
    series: dict[int, str] | None = None
    """The value columns and the names of their series."""
    folds_clock: bool = False
    """Every day has 24 hours of cells: a skipped hour is filler, and a repeated one holds both passes."""

    def keep(self, rows: Bools) -> None:
        if not rows.all():
            self.columns = [column.take(rows) for column in self.columns]
            self.rows = self.rows[rows]

    def join(self, places: Sequence[int], spell: Callable[[list[str]], str]) -> None:
        """Replaces the first of these columns by a text made from the cells of all."""
        codes, first = joint_codes([self.columns[place].codes for place in places])
        joined = Column.of([spell([self.columns[place].cell(row) for place in places]) for row in first])
        self.columns[places[0]] = Column(joined.distinct, joined.codes[codes])

    def legend(self, name: str) -> str:
        """What the title or a note says of a column, as in 'time in UTC' or 'P: power (W)'."""
        text = "\n".join([self.title, *self.notes])
        pattern = rf"(?:^|[\t,;:#]) *{re.escape(name)}(?: in | ?[:=])([^\t\n,;]+)"
        found = re.search(pattern, text, re.MULTILINE) if name and name in text else None
        return found[1] if found else ""

    def find(self, name: str) -> int | None:
        """The column of that name, whatever its letter case, spaces and punctuation."""
        if name in self.names:
            return self.names.index(name)
        squeezed = [re.sub(r"[\W_]", "", folded(text)) for text in (name, *self.names)]
        return squeezed.index(squeezed[0], 1) - 1 if squeezed[0] in squeezed[1:] else None


def joint_codes(columns: list[Codes]) -> tuple[Codes, Ints]:
    """A code for each combination of cells, in order of appearance, and the first row that has each."""
    codes = np.zeros(len(columns[0]), dtype=np.int32)
    for column in columns:
        codes = pd.factorize(codes.astype(np.int64) * (int(column.max()) + 1) + column)[0].astype(np.int32)
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=np.int32(-1)))
