"""What a day of the transactive market has done, period by period, for KPIs and plots."""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.charts import Chart, Series
from lem_gym.markets.trade_record import TradeRecord
from lem_gym.markets.transactive.schedule import DayPlan, Delivery, System
from lem_gym.mechanisms.ties.admm import Agreement
from lem_gym.mechanisms.ties.auction import TieTrades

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
        self.rounds, self.load_kwh, self.import_kwh = np.zeros((3, markets))
        self.fallbacks = np.zeros((markets, len(FALLBACKS)))
        self.residuals = [np.zeros((0, 3))] * markets
        """`[round, 3]` of each market's last period."""

    def forget(self, markets: Ints) -> None:
        self.trades.forget(markets)
        series = self.energy, self.price, self.gain, self.running, self.vm_range, self.fallbacks
        for array in (*series, self.sums, self.worst, self.rounds, self.load_kwh, self.import_kwh):
            array[markets] = 0
        for market in markets:
            self.residuals[market] = np.zeros((0, 3))

    def add_trades(self, period: Ints, markets: Ints, trades: TieTrades) -> None:
        energy = trades.energy[markets]
        self.energy[markets, period[markets]] = energy
        self.price[markets, period[markets]] = trades.payment[markets, :, 1] / np.where(energy, energy, 1.0)
        self.gain[markets] += trades.gain[markets]

    def count_fallbacks(self, market: int, delivery: Delivery) -> None:
        self.fallbacks[market] += not delivery.dispatch.agreement.converged, not delivery.dispatch.flow_solved

    def add_delivery(self, market: int, schedule: DayPlan, delivery: Delivery, alone: Delivery) -> None:
        feeder, hours, period = self.system.feeder, self.system.case.period_hours, schedule.period - 1
        dispatch, at, now = delivery.dispatch, feeder.columns, schedule.conditions(period)
        kwh, agreement = dispatch.values * (feeder.base_kw * hours), dispatch.agreement
        sunk = now.day_ahead * now.purchased.sum() * hours
        self.sums[market] += (
            delivery.bill.sum() + sunk,
            alone.bill.sum() + sunk,
            dispatch.losses_kw.sum() * hours,
            kwh[at.shed].sum(),
            dispatch.default_kw.sum() * hours,
            not agreement.converged,
        )
        found = dispatch.voltage_violation_pu.max(), dispatch.overload.max(), *_last_mismatch(agreement)
        self.worst[market] = np.maximum(self.worst[market], found)
        self.count_fallbacks(market, delivery)
        self.count_fallbacks(market, alone)
        self.rounds[market] += len(agreement.mismatch)
        self.load_kwh[market] += kwh[at.load].sum()
        self.import_kwh[market] += max((kwh[at.purchased] + kwh[at.buy] - kwh[at.sell]).sum(), 0.0)
        self.running[market, period] = delivery.running
        self.vm_range[market, period] = np.fmin.reduce(dispatch.vm_pu), np.fmax.reduce(dispatch.vm_pu)
        self.residuals[market] = agreement.mismatch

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
        edges = day.clock_hour[0] + np.arange(schedule.periods + 1) * case.period_hours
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


def _last_mismatch(agreement: Agreement) -> Floats:
    return agreement.mismatch[-1, :2] if len(agreement.mismatch) else np.zeros(2)
