"""What a market reads off an AC flow: voltages, violations and losses.

A voltage violation is the distance in pu outside the limits. An overload is the worst branch's loading less
1. A flow with no solution is a blackout: every bus is at 0 pu, and nothing flows.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.grid.power_flow import PowerFlow, outside_limits_pu


class Metered(NamedTuple):
    """Shapes are for one case, and a batch has a leading `[case]`. Only `vm_pu` can hold NaN."""

    solved: Bools
    vm_pu: Floats
    """`[bus]`; NaN out of service, unless in a blackout."""
    outside_pu: Floats
    """`[bus]`: each bus's voltage violation."""
    loading: Floats
    """`[branch]`: 1 is full."""
    losses_kw: Floats

    @property
    def voltage_violation_pu(self) -> Floats:
        worst: Floats = self.outside_pu.max(axis=-1)
        return worst

    @property
    def overload(self) -> Floats:
        worst: Floats = self.loading.max(axis=-1, initial=1.0) - 1.0
        return worst


def meter(flow: PowerFlow, min_vm_pu: float, max_vm_pu: float) -> Metered:
    """The readings of one flow or a batch, against these voltage limits."""
    solved, vm_pu, loading, losses_kw = flow.converged, flow.vm_pu, flow.loading, flow.losses_kw
    if not solved.all():
        vm_pu, loading = np.where(solved[..., None], vm_pu, 0.0), np.where(solved[..., None], loading, 0.0)
        losses_kw = np.where(solved, losses_kw, 0.0)
    return Metered(solved, vm_pu, outside_limits_pu(vm_pu, min_vm_pu, max_vm_pu), loading, losses_kw)


def place_in_band(vm_pu: Floats, min_vm_pu: float, max_vm_pu: float) -> Floats:
    """Voltages as observations show them: -1 and 1 are the limits."""
    return (2 * vm_pu - min_vm_pu - max_vm_pu) / (max_vm_pu - min_vm_pu)
