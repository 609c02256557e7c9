"""What a micro-market's days have come to, for KPIs and plots."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.markets.micro.market import by_market, by_period, ratio, stacked
from lem_gym.mechanisms.network.day import Settlement
from lem_gym.mechanisms.network.operator import BlockBook, NetworkDispatch, Operator

REPORTED = (
    "buyer_surplus",
    "seller_surplus",
    "rent",
    "store_profit",
    "deviation_cost",
    "wholesale_bill",
    "curtailed_kwh",
    "losses_kwh",
)


class ShownDay(NamedTuple):
    """One market's last day, as `[period]` arrays."""

    grid_price: Floats
    lowest_price: Floats
    highest_price: Floats
    offered_kw: Floats
    sold_kw: Floats
    bought_kw: Floats
    position_kw: Floats
    import_kw: Floats
    charge_kwh: Floats
    """In all stores, after the period."""

    @property
    def busiest(self) -> int:
        return int(self.offered_kw.argmax())


class DayRecord:
    def __init__(self, markets: int, periods: int, blocks: int) -> None:
        self.quotes = np.zeros((markets, periods, blocks))
        """The last day's."""
        self._sums = np.zeros((markets, len(REPORTED) + 4))
        self._shown = np.zeros((markets, periods, len(ShownDay._fields)))
        self._periods = np.zeros(markets, dtype=np.int64)

    def forget(self, markets: Ints) -> None:
        self._sums[markets] = self._periods[markets] = 0

    def add(
        self,
        markets: Ints,
        live: Bools,
        operator: Operator,
        value: Floats,
        book: BlockBook,
        dispatch: NetworkDispatch,
        position: Floats,
        money: Settlement,
    ) -> None:
        hours, buys, store_kw = operator.period_hours, book.power > 0, dispatch.store_kw
        surplus = value * dispatch.filled * hours - money.payment
        offered, sold = -(book.power * ~buys).sum(axis=1), -(dispatch.filled * ~buys).sum(axis=1)
        bought, paid = (dispatch.filled * buys).sum(axis=1), (money.payment * buys).sum(axis=1)
        sums = [
            (surplus * buys).sum(axis=1),
            (surplus * ~buys).sum(axis=1),
            money.rent,
            money.store_profit,
            money.deviation_cost,
            money.wholesale_bill,
            (offered - sold) * hours,
            (dispatch.import_kw + sold - bought - store_kw.sum(axis=1)) * hours,
            bought * hours,
            paid,
            ratio(paid**2, bought * hours),
            dispatch.import_kw.clip(0.0, bought) * hours,
        ]
        self._sums[markets] += by_market(book, stacked(sums))

        stored = np.where(store_kw > 0, store_kw, store_kw / operator.efficiency).sum(axis=1) * hours
        charge = operator.initial_kwh.sum() + by_period(live, stored).cumsum(axis=1)[live]
        price = dispatch.price.real
        shown = [book.grid_price, price.min(axis=1), price.max(axis=1), offered, sold, bought]
        self._shown[markets] = by_period(live, stacked([*shown, position, dispatch.import_kw, charge]))
        self.quotes[markets], self._periods[markets] = by_period(live, book.price), live.sum(axis=1)

    def last_day(self, market: int) -> ShownDay:
        return ShownDay(*self._shown[market, : self._periods[market]].T.copy())

    def kpis(self) -> dict[str, Floats]:
        """Prices are what buyers paid, weighted by volume; volatility is that of the periods' mean prices."""
        *reported, bought, paid, paid_by_price, imported = self._sums.T
        mean_price = ratio(paid, bought)
        return {
            **dict(zip(REPORTED, reported, strict=True)),
            "mean_price": mean_price,
            "price_volatility": np.sqrt(np.maximum(ratio(paid_by_price, bought) - mean_price**2, 0.0)),
            "self_sufficiency": ratio(bought - imported, bought),
        }
