"""Play a Stable-Baselines3 or sb3-contrib model as it was trained, or refuse it.

A model's `predict` is only its last stage. The wrappers of its training environment came before and after it,
and a recurrent model carries a state from step to step. Nothing here imports SB3.
"""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers

from lem_gym._core.arrays import Floats32
from lem_gym.envs.discrete import DiscreteActions
from lem_gym.envs.transform import SPACE_MARK, Transform, TransformRecord
from lem_gym.errors import InputError, ResultWarning
from lem_gym.markets.bounds import OBSERVATION_BOUND
from lem_gym.markets.market import AnyMarket

PLAIN_VEC_WRAPPERS = ("VecNormalize", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper")
"""Those that change no observation or action, and the one whose change is repeated here."""
CHANGING_WRAPPERS = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    wrappers.FrameStackObservation,
    wrappers.MaxAndSkipObservation,
)
PLAIN_WRAPPERS = (wrappers.ClipAction, wrappers.FlattenObservation, DiscreteActions)
BY_HAND = "To play it all the same, pass batched(function), with a function that does what its wrappers did."


def training_transform(model: Any, market: AnyMarket, given: Transform | None) -> Transform | None:
    """The transform that the model learnt with: its environment's, or the one that its space records."""
    recorded = getattr(getattr(model, "observation_space", None), SPACE_MARK, None)
    if recorded is None:
        return given
    if given is None:
        layers = _layers(model)
        given = next((layer.transform for layer in layers if vars(layer).get("transform")), None)
    return TransformRecord.model_validate(recorded).restored(market, given)


class Model:
    """A function from observations `[n, feature]` to the model's deterministic actions `[n, action]`.

    There is a row for each market and seat. `has_transform` says that the caller has given a transform, which
    then stands for any wrapper of observations.
    """

    def __init__(
        self, name: str, model: Any, market: AnyMarket, *, features: int, has_transform: bool
    ) -> None:
        self._name, self._model, self._market = name, model, market
        layers, arguments = list(_layers(model)), _arguments(model.predict)
        self._normalizers = [layer for layer in reversed(layers) if hasattr(layer, "normalize_obs")]
        self._choices = next((layer.choices for layer in layers if isinstance(layer, DiscreteActions)), None)
        self._takes_state = {"state", "episode_start"} <= arguments
        self._state_before = self._state_after = None
        self._steps = np.zeros(market.num_markets, dtype=np.int64)
        if "action_masks" in arguments:
            raise self._refusal("it was trained with masks of its actions")
        self._check_wrappers(layers, has_transform)
        self._check_spaces(features)
        if not self._normalizers:
            self._check_for_lost_statistics(has_env=bool(layers))

    def __call__(self, rows: Floats32) -> Any:
        for normalizer in self._normalizers:
            rows = normalizer.normalize_obs(rows)  # which leaves its statistics as they are
        if self._takes_state:
            actions = self._predict_with_state(rows)
        else:
            actions = self._model.predict(rows, deterministic=True)[0]
        return actions if self._choices is None else self._choices[actions]

    def _predict_with_state(self, rows: Floats32) -> Any:
        steps = self._market.steps
        if (steps > self._steps).any():  # asked twice in one step, it starts from the same state
            self._state_before = self._state_after
        self._steps = steps.copy()
        starts = np.repeat(steps == 0, len(rows) // len(steps))
        actions, self._state_after = self._model.predict(
            rows, state=self._state_before, episode_start=starts, deterministic=True
        )
        return actions

    def _check_wrappers(self, layers: list[Any], has_transform: bool) -> None:
        for layer in layers:
            kind = type(layer).__name__
            if _changes_the_game(type(layer)):
                if isinstance(layer, gymnasium.ActionWrapper) or not has_transform:
                    raise self._refusal(f"it was trained behind the wrapper {kind}")
            elif kind == "VecFrameStack":
                raise self._refusal("it was trained behind VecFrameStack; train with Transform(stack=n)")
            elif "venv" in vars(layer) and kind not in PLAIN_VEC_WRAPPERS:
                self._warn(f"was trained behind {kind}, and is played without it")
            elif "remotes" in vars(layer) and not layer.closed and not has_transform:
                # The wrappers are in other processes, where only their class can be asked for.
                for wrapper in (gymnasium.ObservationWrapper, wrappers.RescaleAction):
                    if any(layer.env_is_wrapped(wrapper)):
                        raise self._refusal(f"it was trained behind a wrapper of the kind {wrapper.__name__}")

    def _check_spaces(self, features: int) -> None:
        seen, actions = (getattr(self._model, name, None) for name in ("observation_space", "action_space"))
        if isinstance(seen, gymnasium.Space) and seen.shape != (features,):
            raise self._refusal(
                f"it takes observations of shape {seen.shape}, and {self._market.env_id} gives {(features,)}"
            )
        if isinstance(actions, gymnasium.spaces.Discrete) and self._choices is None:
            raise self._refusal("its actions are discrete; load it with its DiscreteActions environment")
        bounded = isinstance(actions, gymnasium.spaces.Box) and actions.is_bounded()
        if bounded and ((actions.low != -1).any() or (actions.high != 1).any()):  # type: ignore[union-attr]
            raise self._refusal(f"its actions are {actions}, and a market's run from -1 to 1")

    def _check_for_lost_statistics(self, has_env: bool) -> None:
        """A saved model doesn't hold its `VecNormalize`, but it does hold signs of one.

        These are an observation as the environment gave it, and one as the model saw it. On-policy models
        keep the first only under `VecNormalize`. If the two share a value that is neither zero nor clipped,
        nothing was normalised.
        """
        original, seen = (getattr(self._model, name, None) for name in ("_last_original_obs", "_last_obs"))
        if original is None:
            return
        telling = (original != 0) & (np.abs(original) < OBSERVATION_BOUND)
        if seen is not None and (original == seen)[telling].any():
            return
        remedy = "load it with its statistics, as in PPO.load(file, env=VecNormalize.load(statistics, venv))"
        if not hasattr(self._model, "replay_buffer"):
            raise self._refusal(f"it was trained behind VecNormalize; {remedy}")
        if not has_env:
            self._warn(f"may have been trained behind VecNormalize. If so, {remedy}")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"Policy {self._name} can't be played as it was trained: {reason}. {BY_HAND}")

    def _warn(self, doubt: str) -> None:
        warnings.warn(f"Policy {self._name} {doubt}.", ResultWarning, stacklevel=2)


def _layers(model: Any) -> Iterator[Any]:
    """The wrappers of the model's environment from the outside in, and then the environment itself."""
    layer = model.get_env() if hasattr(model, "get_env") else None
    while layer is not None:
        yield layer
        inside = vars(layer)  # getattr would reach through the wrappers
        layer = inside["envs"][0] if "envs" in inside else inside.get("venv", inside.get("env"))


def _changes_the_game(wrapper: type) -> bool:
    return issubclass(wrapper, CHANGING_WRAPPERS) and not issubclass(wrapper, PLAIN_WRAPPERS)


def _arguments(function: Any) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled code
        return set()
