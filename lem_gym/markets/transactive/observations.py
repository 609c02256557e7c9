"""What a participant of the transactive market sees: its own plant and forecasts, and its ties."""

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints, by_feature
from lem_gym.grid.metering import place_in_band
from lem_gym.markets.transactive.schedule import TRADING, DayPlans
from lem_gym.mechanisms.ties.commitment import BUY_PRICE, LOAD, PURCHASED, RENEWABLE
from lem_gym.mechanisms.ties.dispatch import times

OWN_FEATURES = (
    *("hour_sin", "hour_cos", "day_left", "day_ahead_price", "price_forecast", "later_price_forecast"),
    *("net_load", "later_net_load", "purchased", "grid_limit", "turbine_limit", "running_share"),
    *("most_purchase", "most_sale", "last_bid", "first_bid", "first_offer", "last_offer"),
    *("lowest_voltage", "highest_voltage"),
)
TIE_FEATURES = ("capacity", "last_sale", "last_price")
NO_KW = 1e-9
"""Divides in place of a rating of zero."""


def own_features(plans: DayPlans, markets: Ints, vm_pu: Floats | None) -> Floats32:
    """`[market, agent, OWN_FEATURES]`, with the last period's voltages `[market, bus]` if there was one."""
    system, days, case, unit = plans.system, plans.days, plans.system.case, plans.system.unit_kw
    periods = days.periods[markets]
    now = markets, np.minimum(plans.period[markets], periods - 1)
    angle, outlook = 2 * np.pi * days.clock_hour[now][:, None] / 24, plans.outlook[:, markets].swapaxes(0, 1)
    net_load = outlook[..., LOAD] - outlook[..., RENEWABLE]
    real_time = outlook[..., BUY_PRICE] - case.balancing_fee
    edge, block_price = (each[markets] for each in plans.ladders)
    purchase_kwh, sale_kwh = np.abs(edge[:, :, 0]), np.abs(edge[:, :, -1])
    bids = np.where(purchase_kwh[:, :, None] > 0, block_price[:, :, : system.blocks], 0.0)
    offers = np.where(sale_kwh[:, :, None] > 0, block_price[:, :, system.blocks :], 0.0)
    running_kw = times(system.owns_kw, system.running_in(plans.states[markets, TRADING]))

    def price(per_kwh: Floats) -> Floats:
        return np.arcsinh(per_kwh / case.reference_price)

    def power(kw: Floats) -> Floats:
        return np.asarray(np.arcsinh(kw / unit))

    def over_horizon(series: Floats) -> Floats:
        ahead = plans.periods_ahead[markets, None]
        return np.asarray((series * (np.arange(system.lookahead) < ahead)[:, None]).sum(axis=2) / ahead)

    seen = {
        "hour_sin": np.sin(angle),
        "hour_cos": np.cos(angle),
        "day_left": (1 - plans.period[markets] / periods)[:, None],
        "day_ahead_price": price(days.day_ahead[now][:, None]),
        "price_forecast": price(real_time[:, :, 0]),
        "later_price_forecast": price(over_horizon(real_time)),
        "net_load": power(net_load[:, :, 0]),
        "later_net_load": power(over_horizon(net_load)),
        "purchased": power(outlook[:, :, 0, PURCHASED]),
        "grid_limit": power(system.grid_kw),
        "turbine_limit": power(system.turbine_kw),
        "running_share": running_kw / np.maximum(system.turbine_kw, NO_KW),
        "most_purchase": purchase_kwh / (unit * case.period_hours),
        "most_sale": sale_kwh / (unit * case.period_hours),
        "last_bid": price(bids[:, :, 0]),
        "first_bid": price(bids[:, :, -1]),
        "first_offer": price(offers[:, :, 0]),
        "last_offer": price(offers[:, :, -1]),
        "lowest_voltage": 0.0,
        "highest_voltage": 0.0,
    }
    if vm_pu is not None:
        lowest, highest = system.voltage_range(vm_pu)
        seen["lowest_voltage"] = place_in_band(lowest, case.min_vm_pu, case.max_vm_pu)
        seen["highest_voltage"] = place_in_band(highest, case.min_vm_pu, case.max_vm_pu)
    return by_feature(seen, OWN_FEATURES, purchase_kwh.shape)
