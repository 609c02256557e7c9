"""Values that no meter or market gives. They come from a code, a wrong column or a wrong unit."""

import warnings

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.series.source import Source
from lem_gym.scenarios.readers.spelling.stamps import HOUR

ERROR_CODES = (-999.0, -999.9, -9999.0, -99999.0)
WORLD_KW = 5e9
"""More than all the world's power stations give at once."""
CITY_KW = 5e6
"""Nobody writes this much in kW or a smaller unit."""
SITE_KW, MOST_ABOVE_USUAL = 1e3, 1e3
"""A reading above the first that is also this many times the series' high values is a fault."""
LEAST_READINGS = 12
"""To know what is usual."""
MOST_PER_KWH, HARD_CURRENCIES = 20.0, ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD")
"""No market's usual price is higher. Price caps are near it."""


def check_codes(request: Request, source: Source) -> None:
    values = source.values
    if np.nanmin(values) in ERROR_CODES and source.unit.measures != "price":
        coded = values == np.nanmin(values)
        if not (values[~coded] < -500).any():
            problem = f"{values[coded][0]:g} looks like a code for a missing value. Empty such cells."
            raise request.error(problem, source.rows[coded][0], source.header or source.name)


def check_sense(request: Request, source: Source, result: Floats, start: int, step: int) -> None:
    """`result` is the source's `[interval]` on the axis that begins at `start`."""
    size = np.abs(result[~np.isnan(result)])
    problem = (
        _price_problem(source, size)
        if source.unit.measures == "price"
        else _power_problem(source, size * (HOUR / step))
    )
    if problem is None:
        return
    if source.header and source.header in (request.options.columns or ()):
        note = f"{source.name!r} is read as asked, though {problem}"
        request.assume(note)
        warnings.warn(f"{request.path}: {note}", stacklevel=2)
        return
    worst = np.searchsorted(source.instants, start + step * (np.nanargmax(np.abs(result)) + source.counter))
    raise request.error(
        f"{problem} If the values are right, name the column in columns=.",
        source.rows[min(int(worst), len(source.rows) - 1)],
        source.header or source.name,
    )


def _price_problem(source: Source, price: Floats) -> str | None:
    if source.unit.currency in HARD_CURRENCIES and (usual := np.median(price)) > MOST_PER_KWH:
        return (
            f"a usual price of {usual:g} {source.unit.currency}/kWh is past belief. If it is per MWh or in "
            "cents, say so with unit=."
        )
    return None


def _power_problem(source: Source, kw: Floats) -> str | None:
    if not len(kw) or kw.max() <= SITE_KW or source.unit.measures == "per-unit":
        return None
    is_small_unit, usual = source.unit.scale <= 1, np.median(kw)
    if usual > (CITY_KW if is_small_unit else WORLD_KW):
        return (
            f"a usual power of {usual:,.0f} kW is past belief. Correct the unit with unit=, name a "
            "running total in counter_columns=, or, if this is no measurement, choose others with columns=."
        )
    used = kw[kw > 0]
    is_spike = (
        is_small_unit and len(used) >= LEAST_READINGS and kw.max() > MOST_ABOVE_USUAL * np.quantile(used, 0.9)
    )
    if is_spike or kw.max() > WORLD_KW:
        return (
            f"a power of {kw.max():,.0f} kW is far beyond the other readings. Empty the cell to mark a gap."
        )
    return None
