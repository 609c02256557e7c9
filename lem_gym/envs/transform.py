"""A user's own observations: features that are chosen, added or stacked before a policy sees them."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field

from lem_gym._core.arrays import Floats, Floats32, numbers
from lem_gym.errors import InputError, cause, unknown, whole_number
from lem_gym.markets.bounds import OBSERVATION_BOUND
from lem_gym.markets.market import AnyMarket

MAX_STACK = 1000
PROBE_ROWS = 7
"""Made-up observations, on which a transform's code is tried and by which it is recognised again."""
SPACE_MARK = "lem_gym_transform"
"""The attribute of an observation space that records its transform. A saved SB3 model keeps its space."""


@dataclass(frozen=True)
class Transform:
    """What a policy sees in place of the market's own observation.

    Its code must treat each row by itself, as the rows belong to different agents and markets.

    Args:
        keep: The features to keep, by name. By default, all.
        add: A function from a dict of all the market's features, each `[n]`, to a dict of new ones.
        function: In place of `keep` and `add`, a function from `[n, feature]` to `[n, new feature]`.
        stack: How many steps to show, the oldest first. An episode's first step fills the whole stack.
        source: The `module:attribute` that holds this transform, if it was named so.

    Raises:
        InputError: If the arguments are of the wrong kind, or `function` comes with `keep` or `add`.
    """

    keep: Sequence[str] | None = None
    add: Callable[[dict[str, Floats32]], Mapping[str, ArrayLike]] | None = None
    function: Callable[[Floats32], ArrayLike] | None = None
    stack: int = 1
    source: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        whole_number("A transform's stack", self.stack, 1, MAX_STACK)
        if self.keep is not None and (isinstance(self.keep, str) or not isinstance(self.keep, Sequence)):
            raise InputError(f"A transform's keep must be a list of features' names, not {self.keep!r}.")
        for name, code in (("add", self.add), ("function", self.function)):
            if code is not None and not callable(code):
                raise InputError(f"A transform's {name} must be a function, not {code!r}.")
        if self.function is not None and (self.keep is not None or self.add is not None):
            raise InputError("A transform takes either a function, or keep and add.")

    @property
    def code_name(self) -> str | None:
        """What to call the user's code in a message; None if the transform has none."""
        code = self.function or self.add
        return None if code is None else self.source or getattr(code, "__name__", type(code).__name__)

    def bind(self, market: AnyMarket) -> "BoundTransform":
        """The transform for one batch, `market`. Raises `InputError` if it doesn't fit its features."""
        return BoundTransform(self, market)

    def record(self, market: AnyMarket) -> "TransformRecord":
        """What a policy that is trained on `market` must keep of this transform."""
        bound = self.bind(market)
        return TransformRecord(
            keep=None if self.keep is None else list(self.keep),
            stack=self.stack,
            code=self.code_name,
            names=list(bound.names),
            probe_output=bound.probe_output.tolist() if self.code_name else [],
        )


class TransformRecord(BaseModel):
    """A transform as plain data. Code is not stored, only recognised by what it computes."""

    keep: list[str] | None = None
    stack: int = Field(1, ge=1, le=MAX_STACK)
    code: str | None = None
    names: list[str]
    """The features that the policy sees."""
    probe_output: list[list[float]] = Field(default_factory=list)

    def restored(self, market: AnyMarket, given: Transform | None = None) -> Transform:
        """The transform to play `market` with: the `given` one if it is the same, or else one rebuilt.

        Raises:
            InputError: If the given transform is another one, or code is needed and none was given.
        """
        if given is None:
            given = self._imported() if self.code else Transform(keep=self.keep, stack=self.stack)
        if given is None:
            raise InputError(
                f"This policy was trained with the observation transform {self.code}, and can't be played "
                "without it. Give it as transform= or --transform, or as transformed(policy, transform)."
            )
        found = given.record(market)
        if found.names != self.names:
            raise InputError(
                f"This policy was trained with a transform that gives {', '.join(self.names)}. "
                f"This one gives {', '.join(found.names)}."
            )
        ours, theirs = np.array(self.probe_output), np.array(found.probe_output)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-4, atol=1e-6):
            raise InputError(
                f"The transform {found.code} computes other values than {self.code} did in training."
            )
        return given

    def _imported(self) -> Transform | None:
        """The named transform, if the user has imported its module. A stored name never causes an import."""
        module, _, attribute = (self.code or "").partition(":")
        found = vars(sys.modules[module]).get(attribute) if sys.modules.get(module) else None
        return found if isinstance(found, Transform) else None


