"""What a day of the transactive market has done, period by period, for KPIs and plots."""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.charts import Chart, Series
from lem_gym.markets.trade_record import TradeRecord
from lem_gym.markets.transactive.schedule import DayPlan, Delivery
from lem_gym.markets.transactive.system import System
from lem_gym.mechanisms.ties.auction import TieTrades
from lem_gym.mechanisms.ties.period import Conditions

SUMS = ("bill", "no_trade_bill", "losses_kwh", "shed_kwh", "defaulted_kwh", "unconverged_periods")
FALLBACKS = ("central_dispatches", "unsolved_flows")
WORST = ("voltage_violation_pu", "overload", "tie_mismatch_pu", "tie_mismatch_rad")


class DayRecord:
    def __init__(self, system: System, markets: int, periods: int) -> None:
        self.system, ties = system, len(system.case.ties)
        self.trades = TradeRecord(markets, periods, 1)
        self.energy, self.price = np.zeros((2, markets, periods, ties))
        """kWh from each tie's first end to its second, and their mean price."""
        self.gain = np.zeros((markets, ties, 2))
        """Each end's gain at its own marginal costs, so far."""
        self.running = np.zeros((markets, periods, len(system.feeder.turbines)), dtype=bool)
        self.vm_range = np.zeros((markets, periods, 2))
        self.sums, self.worst = np.zeros((markets, len(SUMS))), np.zeros((markets, len(WORST)))
        self.rounds, self.load_kwh, self.import_kwh, self.loss_bill = np.zeros((4, markets))
        self.fallbacks = np.zeros((markets, len(FALLBACKS)))
        self.residuals = [np.zeros((0, 3))] * markets
        """`[round, 3]` of each market's last period."""

    def forget(self, markets: Ints) -> None:
        self.trades.forget(markets)
        series = self.energy, self.price, self.gain, self.running, self.vm_range, self.fallbacks
        for array in (
            *series,
            self.sums,
            self.worst,
            self.rounds,
            self.load_kwh,
            self.import_kwh,
            self.loss_bill,
        ):
            array[markets] = 0
        for market in markets:
            self.residuals[market] = np.zeros((0, 3))

    def add_trades(self, period: Ints, live: Bools, trades: TieTrades) -> None:
        energy, markets = trades.energy[live], len(live)
        self.energy[live, period[live]] = energy
        self.price[live, period[live]] = trades.payment[live, :, 1] / np.where(energy, energy, 1.0)
        self.gain[live] += trades.gain[live]
        bought = trades.energy[:, :, None] * (-1.0, 1.0)
        self.trades.add(
            period, live, *(each.reshape(markets, -1) for each in (bought, trades.payment, trades.gain))
        )

    def count_fallbacks(self, markets: Ints, delivery: Delivery) -> None:
        self.fallbacks[markets] += np.column_stack(
            [~delivery.dispatch.converged, ~delivery.dispatch.flow_solved]
        )

    def add_delivery(
        self, markets: Ints, period: Ints, now: Conditions, delivery: Delivery, alone: Delivery
    ) -> None:
        feeder, hours, dispatch = self.system.feeder, self.system.case.period_hours, delivery.dispatch
        kwh, at = dispatch.values * (feeder.base_kw * hours), feeder.columns
        sunk, losses_kwh = (
            now.day_ahead * now.purchased.sum(axis=1) * hours,
            dispatch.losses_kw.sum(axis=1) * hours,
        )

        def total_kwh(columns: Ints) -> Floats:
            return np.asarray(kwh.take(columns, axis=1).sum(axis=1))

        sums = {
            "bill": delivery.bill.sum(axis=1) + sunk,
            "no_trade_bill": alone.bill.sum(axis=1) + sunk,
            "losses_kwh": losses_kwh,
            "shed_kwh": total_kwh(at.shed),
            "defaulted_kwh": dispatch.default_kw.sum(axis=1) * hours,
            "unconverged_periods": ~dispatch.converged,
        }
        worst = {
            "voltage_violation_pu": dispatch.voltage_violation_pu.max(axis=1),
            "overload": dispatch.overload.max(axis=1),
            "tie_mismatch_pu": dispatch.mismatch[:, 0],
            "tie_mismatch_rad": dispatch.mismatch[:, 1],
        }
        self.sums[markets] += np.column_stack([sums[name] for name in SUMS])
        self.worst[markets] = np.maximum(
            self.worst[markets], np.column_stack([worst[name] for name in WORST])
        )
        self.count_fallbacks(markets, delivery)
        self.count_fallbacks(markets, alone)
        self.rounds[markets] += dispatch.rounds
        self.loss_bill[markets] += now.real_time * losses_kwh
        self.load_kwh[markets] += total_kwh(at.load)
        self.import_kwh[markets] += np.maximum(
            total_kwh(at.purchased) + total_kwh(at.buy) - total_kwh(at.sell), 0.0
        )
        self.running[markets, period] = delivery.running
        self.vm_range[markets, period, 0] = np.fmin.reduce(dispatch.vm_pu, axis=1)
        self.vm_range[markets, period, 1] = np.fmax.reduce(dispatch.vm_pu, axis=1)
        for market, residuals in zip(markets.tolist(), dispatch.residuals, strict=True):
            self.residuals[market] = residuals[:, 0]

    def total(self, name: str) -> Floats:
        """`[market]`: one of `SUMS`."""
        return self.sums[:, SUMS.index(name)]

    def kpis(self, steps: Ints) -> dict[str, Floats]:
        sums, played = dict(zip(SUMS, self.sums.T, strict=True)), np.maximum(steps, 1)
        served = self.load_kwh > 0
        return {
            **dict(zip(WORST, self.worst.T, strict=True)),
            "rounds": self.rounds / played,
            "converged": 1.0 - sums.pop("unconverged_periods") / played,
            **sums,
            **dict(zip(FALLBACKS, self.fallbacks.T, strict=True)),
            **self.trades.kpis(),
            "self_sufficiency": served * (1.0 - self.import_kwh / np.where(served, self.load_kwh, 1.0)),
        }

    def charts(self, market: int, schedule: DayPlan) -> list[Chart]:
        case, day, done = self.system.case, schedule.day, schedule.period
        edges = day.clock_hour[0] + np.arange(len(day.load) + 1) * case.period_hours
        so_far, middles = edges[: done + 1], edges[:done] + case.period_hours / 2
        energy, price = self.energy[market, :done], self.price[market, :done]
        names = tie_names(self.system)
        period, tie = np.nonzero(energy)
        lowest, highest = self.vm_range[market, :done].T
        prices = [
            Series("day ahead", edges, day.day_ahead, "steps"),
            Series("real time", so_far, day.real_time[:done], "steps"),
            Series("trades on ties", middles[period], price[period, tie], "points"),
        ]
        sold = np.cumsum([np.zeros(len(names)), *energy], axis=0)
        flows = [Series(name, so_far, kwh) for name, kwh in zip(names, sold.T, strict=True)]
        voltages = [
            Series("lowest to highest bus", so_far, lowest, "step-band", highest),
            *(Series("", edges[[0, -1]], [limit] * 2, "limit") for limit in (case.min_vm_pu, case.max_vm_pu)),
        ]
        return [
            Chart("Prices", "hour", "per kWh", prices),
            Chart("Net sales so far on each tie, by the first named", "hour", "kWh", flows),
            Chart("AC voltages", "hour", "pu", voltages),
            residual_chart("ADMM in the last period", self.residuals[market]),
        ]


def short_name(participant: int) -> str:
    return f"MG{participant}" if participant else "DS"


def tie_names(system: System) -> list[str]:
    return ["-".join(map(short_name, ends)) for ends in system.feeder.tie_ends.tolist()]


def residual_chart(title: str, residuals: Floats) -> Chart:
    names, rounds = ("voltage", "angle", "reactive power"), 1 + np.arange(len(residuals))
    series = [Series(name, rounds, values) for name, values in zip(names, residuals.T, strict=True)]
    return Chart(title, "iteration", "largest residual on a tie, pu or rad", series, log_y=True)
