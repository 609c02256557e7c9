"""The course of an iterative clearing, for plots."""

from dataclasses import dataclass

from lem_gym._core.arrays import Floats


@dataclass(frozen=True)
class History:
    """Each array is `[round, series]`. Whatever returns one says what the series are."""

    price: Floats
    mismatch: Floats
    """Excess demand in kW."""
    vm_pu: Floats
