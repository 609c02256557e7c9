"""What a result's reader must be told: that a seat never traded, or that the market used a fallback."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, Ints
from lem_gym.envs.registry import registration
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import ResultWarning
from lem_gym.markets.listener import Listener
from lem_gym.markets.market import AnyMarket
from lem_gym.markets.rewards import Outcome
from lem_gym.training.judging.episodes import Lineup, judged_market, play_batch
from lem_gym.training.policies import player

SMALLEST_TRADE_KWH = 1e-6
TRIAL_EPISODES = 16
SOLVER_TRIAL_EPISODES = 2
NAMED_SEATS = 5


class IdleSeats(Listener):
    """Watches some seats until each has traded, and from then on costs nothing."""

    def __init__(self, seats: Ints) -> None:
        self.idle = seats

    def watch(self, market: AnyMarket, *, on: bool = True) -> None:
        self._market = market
        market.listen(self, on=on and len(self.idle) > 0)

    def before_step(self) -> None:
        """There is nothing to note yet."""

    def after_step(self, actions: ArrayLike, reward: Floats, outcome: Outcome) -> None:
        # A user's own market may not say who traded. A seat that gains nothing is then taken to be idle.
        activity = outcome.surplus if outcome.energy_kwh is None else outcome.energy_kwh
        self.idle = self.idle[np.abs(activity[:, self.idle]).max(axis=0) < SMALLEST_TRADE_KWH]
        if not len(self.idle):
            self.watch(self._market, on=False)

    def warnings(self, market: AnyMarket, played: str) -> list[str]:
        """None or one. `played` says what was watched, as in "20 episodes of zip"."""
        if not len(self.idle):
            return []
        names = [market.agents[seat] for seat in self.idle[:NAMED_SEATS]]
        more = f" and {len(self.idle) - NAMED_SEATS} more" if len(self.idle) > NAMED_SEATS else ""
        return [
            f"{', '.join(names)}{more} never traded in {played}. A seat that is priced out says nothing "
            "about a policy: consider other seats."
        ]


def fallback_counts(market: AnyMarket, by_episode: Mapping[str, Floats]) -> dict[str, int]:
    """For each fallback that was used, by its KPI: in how many episodes."""
    counts = {name: int(np.count_nonzero(by_episode.get(name, 0))) for name in market.fallback_kpis}
    return {name: count for name, count in counts.items() if count}


def fallback_warnings(counts: Mapping[str, int], episodes: int, policy: str) -> list[str]:
    return [
        f"Under {policy}, the market used a fallback in {count:,} of {episodes:,} episodes, so these results "
        f"are not of its own rule alone. The KPI {name} counts it."
        for name, count in counts.items()
    ]


def warn_of_idle_seats(
    env_id: str,
    *,
    seats: str | Sequence[str] | None,
    against: Any = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Warn about the `seats` that never trade in a few episodes `against` a policy, before they are trained.

    The market's default baseline plays them meanwhile.
    """
    entry = registration(env_id)
    episodes = SOLVER_TRIAL_EPISODES if entry.solver_bound else TRIAL_EPISODES
    market = judged_market(env_id, episodes, {**(options or {}), "workers": 1})
    places = seat_indices(market, seats)
    watcher = IdleSeats(places)
    watcher.watch(market)
    play_batch(market, Lineup(player(env_id, None), places, player(env_id, against)).bind(market), 0, 0)
    for text in watcher.warnings(market, f"{episodes} trial episodes of {entry.default_baseline}"):
        warnings.warn(text, ResultWarning, stacklevel=2)
