"""A table as blocks of numbers: which columns hold values, in what unit, and whose they are."""

from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.scenarios.readers.cells import Codes, Table
from lem_gym.scenarios.readers.columns.ids import id_columns, rows_by_id
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.columns.values import (
    fallback_unit,
    holds_units,
    own_unit,
    unit_of_rows,
    value_columns,
)
from lem_gym.scenarios.readers.request import Request, listed
from lem_gym.scenarios.readers.spelling.numerals import read_numbers
from lem_gym.scenarios.readers.spelling.units import OTHER, Unit, suits


@dataclass(eq=False)
class Block:
    """The readings of one id, in the file's order."""

    names: list[str]
    headers: list[str]
    units: list[Unit]
    stamps: Codes
    """`[reading]`: its place in `Times`."""
    values: Floats
    """`[reading, series]`."""
    rows: Codes
    """`[reading]`: its row in the file."""


def read_blocks(request: Request, table: Table, times: Times) -> list[Block]:
    free = [place for place in range(len(table.names)) if place not in {*times.used, *times.slots}]
    free = [place for place in free if table.columns[place].sample()] if len(free) < 50 else free
    unit_column = next((place for place in free if holds_units(table, place)), None)
    own = {place: own_unit(request, table, place) for place in free if place != unit_column}
    ids = id_columns(request, table, times, [place for place in free if own.get(place) is None])
    units = (
        {}
        if times.slots
        else value_columns(request, table, times, {p: u for p, u in own.items() if p not in ids})
    )
    places = times.slots or list(units)
    left = [table.names[p] for p in free if p not in {*places, *ids, unit_column} and table.names[p]]
    if left and request.options.columns is None:
        request.assume(f"These columns are left out: {listed(left)}.")
    numbers = read_numbers(request, table, places)
    headers = [""] if times.slots else [table.names[place] for place in places]
    labels = [(table.series or {}).get(place, table.names[place]) for place in units] or [""]
    blocks = []
    for key, rows in rows_by_id(request, table, ids).items():
        names = [
            key
            if key and len(labels) == 1 and not table.series
            else ":".join(filter(None, (key, label))) or "value"
            for label in labels
        ]
        stated = None if unit_column is None else unit_of_rows(request, table, unit_column, rows)
        chosen = [
            unit or stated or fallback_unit(request, table, header or None)
            for unit, header in zip(list(units.values()) or [None], headers, strict=True)
        ]
        if request.options.columns is None and not times.slots:
            pairs = zip(units.values(), chosen, headers, strict=True)
            chosen = [unit if own_one or suits(unit, header) else OTHER for own_one, unit, header in pairs]
        values = np.column_stack(
            [n[table.columns[p].codes[rows]] for p, n in zip(places, numbers, strict=True)]
        )
        stamps = times.codes[rows].ravel()
        in_file = np.repeat(table.rows[rows], len(times.slots) or 1)
        blocks.append(Block(names, headers, chosen, stamps, values.reshape(len(stamps), -1), in_file))
    return blocks
