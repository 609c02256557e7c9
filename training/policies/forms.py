"""Recognise each form in which a user may give a policy."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from lem_gym._core.arrays import Ints
from lem_gym.baselines.policy import Policy
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.registry import registration
from lem_gym.envs.transform import Transform, as_transform
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import AnyMarket
from lem_gym.training import yardsticks
from lem_gym.training.policies.functions import batched
from lem_gym.training.policies.groups import OTHERS, Assignment, Group, Mixture
from lem_gym.training.policies.names import (
    IMPORT_PATH,
    group_entries,
    import_attribute,
    is_group,
    is_on_disk,
)
from lem_gym.training.policies.players import Player, Strategy
from lem_gym.training.policies.searched import Found, Searched
from lem_gym.training.runs.run import RECORD, Run, load_run

SHIPPED = Path(__file__).parent.parent / "shipped"


class transformed:
    """A policy together with the observation transform that it was trained with, to use as any other policy.

    Args:
        policy: A function, a model, or a saved run or its folder.
        transform: A `Transform`, a function from `[n, feature]` to `[n, new feature]`, or the
            `module:attribute` of either.
    """

    def __init__(self, policy: Any, transform: Any) -> None:
        self.policy, self.transform = policy, transform_of(transform)


def transform_of(given: Any) -> Transform | None:
    """Take None, a `Transform`, a bare function, or the `module:attribute` of either."""
    if not isinstance(given, str):
        return as_transform(given)
    if not IMPORT_PATH.fullmatch(given):
        raise InputError(f"A transform is named as module:attribute, not {given!r}.")
    found = as_transform(import_attribute(given))
    return found and replace(found, source=given)


def shipped_runs(env_id: str) -> dict[str, Path]:
    """The trained policies that come with the package, by name."""
    folder = SHIPPED / env_id.removeprefix("lem/")
    return {record.parent.name: record.parent for record in sorted(folder.glob(f"*/{RECORD}"))}


def player(env_id: str, policy: Any) -> Player:
    """Take any form of policy that docs/guide/policies.md lists. None is the market's default baseline."""
    if policy is None:
        policy = registration(env_id).default_baseline
    if isinstance(policy, Player):
        return policy
    if isinstance(policy, transformed):
        return replace(player(env_id, policy.policy), transform=policy.transform)
    if isinstance(policy, Run):
        return _saved(env_id, str(policy.folder), policy)
    if isinstance(policy, yardsticks.Yardstick):
        return Player(policy.name, Found(policy))
    if isinstance(policy, os.PathLike):
        return _saved(env_id, os.fspath(policy), load_run(policy))
    if isinstance(policy, str):
        return _named(env_id, policy)
    if isinstance(policy, Mapping | list | tuple):
        return _group(env_id, list(policy.items() if isinstance(policy, Mapping) else policy))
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


def bound_policy(policy: Any, market: AnyMarket, seats: Ints, against: Any = None) -> BatchPolicy:
    """Any form of `policy`, playing `seats` of `market`. A yardstick is searched for `against`, if given.

    The views and `baselines.make` reach this by its name, as they lie below this package.
    """
    found = player(market.env_id, policy)
    if against is not None and isinstance(found.source, Strategy):
        found = found.facing(market, seats, player(market.env_id, against))
    return found.bind(market, seats)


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
    if name in yardsticks.NAMES and not (Path(name) / RECORD).exists():
        return Player(name, Searched(name))
    if is_group(name):
        return _group(env_id, group_entries(name))
    if IMPORT_PATH.fullmatch(name) and not is_on_disk(name):
        return replace(player(env_id, import_attribute(name)), name=name)
    if os.sep in name or "/" in name or is_on_disk(name):
        return _saved(env_id, name, load_run(name))
    raise unknown(f"policy for {env_id}:", name, [*baselines, *shipped, *yardsticks.NAMES])


def _group(env_id: str, entries: Sequence[Any]) -> Player:
    """From pairs of a policy and its share, or of a seat and its policy."""
    if not entries or not all(isinstance(entry, tuple | list) and len(entry) == 2 for entry in entries):
        raise InputError(
            f"{list(entries)} is not a policy. A group of policies gives each one's share, as in "
            "{'zip': 0.3, 'zic': 0.7}, or each seat's policy, as in {'consumer': 'zic', 'others': 'zip'}."
        )
    keys, values = (list(side) for side in zip(*entries, strict=True))
    is_share = [isinstance(value, Real) for value in values]
    group: Group
    if all(is_share):
        group = Mixture([player(env_id, key) for key in keys], [float(value) for value in values])
    elif any(is_share) or not all(isinstance(key, str) for key in keys):
        raise InputError(f"A group of policies gives either shares or seats, and this mixes them: {keys}.")
    elif len(set(keys)) < len(keys):
        raise InputError(f"An assignment of policies must name each seat once, not {keys}.")
    else:
        by_seat = dict(entries)
        by_seat.setdefault(OTHERS, None)
        group = Assignment([player(env_id, value) for value in by_seat.values()], list(by_seat))
    return Player(group.label([member.name for member in group.players]), group)
