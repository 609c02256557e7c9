"""The days that are drawn for a community of homes."""

from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.scenarios.homes.community import DRAWN, Community


@dataclass(frozen=True)
class HomeDays:
    """One day for each market. Series are `[market, period, home]` unless said."""

    day: Ints
    """`[market]`."""
    load: Floats
    pv: Floats
    retail: Floats
    feed_in: Floats
    price_floor: Floats
    """`[market, period]`: the lowest feed-in price that a home could have. Public."""
    price_cap: Floats
    """`[market, period]`: the highest retail price that a home could have. Public."""


class DayDrawer:
    """Draws days from one split. A load that shifts does so by whole weeks inside that split."""

    def __init__(self, community: Community, split: str, tariff_spread: float) -> None:
        profiles = community.profiles
        self.community, self.tariff_spread = community, tariff_spread
        self.days = profiles.days(split)
        # Days are alike if they share a weekday and a length. Sorted so, each day's likes are one run.
        kind = (profiles.periods * 7 + profiles.weekday)[self.days]
        self._by_kind = self.days[np.argsort(kind, kind="stable")]
        self._first_alike = np.searchsorted(np.sort(kind), kind)
        self._num_alike = np.searchsorted(np.sort(kind), kind, side="right") - self._first_alike
        prices = [tariff.at(profiles.clock_hour) for tariff in community.tariffs]
        self._retail, self._feed_in = np.stack(prices, axis=-1)  # [day, period, tariff]

    def draw(self, draws: Draws, chosen: Ints | None = None) -> HomeDays:
        """`chosen` `[market]` has a day of this split, or a negative number where one is to be drawn."""
        community, profiles = self.community, self.community.profiles
        homes = len(community.tariff)
        place = draws.stream("day").integers(below=len(self.days))
        if chosen is not None:
            place = np.where(chosen < 0, place, np.searchsorted(self.days, chosen))
        day = self.days[place]

        pick = draws.stream("profile").uniform(homes)
        load_profile = _given_or_drawn(community.load_profile, pick, profiles.load_kwh.shape[2])
        pv_profile = _given_or_drawn(community.pv_profile, pick, profiles.pv_kwh.shape[2])
        week = draws.stream("week").integers(homes, below=self._num_alike[place, None])
        shifted_day = self._by_kind[self._first_alike[place, None] + week]
        load_day = np.where(community.shifts_weeks, shifted_day, day[:, None])

        low, high = 1.0 - self.tariff_spread, 1.0 + self.tariff_spread
        factor = draws.stream("tariff").uniform(2, 1, homes, low=low, high=high)
        retail = self._retail[day].take(community.tariff, axis=2) * factor[:, 0]
        feed_in = self._feed_in[day].take(community.tariff, axis=2) * factor[:, 1]
        load = profiles.load_kwh[load_day, :, load_profile].transpose(0, 2, 1)
        return HomeDays(
            day=day,
            load=np.multiply(load, community.load_scale, order="C"),
            pv=profiles.pv_kwh[day[:, None], :, pv_profile].transpose(0, 2, 1) * community.pv_scale,
            retail=retail,
            feed_in=np.minimum(feed_in, retail),  # or a home would gain by exporting what it imports
            price_floor=self._feed_in[day].min(axis=2) * low,
            price_cap=self._retail[day].max(axis=2) * high,
        )


def _given_or_drawn(given: Ints, pick: Floats, choices: int) -> Ints:
    return np.where(given == DRAWN, (pick * choices).astype(np.int64), given)
