"""Markets in which a step is a whole period: each player hands in a curve, with a markup and a share."""

from typing import TypeVar

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym.charts import Chart, Series
from lem_gym.markets.curves.fallbacks import Fallback
from lem_gym.markets.curves.market import CurveMarket, CurveOptions, Place
from lem_gym.markets.curves.venue import Trades
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.rewards import Outcome
from lem_gym.markets.trade_record import PAID, VOLUME
from lem_gym.mechanisms.curves import NetCurves

MARKUP, SHARE = range(2)
"""The actions."""


class BiddingOptions(CurveOptions):
    max_markup: float = Field(
        0.2, gt=0, le=100, description="the largest markup, as a share of the mean linear coefficient"
    )


Options = TypeVar("Options", bound=BiddingOptions)


class BiddingMarket(CurveMarket[Options, Place]):
    def __init__(self, options: Options, num_markets: int, venue: Place) -> None:
        super().__init__(
            options,
            num_markets,
            venue,
            features=("last_price", "last_quantity", "first_margin", "last_margin"),
            action_names=("markup", "share"),
            steps_per_period=1,
        )
        self.max_markup = options.max_markup * venue.price_scale
        """Money per kWh that an action of 1 adds to a seller's curve, or takes off a buyer's."""

    def _clear(self, markets: Ints, offers: NetCurves) -> Trades:
        """Clear directly. Asked again for the markets where that does not converge."""
        return self.venue.clear(offers)

    def _conclude(self, markets: Ints, offers: NetCurves, direct: Trades) -> Outcome:
        """Settle the period, by default at the trades of the direct clearing."""
        return self._settle(markets, direct, offers)

    def _play(self, actions: Floats) -> Outcome:
        markets = self._live()
        curves, markup = self.curves.of(markets), self.max_markup * actions[markets, :, MARKUP]
        withheld = np.maximum(-actions[markets, :, SHARE], 0.0) * (curves.most - curves.least)
        offers = NetCurves(
            curves.linear - self.side * markup,
            curves.quadratic,
            np.minimum(curves.least + withheld * (self.side < 0), curves.most),
            np.maximum(curves.most - withheld * (self.side > 0), curves.least),
        )
        trades = self._clear(markets, offers)
        stuck = np.flatnonzero(~trades.converged)
        if len(stuck):
            # What is offered can't meet the minimum trades or the limits, so the operator calls on the rest.
            offers.least[stuck], offers.most[stuck] = curves.least[stuck], curves.most[stuck]
            trades.put(stuck, self._clear(markets[stuck], offers.of(stuck)))
            trades.fallbacks[stuck] |= Fallback.WITHHOLDING_IGNORED.value
        return self._conclude(markets, offers, trades)

    def _observe(self) -> Floats32:
        """The margins are those of the first and the last kW that a player can add, at its last price."""
        curves, scale = self.curves.capped(self.venue.depth), self.venue.price_scale
        at_least, at_most = curves.marginal_value(curves.least), curves.marginal_value(curves.most)
        first, last = np.where(self.side > 0, at_least, at_most), np.where(self.side > 0, at_most, at_least)
        return self._observation(
            {
                "last_price": self.last_price / scale - 1,
                "last_quantity": np.abs(self.last_demand) / self.venue.power_scale,
                "first_margin": self.side * (first - self.last_price) / scale,
                "last_margin": self.side * (last - self.last_price) / scale,
            }
        )

    def _hints(self, plain: LearningHints) -> LearningHints:
        return super()._hints(plain)._replace(return_ended=np.ones(self.num_markets, dtype=bool))

    def _charts(self, market: int) -> list[Chart]:
        settled = self.record.by_step[market, : self.period[market]]
        volume, edges = settled[:, VOLUME], np.arange(len(settled) + 1)
        price = Series("", edges, settled[:, PAID] / np.where(volume > 0, volume, np.nan), "steps")
        return [
            self._supply_and_demand(market),
            Chart("Mean price that buyers paid", "period", "price per kWh", [price]),
            *self.venue.charts(market, self._latest_curves(market)),
        ]
