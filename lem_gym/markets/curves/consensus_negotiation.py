"""`lem/ConsensusNegotiation`: players answer their local prices, and neighbours pass messages."""

from typing import Literal

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.markets.curves.consensus_venue import HISTORY_VALUES, FeederOptions, FeederVenue
from lem_gym.markets.curves.fallbacks import ON_A_FEEDER, Fallback, kpi_names
from lem_gym.markets.curves.market import require_record_fits
from lem_gym.markets.curves.negotiation import Announcement, NegotiationMarket, NegotiationOptions
from lem_gym.markets.curves.venue import Trades
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.rewards import Outcome
from lem_gym.mechanisms.curves import NetCurves
from lem_gym.mechanisms.history import History


class ConsensusNegotiationOptions(NegotiationOptions, FeederOptions):
    protocol: Literal["admm", "paper"] = Field("admm", description="admm or paper")
    max_rounds: int = Field(3_000, ge=1, le=1_000_000, description="a period's limit on rounds")


class ConsensusNegotiation(NegotiationMarket[ConsensusNegotiationOptions, FeederVenue]):
    """A step is one round of the protocol. Rewards come when the prices agree or the rounds run out."""

    options_type = ConsensusNegotiationOptions
    fallback_kpis = kpi_names(ON_A_FEEDER)

    def __init__(self, options: ConsensusNegotiationOptions, num_markets: int) -> None:
        require_record_fits(num_markets, HISTORY_VALUES * options.max_rounds, "rounds")
        venue = FeederVenue(options)
        super().__init__(
            options, num_markets, venue, rounds=options.max_rounds, features=("damping", "round")
        )
        self._protocol = venue.new_rounds(num_markets)
        self._started_warm = np.zeros(num_markets, dtype=bool)

    def announcement(self) -> Announcement:
        now = self._protocol
        return Announcement(
            curves=self.curves,
            price=now.price,
            damping=now.damping,
            last_answer=now.answer,
            mismatch=now.mismatch,
            step=np.zeros_like(now.price),
        )

    def history(self, market: int = 0) -> History:
        """The latest period's lowest, mean and highest price, imbalance, and lowest and highest voltage."""
        return self.venue.history(self._market_index(market))

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self._protocol.converged[markets] = False
        super()._begin(markets, draws)

    def _period_opened(self, markets: Ints) -> None:
        self._started_warm[markets] = self._protocol.converged[markets] & self.options.warm_start
        self._protocol.start(markets, self.curves, self.options.warm_start)

    def _play(self, actions: Floats) -> Outcome:
        markets, protocol = self._live(), self._protocol
        draws = self.draws.stream("messages").at(self.period)
        protocol.hear(markets, self._answers(actions)[markets], self.curves, draws)
        self._heard(markets)
        self.venue.vm_pu[markets] = protocol.vm_pu[markets]
        over = protocol.over(markets)
        protocol.announce(markets[~over], self.curves)
        return self._close(markets[over]) if over.any() else self._nothing()

    def _heard(self, markets: Ints) -> None:
        """The protocol now holds a round's answers, and the prices that they came to."""
        self.venue.keep_round(self._protocol, markets)

    def _close(self, markets: Ints) -> Outcome:
        curves = self.curves.of(markets)
        trades, cost = self.venue.stop(self._protocol.dispatch(markets), curves)
        self._last_fee[markets] = fee = self._enforce(markets, trades)
        return self._settle(markets, trades._replace(payment=trades.payment + fee), curves, cost)

    def _enforce(self, markets: Ints, trades: Trades) -> Floats:
        """The fees of the markets that have not agreed. A version may also rewrite their `trades`."""
        return self._fee(self._protocol.demand[markets], trades.demand, trades.converged[:, None])

    def _round_features(self) -> dict[str, Floats]:
        damping = self._protocol.damping * (self.venue.power_scale / self.venue.price_scale)
        return {
            "damping": np.log1p(damping),
            "round": self._protocol.count[:, None] / self.options.max_rounds,
        }

    def _hints(self, plain: LearningHints) -> LearningHints:
        limit = self.options.max_rounds
        hints, count = super()._hints(plain), self._protocol.count
        starts_afresh = (count == 0) & ~self._started_warm
        return hints._replace(
            return_ended=hints.return_ended | starts_afresh, period_progress=count % limit / limit
        )

    def _charts(self, market: int) -> list[Chart]:
        voltage = self.venue.charts(market, self._latest_curves(market))
        return [*self.venue.convergence_charts(market), self._supply_and_demand(market), *voltage]


class ConsensusNegotiationV1(ConsensusNegotiation):
    """A period that runs out of rounds is settled by a closing auction, at nodal prices."""

    fallback_kpis = kpi_names(ON_A_FEEDER | Fallback.WITHHOLDING_IGNORED)

    def __init__(self, options: ConsensusNegotiationOptions, num_markets: int) -> None:
        super().__init__(options, num_markets)
        self._log = self._new_log(readings=1)

    def _period_opened(self, markets: Ints) -> None:
        super()._period_opened(markets)
        self._log.forget(markets)

    def _heard(self, markets: Ints) -> None:
        super()._heard(markets)
        self._log.add(~self.done[:, None], [self._protocol.price], self._protocol.answer, self.curves)

    def _enforce(self, markets: Ints, trades: Trades) -> Floats:
        fee, unagreed = np.zeros_like(trades.payment), np.flatnonzero(~trades.converged)
        if not len(unagreed):
            return fee
        bounds, everyone = self.curves.of(markets[unagreed]), self.venue.everyone
        bids = self._log.bids(markets[unagreed], bounds, self.side, everyone)
        closing = self._closing_auction(bids.curves, bounds)
        failed = np.flatnonzero(~closing.converged)  # should the solver find nothing, the last answers stand
        closing.put(failed, Trades._make(field[unagreed[failed]] for field in trades))
        closing.rounds[:], closing.converged[:] = trades.rounds[unagreed], False
        trades.put(unagreed, closing)
        fee[unagreed] = self._closing_fee(bids, closing.price, closing.demand, everyone)
        return fee

    def _closing_auction(self, bids: NetCurves, bounds: NetCurves) -> Trades:
        """Bids that can't meet the minimum trades or the limits are extended to the players' `bounds`."""
        closing = self.venue.clear(bids)
        stuck = np.flatnonzero(~closing.converged)
        if len(stuck):
            extended = bids._replace(least=bounds.least, most=bounds.most)
            closing.put(stuck, self.venue.clear(extended.of(stuck)))
            closing.fallbacks[stuck] |= Fallback.WITHHOLDING_IGNORED.value
        return closing
