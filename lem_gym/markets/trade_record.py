"""What a day of auctions has traded, step by step, for KPIs and plots."""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import inlined, kernel

VOLUME, PAID, BUYER_SURPLUS, SELLER_SURPLUS = range(4)


class TradeRecord:
    def __init__(self, markets: int, periods: int, rounds: int) -> None:
        self.rounds = rounds
        self.by_step = np.zeros((markets, periods * rounds, 4))
        """kWh bought, money paid by buyers, and the two sides' surplus."""
        self.load_kwh = np.zeros((markets, periods))

    def forget(self, markets: Ints) -> None:
        self.by_step[markets] = 0.0

    def add(self, steps: Ints, live: Bools, filled: Floats, payment: Floats, surplus: Floats) -> None:
        _add(self.by_step, steps, live, filled, payment, surplus)

    def by_period(self) -> Floats:
        """`[market, period, 4]`."""
        summed: Floats = self.by_step.reshape(len(self.by_step), -1, self.rounds, 4).sum(axis=2)
        return summed

    def kpis(self) -> dict[str, Floats]:
        """Prices are what buyers paid, weighted by volume; volatility is that of the periods' mean prices."""
        volume, paid, buyer_surplus, seller_surplus = np.moveaxis(self.by_period(), 2, 0)
        total = np.maximum(volume.sum(axis=1), np.finfo(float).tiny)
        mean_price = paid.sum(axis=1) / total
        deviation = paid / np.where(volume > 0, volume, 1.0) - mean_price[:, None]
        return {
            "buyer_surplus": buyer_surplus.sum(axis=1),
            "seller_surplus": seller_surplus.sum(axis=1),
            "mean_price": mean_price,
            "price_volatility": np.sqrt((volume * deviation**2).sum(axis=1) / total),
        }


@kernel
def _add(by_step: Floats, steps: Ints, live: Bools, filled: Floats, payment: Floats, surplus: Floats) -> None:
    for market in range(len(live)):
        if live[market]:
            add_trades(by_step[market, steps[market]], filled[market], payment[market], surplus[market])


@inlined
def add_trades(row: Floats, filled: Floats, payment: Floats, surplus: Floats) -> None:
    """Add one market's step to its `row` of `by_step`. The rest are `[agent]`."""
    for agent in range(len(filled)):
        if filled[agent] > 0:
            row[VOLUME] += filled[agent]
            row[PAID] += payment[agent]
            row[BUYER_SURPLUS] += surplus[agent]
        elif filled[agent] < 0:
            row[SELLER_SURPLUS] += surplus[agent]
