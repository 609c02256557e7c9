"""The checks and the clipping of what enters and leaves a market: actions, and observations."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, Floats32, numbers
from lem_gym._core.kernels import kernel
from lem_gym.errors import InputError

OBSERVATION_BOUND = 10.0
_BOUND_32 = np.float32(OBSERVATION_BOUND)
_FLOAT_TYPES = np.dtype(np.float32), np.dtype(np.float64)


def shaped_actions(actions: ArrayLike, shape: tuple[int, int, int]) -> Floats:
    """`actions` as a contiguous array of this `shape`. One that is so already is not copied."""
    is_ready = type(actions) is np.ndarray and actions.dtype in _FLOAT_TYPES and actions.flags.carray
    given = cast(Floats, actions) if is_ready else numbers("actions", actions)
    if given.shape != shape:
        raise InputError(f"actions must have shape {shape} (market, agent, action), not {given.shape}.")
    return given


def clipped_actions(given: Floats, agents: Sequence[str]) -> Floats:
    """A copy of `given[market, agent, action]` within [-1, 1]. An action that is not finite is refused."""
    clipped = np.empty(given.shape)
    if not _clip(given.ravel(), 1.0, clipped.ravel()):
        market, agent, _ = np.argwhere(~np.isfinite(given))[0]
        where = f" in market {market}" if len(given) > 1 else ""
        raise InputError(f"The action of {agents[agent]}{where} must be finite, not {given[market, agent]}.")
    return clipped


def clip_observations(observed: Floats32, shape: tuple[int, int, int], clipped: Floats32) -> None:
    """Write what a market has `observed`, within `OBSERVATION_BOUND`, into the contiguous `clipped`."""
    shown = np.ascontiguousarray(observed, dtype=np.float32)
    if shown.shape != shape:
        raise InputError(f"_observe must return shape {shape} (market, agent, feature), not {shown.shape}.")
    _clip(shown.ravel(), _BOUND_32, clipped.ravel())


@kernel
def _clip(values: Floats | Floats32, bound: float | np.float32, clipped: Floats | Floats32) -> bool:
    """Fill in `clipped`, and say whether the values are all finite. NaN stays NaN."""
    faults = np.int32(0)
    for place in range(len(values)):
        value = values[place]
        faults = np.int32(faults | np.int32(value - value != 0))
        value = bound if value > bound else value
        clipped[place] = -bound if value < -bound else value
    return not faults
