"""What a home's planner may know of the coming day."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.markets.flexible.leftover import LeftoverPrices, leftover_prices
from lem_gym.scenarios.homes.episodes import EpisodeDrawer, Episodes
from lem_gym.scenarios.homes.stores import Schedule, secure_needs


class Outlook(NamedTuple):
    """The 24 hours from the start of this period, whose own values are exact.

    The tariff is published a day ahead, and owners say a day ahead when a device is plugged in and what it
    must hold. Load, PV, the devices' draws and the changes in their gains are forecasts.
    """

    periods: Ints
    """`[market]`: how many of the coming periods belong to the episode."""
    retail: Floats
    """`[market, period]`, as is the next."""
    feed_in: Floats
    load: Floats
    """`[market, period, home]`, as is the next."""
    pv: Floats
    schedule: Schedule
    level: Floats
    """`[market, device, home]`: now."""
    leftover: LeftoverPrices
    """As if the episode had this day's mean prices."""

    def of_market(self, market: int) -> "Outlook":
        """Without the first axis, and with only the periods that belong to the episode."""
        periods = self.periods[market]
        return Outlook(
            periods=periods,
            retail=self.retail[market, :periods],
            feed_in=self.feed_in[market, :periods],
            load=self.load[market, :periods],
            pv=self.pv[market, :periods],
            schedule=Schedule._make(array[market, :periods] for array in self.schedule),
            level=self.level[market],
            leftover=LeftoverPrices._make(prices[market] for prices in self.leftover),
        )


def outlook(drawer: EpisodeDrawer, episodes: Episodes, period: Ints, level: Floats, draws: Draws) -> Outlook:
    """From `period` `[market]` on. `draws` are the episode's own."""
    market, a_day = np.arange(len(period))[:, None], drawer.periods_a_day
    coming = period[:, None] + np.arange(a_day)
    load, pv = episodes.load_forecast[market, coming], episodes.pv_forecast[market, coming]
    load[:, :1], pv[:, :1] = episodes.load[market, coming[:, :1]], episodes.pv[market, coming[:, :1]]

    within = np.minimum(coming, episodes.periods[:, None] - 1)
    true = Schedule._make(array[market, within] for array in episodes.schedule)
    # A device's forecast is off by one factor for a whole day, as it would be with a wrong temperature.
    error = draws.stream("device forecast").normal(drawer.days, *level.shape[1:])
    factor = drawer.forecast_factor(error[market, episodes.day[market, within] - episodes.day[:, :1]])
    factor[:, 0] = 1.0
    gain_now = true.gain[:, :1]
    schedule = true._replace(gain=gain_now * (true.gain / gain_now) ** factor, draw=true.draw * factor)
    periods = np.minimum(episodes.periods - period, a_day)
    secure_needs(drawer.ratings, schedule, level, periods)

    retail, feed_in = episodes.retail[market, coming], episodes.feed_in[market, coming]
    leftover = leftover_prices(
        drawer.ratings,
        gain=schedule.gain.mean(axis=1),
        retail=retail.mean(axis=1),
        feed_in=feed_in.mean(axis=1),
    )
    return Outlook(
        periods=periods,
        retail=retail,
        feed_in=feed_in,
        load=load,
        pv=pv,
        schedule=schedule,
        level=level.copy(),
        leftover=leftover,
    )