class BoundTransform:
    """From observations `[market, seat, feature]` to what the policy sees, `[market, seat, name]`.

    Call it at every step, always with the same seats. Calling it again before the next step changes nothing.
    """

    def __init__(self, transform: Transform, market: AnyMarket) -> None:
        self._transform, self._market = transform, market
        features = market.observation_names
        self._kept = list(features if transform.keep is None else transform.keep)
        for name in self._kept:
            if name not in features:
                raise unknown(f"feature of {market.env_id}:", name, features)
        frame_names, output = self._computed(_probe(len(features)))
        if not frame_names:
            raise InputError("This transform leaves no feature.")
        self._frame_names = frame_names
        self.probe_output: Floats = np.nan_to_num(output, posinf=0.0, neginf=0.0)
        self.names = tuple(
            f"{name}[-{age}]" if age else name
            for age in reversed(range(transform.stack))
            for name in frame_names
        )
        self._frames = np.zeros(0, dtype=np.float32)
        """`[market, seat, step, feature]`."""
        self._steps = np.full(market.num_markets, -1)

    def space(self) -> Box:
        """The observation space. What a user's code computes has no known bounds."""
        bound = np.inf if self._transform.code_name else OBSERVATION_BOUND
        space = Box(-bound, bound, (len(self.names),), np.float32)
        setattr(space, SPACE_MARK, self._transform.record(self._market).model_dump())
        return space

    def __call__(self, observation: Floats32) -> Floats32:
        names, rows = self._computed(observation.reshape(-1, observation.shape[2]))
        if names != self._frame_names:
            raise self._failure(f"it gave {len(self._frame_names)} features at first, and now {names}.")
        if not np.isfinite(rows).all():
            raise self._failure(f"its feature {names[np.argwhere(~np.isfinite(rows))[0, 1]]} is not finite.")
        frame = rows.astype(np.float32).reshape(*observation.shape[:2], len(names))
        return frame if self._transform.stack == 1 else self._stacked(frame)

    def _stacked(self, frame: Floats32) -> Floats32:
        steps = self._market.steps
        if not self._frames.size:
            self._frames = np.repeat(frame[:, :, None], self._transform.stack, axis=2)
        advanced, fresh = steps > self._steps, (steps == 0) | (steps < self._steps)
        self._frames[advanced, :, :-1] = self._frames[advanced, :, 1:]
        self._frames[fresh] = frame[fresh, :, None]
        self._frames[:, :, -1] = frame
        self._steps = steps.copy()
        return self._frames.reshape(*frame.shape[:2], len(self.names)).copy()

    def _computed(self, rows: Floats32) -> tuple[list[str], Floats]:
        """One step's features: their names, and their values `[n, feature]`."""
        transform = self._transform
        try:
            if transform.function is not None:
                return _from_function(transform.function, rows)
            features = dict(zip(self._market.observation_names, rows.T, strict=True))
            columns = {name: features[name].astype(float) for name in self._kept}
            if transform.add is not None:
                columns |= _added(transform.add, features, len(rows))
        except Exception as error:
            raise self._failure(cause(error)) from error
        return list(columns), np.array(list(columns.values())).T

    def _failure(self, reason: str) -> InputError:
        return InputError(f"The transform {self._transform.code_name} failed: {reason}")


def as_transform(given: Any) -> Transform | None:
    """Take None, a `Transform`, or a bare function from `[n, feature]` to `[n, new feature]`."""
    if given is None or isinstance(given, Transform):
        return given
    if not callable(given):
        raise InputError(f"A transform is a lem_gym.Transform or a function, not {given!r}.")
    return Transform(function=given)


def _probe(features: int) -> Floats32:
    """`[row, feature]`, spread over [-1, 1]. Saved runs depend on these values, so they must never change."""
    return np.sin(np.arange(1, PROBE_ROWS * features + 1) ** 2).reshape(PROBE_ROWS, -1).astype(np.float32)


def _from_function(function: Callable[[Floats32], ArrayLike], rows: Floats32) -> tuple[list[str], Floats]:
    output = numbers("its result", function(rows.copy()))
    if output.ndim != 2 or len(output) != len(rows):
        raise InputError(
            f"given shape {rows.shape}, it must return shape ({len(rows)}, features), not {output.shape}."
        )
    return [f"feature_{column}" for column in range(output.shape[1])], output


def _added(add: Callable[..., Any], features: dict[str, Floats32], count: int) -> dict[str, Floats]:
    added = add({name: values.copy() for name, values in features.items()})
    if not isinstance(added, Mapping):
        raise InputError(f"add must return a dict of features, not a {type(added).__name__}.")
    columns = {str(name): numbers(f"its feature {name}", values) for name, values in added.items()}
    for name, values in columns.items():
        if values.shape != (count,):
            raise InputError(f"its feature {name} must have shape ({count},), not {values.shape}.")
    return columns
