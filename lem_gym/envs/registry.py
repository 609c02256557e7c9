"""Environment ids, and the way from an id to a market or a baseline.

Nothing heavy is imported until an environment is made.
"""

import pkgutil
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from lem_gym.errors import InputError, ResultWarning, unknown, whole_number

if TYPE_CHECKING:
    from lem_gym.markets.market import AnyMarket

EntryPoint = str | Callable[..., Any]


@dataclass(frozen=True)
class Registration:
    env_id: str
    market: EntryPoint
    baselines: dict[str, EntryPoint]
    """By name, the default first."""
    training: dict[str, Any]
    """Settings that suit this market, where they differ from the trainer's own."""
    episodes: int
    """How many episodes an evaluation plays by default."""
    solver_bound: bool
    summary: str
    search_episodes: int | None = None
    """How many episodes a search for a simple rule plays by default."""

    @property
    def market_type(self) -> "type[AnyMarket]":
        market_type: type[AnyMarket] = _load(self.market)
        return market_type

    @property
    def default_baseline(self) -> str:
        return next(iter(self.baselines))


_REGISTRY: dict[str, Registration] = {}
_BUNDLED: dict[str, frozenset[str]] = {}
"""The ids that come with the package, each with the names of its baselines."""


def register(
    env_id: str,
    market: EntryPoint,
    *,
    baselines: Mapping[str, EntryPoint] | None = None,
    training: Mapping[str, Any] | None = None,
    episodes: int = 200,
    solver_bound: bool = False,
    summary: str = "",
    search_episodes: int | None = None,
) -> None:
    """Add a market under an id, here and in Gymnasium's and PettingZoo's registries.

    Args:
        env_id: The new id, as `"namespace/Name-v0"`.
        market: A `Market` subclass, or its `"module:attribute"`.
        baselines: `Policy` subclasses by name, given in the same way. The first is the default, and `random`
            is always added.
        training: Settings that suit this market, in place of the trainer's own.
        episodes: How many episodes an evaluation plays by default.
        solver_bound: Whether a step holds the GIL for long. Its `workers` are then processes, and not
            threads.
        summary: What the market is, in a few words, for `lem-gym list`.
        search_episodes: How many episodes the search for a yardstick or a deviation plays. By default, 10 to
            20 for each of `episodes`. Set it if `episodes` is small only because the optimum is slow.

    Raises:
        InputError: If the id is a bundled one. Your own is replaced, so a notebook's cell can run again.
    """
    if env_id in _BUNDLED:
        raise InputError(f"The id {env_id!r} is already registered, and a bundled id can't be replaced.")
    if env_id in _REGISTRY:
        warn_if_taken_over(f"The id {env_id!r}", _REGISTRY[env_id].market, market)
    with warnings.catch_warnings():
        if env_id in _REGISTRY:
            warnings.simplefilter("ignore")  # that the libraries' entries are replaced by the same ones
        _register_views(env_id)
    named = {**(baselines or {}), "random": "lem_gym.baselines.random:Random"}
    _REGISTRY[env_id] = Registration(
        env_id, market, named, dict(training or {}), episodes, solver_bound, summary, search_episodes
    )


def _register_views(env_id: str) -> None:
    gymnasium.register(
        env_id,
        entry_point="lem_gym.envs.single_agent:SeatEnv",
        vector_entry_point="lem_gym.envs.single_agent:SeatVectorEnv",
        kwargs={"env_id": env_id},
    )
    if hasattr(pettingzoo, "register"):  # since PettingZoo 1.27
        for kind, view in (("parallel", "ParallelMarketEnv"), ("aec", "AECMarketEnv")):
            pettingzoo.register(kind, env_id, f"lem_gym.envs.multi_agent:{view}", kwargs={"env_id": env_id})


def protect_registered() -> None:
    """Mark every id and baseline so far as bundled. Others rely on the results under those names."""
    _BUNDLED.update({env_id: frozenset(entry.baselines) for env_id, entry in _REGISTRY.items()})


def is_bundled_baseline(name: str) -> bool:
    return any(name in names for names in _BUNDLED.values())


def warn_if_taken_over(what: str, old: EntryPoint, new: EntryPoint) -> None:
    """Running a cell again registers from the same module. From another, it is two names that collide."""
    before, now = (
        entry.partition(":")[0] if isinstance(entry, str) else getattr(entry, "__module__", None)
        for entry in (old, new)
    )
    if before != now:
        warnings.warn(f"{what}, from {before}, is replaced by one from {now}.", ResultWarning, stacklevel=3)


def env_ids() -> list[str]:
    """Every registered id."""
    return list(_REGISTRY)


def registration(env_id: str) -> Registration:
    if env_id not in _REGISTRY:
        raise unknown("environment id", env_id, _REGISTRY)
    return _REGISTRY[env_id]


def batch_env(env_id: str, num_markets: int = 1, **options: Any) -> "AnyMarket":
    """Many copies of a market, stepped together as arrays over `[market, agent, ...]`.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        num_markets: How many independent copies to hold.
        **options: The market's options, which `lem-gym list` prints.

    Returns:
        A `Market`. Call its `reset` before the first step.

    Raises:
        InputError: If the id or an option is unknown or impossible, or the batch would be too large.
    """
    entry, num_markets = registration(env_id), whole_number("num_markets", num_markets, 1)
    market_type: Any = entry.market_type
    parsed = market_type.options_type.parse(options)

    def make(count: int) -> "AnyMarket":
        market: AnyMarket = market_type(parsed, count)
        market.env_id = env_id
        return market

    if min(parsed.workers, num_markets) == 1:
        return make(num_markets)
    from lem_gym.envs.split.batch import SplitBatch

    return SplitBatch(make, num_markets, processes=entry.solver_bound)


def baseline(market: "AnyMarket", name: str | None = None) -> Any:
    """A new baseline policy for this market; the market's default if no name is given."""
    entry = registration(market.env_id)
    name = entry.default_baseline if name is None else name
    if name not in entry.baselines:
        raise unknown(f"baseline for {market.env_id}:", name, entry.baselines)
    return market.bind(_load(entry.baselines[name]))


def _load(entry_point: EntryPoint) -> Any:
    return pkgutil.resolve_name(entry_point) if isinstance(entry_point, str) else entry_point
