"""The paper's own voltage management: Algorithm 2, with (24) to (32)."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.mechanisms.balance import share
from lem_gym.mechanisms.consensus.feeder import ConsensusFeeder
from lem_gym.mechanisms.curves import NetCurves


def correction(
    demand: Floats, vm_pu: Floats, curves: NetCurves, feeder: ConsensusFeeder, alpha: float
) -> Floats:
    """`[market, agent]`: the change of net demand that one run of Algorithm 2 asks for.

    Its inner averaging, (29) and (30), is taken at its limit (31).
    """
    own_vm_pu = vm_pu[:, feeder.position]
    violation = own_vm_pu.clip(feeder.min_vm_pu, feeder.max_vm_pu) - own_vm_pu  # (24), (25)
    own_slope = feeder.vm_per_kw[feeder.position, np.arange(len(feeder.position))]
    wanted = demand + alpha * violation / np.where(own_slope < 0, own_slope, -np.inf)  # (26), (27)
    possible = curves.within(wanted)
    request = (wanted - possible).sum(axis=1, keepdims=True)  # (28)
    headroom = np.where(request > 0, curves.most, curves.least) - possible
    support = headroom * share(np.abs(request), np.abs(headroom.sum(axis=1, keepdims=True)))  # (31)
    change: Floats = possible + support - demand  # (32)
    return change


def shifted(curves: NetCurves, offset: Floats) -> NetCurves:
    """The curves of agents that add `offset` to their answer to any price, within their bounds."""
    return NetCurves(
        curves.linear + 2 * curves.quadratic * offset,
        curves.quadratic,
        curves.within(curves.least + offset),
        curves.within(curves.most + offset),
    )
