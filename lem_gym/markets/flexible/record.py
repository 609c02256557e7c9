"""What has happened in each market's episode so far: the source of KPIs, charts and the last readings."""

from collections.abc import Sequence

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.charts import Chart, Series
from lem_gym.grid.metering import place_in_band
from lem_gym.markets.flexible.bidding import Dispatch, Period
from lem_gym.markets.flexible.settlement import Settlement
from lem_gym.markets.flexible.uncontrolled import BATTERY_PLACE
from lem_gym.mechanisms.community.limits import PricedGrid

SUMMED = (
    "bills",
    "uncontrolled_bills",
    "limit_cost",
    "overload_kwh",
    "voltage_violation_pu_hours",
    "losses_kwh",
    "curtailed_kwh",
    "unmet_kwh",
    "unsolved_periods",
    "unconverged_periods",
)
"""The KPIs that are sums over the periods."""
OTHER_SERIES = (
    "retail",
    "feed_in",
    "lowest_price",
    "highest_price",
    "net_kwh",
    "consumed_kwh",
    "uncontrolled_kwh",
    "uncontrolled_cost",
    "loading",
    "lowest_vm_pu",
    "highest_vm_pu",
)


class Record:
    def __init__(self, markets: int, horizon: int, grid: PricedGrid, device_names: Sequence[str]) -> None:
        self._grid, self._device_names = grid, tuple(device_names)
        self.series = {name: np.zeros((markets, horizon)) for name in (*SUMMED, *OTHER_SERIES)}
        """`[market, period]` each, for the whole community. Periods that are still to come are zero."""
        self._device_kwh, self._level_kwh = np.zeros((2, markets, horizon, len(device_names)))
        self.last_premium = np.zeros((markets, len(grid.position)))
        """`[market, home]`: the last period's price, less the middle of its tariff's band."""
        self.last_voltage = np.zeros(self.last_premium.shape)
        """`[market, home]`, with the limits at -1 and 1."""
        self.last_loading = np.zeros(markets)

    def forget(self, markets: Ints) -> None:
        by_device = self._device_kwh, self._level_kwh
        for array in (
            *self.series.values(),
            *by_device,
            self.last_premium,
            self.last_voltage,
            self.last_loading,
        ):
            array[markets] = 0.0

    def add(
        self,
        markets: Ints,
        period: Ints,
        *,
        now: Period,
        settled: Settlement,
        dispatch: Dispatch,
        level: Floats,
        others: dict[str, Floats],
    ) -> None:
        """Note a period in the running `markets`. The rest is for all markets; `others` are more series."""
        clearing, metering = settled.clearing, settled.metering
        device_kwh = dispatch.device_kwh.sum(axis=2)
        converged = np.ones(len(period), dtype=bool) if clearing.converged is None else clearing.converged
        values = others | {
            "bills": clearing.payment.sum(axis=1),
            "limit_cost": metering.cost,
            "overload_kwh": metering.overload_kwh,
            "voltage_violation_pu_hours": metering.outside_pu_hours,
            "losses_kwh": metering.losses_kwh,
            "curtailed_kwh": dispatch.curtailed_kwh.sum(axis=1),
            "unsolved_periods": 1.0 - metering.solved,
            "unconverged_periods": 1.0 - converged,
            "retail": now.retail,
            "feed_in": now.feed_in,
            "lowest_price": clearing.price.min(axis=1),
            "highest_price": clearing.price.max(axis=1),
            "net_kwh": clearing.energy_kwh.sum(axis=1),
            "consumed_kwh": now.load.sum(axis=1) + device_kwh.sum(axis=1) - device_kwh[:, BATTERY_PLACE],
            "loading": metering.loading,
            "lowest_vm_pu": metering.vm_pu.min(axis=1),
            "highest_vm_pu": metering.vm_pu.max(axis=1),
        }
        cell = markets, period[markets]
        for name, series in self.series.items():
            series[cell] = values[name][markets]
        self._device_kwh[cell], self._level_kwh[cell] = device_kwh[markets], level.sum(axis=2)[markets]
        self.last_premium[markets] = (clearing.price - (now.retail + now.feed_in)[:, None] / 2)[markets]
        self.last_voltage[markets] = place_in_band(metering.vm_pu[markets], *self._grid.vm_limits_pu)
        self.last_loading[markets] = metering.loading[markets]

    def kpis(self, steps: Ints) -> dict[str, Floats]:
        series, (lowest, highest) = self.series, self._grid.vm_limits_pu
        played = np.arange(series["net_kwh"].shape[1]) < steps[:, None]
        outside = np.maximum(lowest - series["lowest_vm_pu"], series["highest_vm_pu"] - highest)
        imported, consumed = (
            np.maximum(series["net_kwh"], 0.0).sum(axis=1),
            series["consumed_kwh"].sum(axis=1),
        )
        supplied_locally = np.maximum(consumed - imported, 0.0)
        return {
            **{name: series[name].sum(axis=1) for name in SUMMED},
            "peak_import_kw": series["net_kwh"].max(axis=1, initial=0.0) / self._grid.period_hours,
            "peak_export_kw": (0.0 - series["net_kwh"]).max(axis=1, initial=0.0) / self._grid.period_hours,
            "overload": series["loading"].max(axis=1, initial=1.0) - 1.0,
            "voltage_violation_pu": outside.max(axis=1, initial=0.0, where=played),
            "self_sufficiency": supplied_locally / np.where(consumed > 0, consumed, 1.0),
        }

    def charts(self, market: int, steps: int, capacity_kwh: Floats) -> list[Chart]:
        """`capacity_kwh` is `[device]`, for all homes together."""
        hours, (lowest, highest) = self._grid.period_hours, self._grid.vm_limits_pu
        edges = np.arange(steps + 1) * hours
        seen = {name: series[market, :steps].copy() for name, series in self.series.items()}

        def line(label: str, values: Floats) -> Series:
            return Series(label, edges, values, "steps")

        def limit(label: str, value: float) -> Series:
            return Series(label, edges[[0, -1]], [value, value], "limit")

        prices = [
            Series("tariff", edges, seen["feed_in"], "step-band", upper=seen["retail"]),
            line("highest at a home", seen["highest_price"]),
            line("lowest at a home", seen["lowest_price"]),
        ]
        net = [
            line("as played", seen["net_kwh"] / hours),
            line("uncontrolled", seen["uncontrolled_kwh"] / hours),
        ]
        power, stored = [], []
        for place in np.flatnonzero(capacity_kwh):
            name = self._device_names[place].replace("_", " ")
            power.append(line(name, self._device_kwh[market, :steps, place] / hours))
            stored.append(
                Series(name, edges[1:], self._level_kwh[market, :steps, place] / capacity_kwh[place])
            )
        loading = [line("fullest branch", seen["loading"]), limit("rating", 1.0)]
        voltage = [line("lowest", seen["lowest_vm_pu"]), line("highest", seen["highest_vm_pu"])]
        voltage += [limit("limits", lowest), limit("", highest)]
        return [
            Chart("Prices", "hour", "money per kWh", prices),
            Chart("The community's net demand", "hour", "kW", net),
            Chart("Power of the devices", "hour", "kW", power),
            Chart("Energy in the devices", "hour", "share of capacity", stored),
            Chart("Loading of the feeder", "hour", "share of rating", loading),
            Chart("Voltage at the homes", "hour", "pu", voltage),
        ]
