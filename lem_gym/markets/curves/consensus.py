"""`lem/Consensus-v0`: players hand in curves, and each period's protocol runs to its end."""

from functools import partial

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart, Series
from lem_gym.markets.curves.bidding import BiddingMarket, BiddingOptions
from lem_gym.markets.curves.consensus_venue import HISTORY_VALUES, FeederOptions, FeederVenue
from lem_gym.markets.curves.fallbacks import ON_A_FEEDER, Fallback, kpi_names
from lem_gym.markets.curves.market import require_record_fits
from lem_gym.markets.curves.venue import Trades
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.rewards import Outcome
from lem_gym.mechanisms.consensus.clearing import negotiate
from lem_gym.mechanisms.curves import NetCurves
from lem_gym.mechanisms.history import History


class ConsensusOptions(FeederOptions, BiddingOptions):
    pass


class Consensus(BiddingMarket[ConsensusOptions, FeederVenue]):
    """A step is a period, cleared at nodal prices that keep the feeder's voltages within their limits."""

    options_type = ConsensusOptions
    fallback_kpis = kpi_names(ON_A_FEEDER | Fallback.WITHHOLDING_IGNORED)

    def __init__(self, options: ConsensusOptions, num_markets: int) -> None:
        require_record_fits(num_markets, HISTORY_VALUES * options.max_rounds * options.iterates, "rounds")
        super().__init__(options, num_markets, FeederVenue(options))
        self._protocol = self.venue.new_rounds(num_markets) if options.iterates else None

    def history(self, market: int = 0) -> History:
        """The latest period's rounds, of which a direct solution has none.

        The series are the lowest, mean and highest price, the imbalance, and the lowest and highest voltage.
        """
        return self.venue.history(self._market_index(market))

    def _begin(self, markets: Ints, draws: Draws) -> None:
        if self._protocol:
            self._protocol.converged[markets] = False
        super()._begin(markets, draws)

    def _conclude(self, markets: Ints, offers: NetCurves, direct: Trades) -> Outcome:
        if not self._protocol:
            return super()._conclude(markets, offers, direct)
        everywhere = NetCurves(*(field.copy() for field in self.curves))
        everywhere.put(markets, offers)
        self._protocol.start(markets, everywhere, self.options.warm_start)
        draws = self.draws.stream("messages").at(self.period)
        keep = partial(self.venue.keep_round, self._protocol)
        ended = negotiate(self._protocol, markets, everywhere, draws, keep)
        trades, cost = self.venue.stop(ended, offers, true_curves=self.curves.of(markets))
        trades.fallbacks[:] |= direct.fallbacks & Fallback.WITHHOLDING_IGNORED.value
        return self._settle(markets, trades, offers, cost)

    def _hints(self, plain: LearningHints) -> LearningHints:
        hints = super()._hints(plain)
        if self._protocol and self.options.warm_start:  # an agreement carries over into the next period
            return hints._replace(return_ended=plain.return_ended | ~self._protocol.converged)
        return hints

    def _charts(self, market: int) -> list[Chart]:
        supply_and_demand, by_period, voltage = super()._charts(market)
        if self._protocol:
            return [*self.venue.convergence_charts(market), by_period, voltage]
        bus = self.venue.feeder.grid.bus[self.venue.feeder.position]
        order = np.argsort(bus)
        nodal = Series("", bus[order], self.last_price[market, order], "bars")
        return [
            supply_and_demand,
            by_period,
            Chart("Latest local prices", "bus", "price per kWh", [nodal]),
            voltage,
        ]
