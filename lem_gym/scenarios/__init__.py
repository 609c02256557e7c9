"""Who trades: homes, batteries, tariffs, curves and prices.

Start with `profiles.py`, the measured days, and `homes/`. `readers/` reads meter and price files, and
`files/` turns a user's scenario file into any of the scenarios here.
"""

from typing import TYPE_CHECKING

from lem_gym._core.lazy import on_first_use

if TYPE_CHECKING:
    from lem_gym.scenarios.readers.reading import explain_series, read_series
    from lem_gym.scenarios.resampling import resample

# Imported on first use, so that a market doesn't wait for pandas to load.
_MODULE_OF = {
    "explain_series": "readers.reading",
    "read_series": "readers.reading",
    "resample": "resampling",
}

__all__ = ["explain_series", "read_series", "resample"]

__getattr__ = on_first_use(__name__, _MODULE_OF)
