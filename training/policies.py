"""From whatever a user calls a policy to something that plays seats of a batch."""

import contextlib
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints, numbers
from lem_gym.baselines.policy import Policy
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.registry import baseline, registration
from lem_gym.envs.view import checked_action
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import AnyMarket
from lem_gym.training.runs.run import RECORD, Run, load_run

SHIPPED = Path(__file__).parent / "shipped"
NOT_OF_THE_GAME = ("split", "reward", "workers", "max_cycles")
IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


@dataclass(frozen=True)
class batched:
    """Marks a function from observations `[n, feature]` to actions `[n, action]`.

    A function without this mark is called for one seat at a time, which is simpler and much slower.

    Args:
        function: The function to mark.
    """

    function: Callable[[Floats32], Any]

    def __call__(self, observations: Floats32) -> Any:
        return self.function(observations)


@dataclass(frozen=True)
class Player:
    """A policy that is not yet bound to a market."""

    name: str
    source: Any
    """A baseline's name, a `Run`, a `Policy` subclass, an SB3 model or a function."""

    def bind(self, market: AnyMarket, seats: Ints) -> BatchPolicy:
        """A function to actions for every seat, of which those of `seats` count."""
        source = self.source
        if isinstance(source, str):
            policy: BatchPolicy = baseline(market, source)
            return policy
        if isinstance(source, Run):
            return source.policy(market, seats)
        return _UserPolicy(self, market, seats)

    def options(self) -> dict[str, Any]:
        """The options that a saved policy was trained with, as far as they shape the game."""
        trained_with = self.source.options if isinstance(self.source, Run) else {}
        return {name: value for name, value in trained_with.items() if name not in NOT_OF_THE_GAME}


def shipped_runs(env_id: str) -> dict[str, Path]:
    """The trained policies that come with the package, by name."""
    folder = SHIPPED / env_id.removeprefix("lem/")
    return {record.parent.name: record.parent for record in sorted(folder.glob(f"*/{RECORD}"))}


def player(env_id: str, policy: Any) -> Player:
    """Take a name, a run or its folder, `module:attribute`, a `Policy` class, an SB3 model or a function.

    None is the market's default baseline.
    """
    if policy is None:
        policy = registration(env_id).default_baseline
    if isinstance(policy, Player):
        return policy
    if isinstance(policy, Run):
        return _saved(env_id, str(policy.folder), policy)
    if isinstance(policy, os.PathLike):
        return _saved(env_id, os.fspath(policy), load_run(policy))
    if isinstance(policy, str):
        return _named(env_id, policy)
    if isinstance(policy, Policy):
        raise InputError(
            f"This {type(policy).__name__} is bound to another environment. Pass its class, name or run."
        )
    if not callable(policy) and not hasattr(policy, "predict"):
        raise InputError(
            f"A {type(policy).__name__} is not a policy: it can't be called and has no predict()."
        )
    named = policy.function if isinstance(policy, batched) else policy
    return Player(getattr(named, "__name__", type(named).__name__), policy)


def opponent(env_id: str, against: Any, seats: object) -> Player | None:
    """Who plays the seats that were not chosen; None if the policy plays them all."""
    if against is None and seats not in (None, "all"):
        raise InputError("Seats were chosen, but nobody plays the others. Say whom to play against.")
    return None if against is None else player(env_id, against)


def _saved(env_id: str, name: str, run: Run) -> Player:
    if not run.record.options.keys() <= registration(env_id).market_type.options_type.model_fields.keys():
        raise InputError(
            f"The policy in {name} was saved for other spaces: {run.record.env_id}, not {env_id}."
        )
    return Player(name, run)


def _named(env_id: str, name: str) -> Player:
    baselines, shipped = registration(env_id).baselines, shipped_runs(env_id)
    if name in baselines or name in shipped:
        if name in shipped and (Path(name) / RECORD).exists():
            raise InputError(
                f"{name!r} is both a shipped policy and a run in this folder. Write ./{name} for your run, "
                "or work from another folder for the shipped one."
            )
        return Player(name, name if name in baselines else load_run(shipped[name]))
    if IMPORT_PATH.fullmatch(name) and not Path(name).exists():
        return Player(name, player(env_id, import_attribute(name)).source)
    if os.sep in name or "/" in name or Path(name).exists():
        return _saved(env_id, name, load_run(name))
    raise unknown(f"policy for {env_id}:", name, [*baselines, *shipped])


def import_attribute(path: str) -> Any:
    """Import `module` or `module:attribute`, looking in the working folder too, as `python -m` does."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            return pkgutil.resolve_name(path if ":" in path else f"{path}:")
    except Exception as error:
        raise InputError(f"Cannot import {path}: {type(error).__name__}: {error}") from error


class _UserPolicy:
    """Plays a user's code, and says where it failed."""

    def __init__(self, player: Player, market: AnyMarket, seats: Ints) -> None:
        self._name, self._source, self._market, self._seats = player.name, player.source, market, seats
        self._whole_batch = isinstance(self._source, type) and issubclass(self._source, Policy)
        if self._whole_batch:
            try:
                self._source = market.bind(self._source)
            except Exception as error:
                raise InputError(f"Policy {self._name} could not be made: {_cause(error)}") from error

    def __call__(self, observation: Floats32) -> Floats:
        market, source, seats = self._market, self._source, self._seats
        actions = np.zeros(market.action_shape)
        if self._whole_batch:
            actions[:, seats] = self._together(source, observation.copy(), market.action_shape)[:, seats]
        elif isinstance(source, batched) or hasattr(source, "predict"):
            act = (
                source if isinstance(source, batched) else lambda x: source.predict(x, deterministic=True)[0]
            )
            rows = observation[:, seats].reshape(-1, observation.shape[2])
            together = self._together(act, rows, (len(rows), market.action_shape[2]))
            actions[:, seats] = together.reshape(market.num_markets, len(seats), -1)
        else:
            for index in np.flatnonzero(~market.done).tolist():
                for seat in seats.tolist():
                    actions[index, seat] = self._alone(observation[index, seat].copy(), index, seat)
        if not np.isfinite(actions).all():
            index, seat, _ = np.argwhere(~np.isfinite(actions))[0]
            raise self._failure(index, market.agents[seat], f"its action is {actions[index, seat]}")
        return actions

    def _alone(self, observation: Floats32, index: int, seat: int) -> Floats:
        agent = self._market.agents[seat]
        try:
            return checked_action(agent, self._source(observation), self._market.action_shape[2:])
        except Exception as error:
            raise self._failure(index, agent, _cause(error)) from error

    def _together(self, act: Callable[[Any], Any], observation: Floats32, shape: tuple[int, ...]) -> Floats:
        try:
            actions = numbers("its actions", act(observation))
            if actions.shape != shape:
                raise InputError(f"its actions must have shape {shape}, not {actions.shape}.")
        except Exception as error:
            first, others = self._market.agents[self._seats[0]], len(self._seats) - 1
            who = f"{first} and {others} more" if others else first
            raise self._failure(int(np.argmin(self._market.done)), who, _cause(error)) from error
        return actions

    def _failure(self, index: int, who: str, cause: str) -> InputError:
        return InputError(
            f"Policy {self._name} failed at step {self._market.steps[index]} for {who}: {cause}"
        )


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
