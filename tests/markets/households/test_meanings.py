"""Each feature and KPI holds what its name says. A golden file would preserve a mislabelled one."""

import numpy as np

import lem_gym
from lem_gym.scenarios.feeders import bundled_grid, spread_homes

HOMES, HOUR = 12, 13


def flow_at(position_kwh):
    grid = bundled_grid("1-LV-rural2")
    place = grid.positions(spread_homes(grid, HOMES))
    return grid.power_flow(np.bincount(place, position_kwh, grid.num_buses)), place


def test_the_order_books_features(means_what_it_says):
    market = lem_gym.batch_env("lem/CDA-v0", homes=HOMES, rounds=4, forecast_error=0, grid="1-LV-rural2")
    market.reset(0)
    actions = np.zeros(market.action_shape)
    actions[0, :, 0] = np.resize([0.0, 0.6, 0.7], HOMES)  # so that orders rest on both sides
    for _ in range(4 * HOUR):
        market.step(actions)
    traded = np.zeros(HOMES)
    for _ in range(2):
        observation = market.step(actions)[0]
        traded += market.trader_view().last_fill[0]

    day, tape = market.schedule, market.trader_view().tape
    net_load, plan = day.net_load[0], day.battery_plan[0]
    position = net_load[HOUR] + plan[HOUR]
    side = np.sign(position.round(9))
    limit = np.where(side >= 0, day.retail[0, HOUR], day.feed_in[0, HOUR])
    floor, cap = 0.08 * 0.8, 0.25 * 1.2
    quote = (limit - side * actions[0, :, 0] * (cap - floor)).clip(floor, cap)
    rests = market.book.seats[0, 1:]["left"] > 0
    best_bid, best_ask = quote[rests & (side > 0)].max(), quote[rests & (side < 0)].min()
    bid_kwh, ask_kwh = tape.quantity.clip(0).sum(), -tape.quantity.clip(max=0).sum()
    flow, place = flow_at(net_load[HOUR - 1] + plan[HOUR - 1])
    stored = np.where(plan > 0, plan * 0.9**0.5, plan / 0.9**0.5)
    assert traded.any()

    def margin_at(price):
        return side * (limit - price) / (cap - floor)

    means_what_it_says(
        market,
        observation,
        time_of_day=HOUR / 24,
        market_open=1,
        side=side,
        position=position / 5,
        remaining=(position - traded) / 5,
        limit_price=(limit - floor) / (cap - floor),
        price_cap=0.25 / 0.5,
        charge=stored[:HOUR].sum(axis=0) / 10,
        battery_capacity=np.array(["prosumer" in agent for agent in market.agents]) * 0.64,
        battery_plan=plan[HOUR] / 5,
        forecast_next=net_load[HOUR + 1] / 5,
        forecast_ahead=net_load[HOUR + 1 : HOUR + 7].mean(axis=0) / 5,
        forecast_supply_share=-position.clip(max=0).sum() / np.abs(position).sum(),
        has_last_price=1,
        margin_at_last_price=margin_at(market.last_price[0]),
        round=0.5,
        has_best_opposite=1,
        margin_at_best_opposite=margin_at(np.where(side >= 0, best_ask, best_bid)),
        has_best_rival=1,
        margin_at_best_rival=margin_at(np.where(side >= 0, best_bid, best_ask)),
        traded_share_of_tape=tape.traded.sum() / (bid_kwh + ask_kwh),
        opposite_share_of_tape=np.where(side >= 0, ask_kwh, bid_kwh) / (bid_kwh + ask_kwh),
        has_last_voltage=1,
        last_voltage=(flow.vm_pu[place] - 1) / 0.05,
        last_grid_loading=flow.loading.max(),
    )


def test_the_auctions_kpis(means_what_it_says):
    market = lem_gym.batch_env("lem/CallAuction-v0", homes=HOMES, grid="1-LV-rural2", max_vm_pu=1.02)
    market.reset(3)
    reward, filled = np.zeros((2, 24, HOMES))
    for hour in range(24):
        reward[hour] = market.step(np.zeros(market.action_shape))[1][0]
        filled[hour] = market.trader_view().last_fill[0]

    day = market.schedule
    position = day.net_load[0] + day.battery_plan[0]
    limit = np.where(position >= 0, day.retail[0], day.feed_in[0])
    bought, paid = filled.clip(0).sum(axis=1), ((filled * limit - reward) * (filled > 0)).sum(axis=1)
    price, mean_price = paid[bought > 0] / bought[bought > 0], paid.sum() / bought.sum()
    flows = [flow_at(hour)[0] for hour in position]
    means_what_it_says(
        market,
        welfare=(filled * limit).sum(),
        traded_kwh=bought.sum(),
        operator_balance=0,
        buyer_surplus=reward[filled > 0].sum(),
        seller_surplus=reward[filled < 0].sum(),
        mean_price=mean_price,
        price_volatility=np.average((price - mean_price) ** 2, weights=bought[bought > 0]) ** 0.5,
        retail_bill=((position - filled) * limit).sum(),
        self_sufficiency=1 - (position - filled).clip(0).sum() / market.record.load_kwh.sum(),
        voltage_violation_pu=max(flow.vm_pu.max() for flow in flows) - 1.02,
        overload=0,
        unsolved_periods=0,
    )
