"""Who trades: homes, batteries, tariffs, curves and prices."""

import importlib
from typing import TYPE_CHECKING, Any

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


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
