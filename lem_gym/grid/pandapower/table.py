"""One table of a pandapower net, read with errors that name the element."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.errors import InputError
from lem_gym.grid.checks import whole_numbers
from lem_gym.grid.units import Complexes


class Table:
    def __init__(self, net: Any, name: str, frame: Any = None) -> None:
        self.net, self.name = net, name
        self.frame = net[name] if frame is None else frame
        self.index = whole_numbers(f"The index of net.{name}", self.frame.index)
        self.refuse(self.frame.index.duplicated(), "is listed twice")

    def __len__(self) -> int:
        return len(self.index)

    def refuse(self, bad: Bools, fault: str) -> None:
        if bad.any():
            raise InputError(f"The net's {self.name} {self.index[bad.argmax()]} {fault}.")

    def rows(self, kept: Bools) -> "Table":
        return Table(self.net, self.name, self.frame[kept])

    def active(self) -> "Table":
        """The elements that are in service, at a bus in service."""
        return self.rows(self.flags("in_service") & self.at_live_bus("bus"))

    def at_live_bus(self, column: str) -> Bools:
        live: Bools = self.net["bus"]["in_service"].to_numpy(dtype=bool)[self.positions(column)]
        return live

    def positions(self, column: str, of: str = "bus") -> Ints:
        position: Ints = self.net[of].index.get_indexer(self.frame[column]).astype(np.int64)
        self.refuse(position < 0, f"has a {column} that is not in net.{of}")
        return position

    def numbers(self, column: str, default: float | Floats | None = None) -> Floats:
        """A finite column. An empty cell or a missing column takes the default, if there is one."""
        values = np.full(len(self), np.nan)
        if column in self.frame:
            cells = self.frame[column]
            values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
            self.refuse(np.isnan(values) & cells.notna().to_numpy(), f"has a {column} that is not a number")
        if default is not None:
            return np.where(np.isnan(values), default, values)
        self.refuse(~np.isfinite(values), f"needs a finite {column}")
        return values

    def kva(self, mw_column: str, mvar_column: str) -> Complexes:
        return np.asarray(1000.0 * (self.numbers(mw_column) + 1j * self.numbers(mvar_column)))

    def flags(self, column: str) -> Bools:
        return np.asarray(self.numbers(column, 0.0) != 0)

    def words(self, column: str) -> NDArray[np.str_]:
        """A column of text. pandapower writes an empty cell in some as "nan" or "None"."""
        cells = self.frame[column] if column in self.frame else [None] * len(self)
        texts = (cell if isinstance(cell, str) and cell not in ("nan", "None") else "" for cell in cells)
        return np.array(list(texts), dtype=str)
