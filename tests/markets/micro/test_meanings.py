"""Each feature and KPI holds what its name says. A golden file would preserve a mislabelled one.

The case can be worked out by hand: a plant and a load behind a line of 100 kW with next to no losses.
"""

import numpy as np

import lem_gym
from lem_gym.grid import Grid
from lem_gym.scenarios.micro_market import Block, MicroScenario, Participant, PriceSeries, Profiles, Store

PRICE, SUN = np.array([0.04, 0.02, 0.10, 0.06, 0.08]), np.array([0.1, 1.0, 0.25, 0.0, 0.2])
TYPICAL, OFFERED, LOAD, LINE, COST, WORTH = PRICE.mean(), 200 * SUN, 40.0, 100.0, 0.01, 0.2
SOLD = np.minimum(OFFERED, LOAD + LINE)
LOCAL_PRICE = np.where(SOLD < OFFERED, COST, PRICE)
STRESS = np.maximum(np.abs(OFFERED - LOAD) / LINE - 1, -1.0)
WELFARE = (WORTH * LOAD - COST * SOLD - PRICE * (LOAD - SOLD)).sum()
NO_FAULT = dict.fromkeys(
    ("voltage_violation_pu", "overload", "solver_failures", "optimum_failures", "infeasible_periods"), 0
)


def market_of(env_id, **options):
    clock, periods, first = np.arange(5.0)[None], np.array([5]), np.array([0])
    scenario = MicroScenario(
        Grid.from_lines([0], [1], 1e-3, 1e-3, vn_kv=10, limit_mva=LINE / 1000),
        (Participant(1, offers=(Block(200, COST),)), Participant(1, bids=(Block(LOAD, WORTH),))),
        Profiles(np.ones((1, 5, 1)), SUN.reshape(1, 5, 1), clock, periods, first, 1.0),
        (Store(1, power_kw=10, capacity_kwh=30, efficiency=0.8, initial_kwh=6),),
        PriceSeries(PRICE[None], clock, periods, first, 1.0),
    )
    market = lem_gym.batch_env(env_id, scenario=scenario, forecast_error=0, **options)
    market.reset(0)
    return market


def test_the_day_ahead_market(means_what_it_says):
    market = market_of("lem/MicroMarket-v0", days=4, case="market")
    observation = market.step(np.zeros(market.action_shape))[0]

    def each(values, plant=OFFERED):
        """The plant's and the load's means, weighted by their energy."""
        return np.array([np.average(values, weights=plant), values.mean()])

    means_what_it_says(
        market,
        observation,
        side_0=np.array([-1, 1]),
        value_0=np.tanh(np.array([COST, WORTH]) / TYPICAL / 2),
        offered=np.array([SUN.mean(), 0]),
        bid=np.array([0, 1]),
        price_forecast=0,
        own_price_forecast=each(PRICE) / TYPICAL - 1,
        price_spread=np.ptp(PRICE) / TYPICAL - 1,
        peak_stress=np.tanh(3 * STRESS.max()),
        own_congested_share=each(STRESS > 0),
        congested_price=PRICE[1] / TYPICAL,
        last_price=each(LOCAL_PRICE, SOLD) / TYPICAL,
        last_price_gap=each(LOCAL_PRICE - PRICE, SOLD) / TYPICAL,
        last_fill=np.array([SOLD.sum() / OFFERED.sum(), 1]),
        progress=1 / 4,
    )
    rent = (PRICE[1] - COST) * LINE
    means_what_it_says(
        market,
        **NO_FAULT,
        welfare=WELFARE,
        traded_kwh=5 * LOAD,
        operator_balance=rent,
        buyer_surplus=(WORTH - LOCAL_PRICE).sum() * LOAD,
        seller_surplus=(LOCAL_PRICE - COST) @ SOLD,
        rent=rent,
        store_profit=0,
        deviation_cost=0,
        wholesale_bill=PRICE @ (LOAD - SOLD),
        curtailed_kwh=(OFFERED - SOLD).sum(),
        losses_kwh=((LOAD - SOLD) ** 2).sum() * 1e-3 / 10**2 / 1000,
        mean_price=LOCAL_PRICE.mean(),
        price_volatility=LOCAL_PRICE.std(),
        self_sufficiency=np.minimum(SOLD, LOAD).mean() / LOAD,
    )


def test_community_storage(means_what_it_says):
    market = market_of("lem/CommunityStorage-v0")
    local = LOCAL_PRICE / TYPICAL
    means_what_it_says(
        market,
        market.observe(),
        charge=2 * 6 / 30 - 1,
        imbalance=0,
        duration=np.tanh(3 / 6),
        progress=-1,
        grid_price=PRICE[0] / TYPICAL - 1,
        local_price=local[0] - 1,
        change_1h=np.tanh(3 * (local[1] - local[0])),
        change_2h=np.tanh(3 * (local[2] - local[0])),
        change_4h=np.tanh(3 * (local[4] - local[0])),
        rise_ahead=local[2] - local[0],
        fall_ahead=local[1] - local[0],
        dearer_hours=2 * 3 / 6 - 1,
        cheaper_hours=2 * 1 / 6 - 1,
        stress=np.tanh(3 * STRESS[0]),
        stress_ahead=np.tanh(3 * STRESS[1]),
    )
    for power in (0, 1, -0.8, 0, 0):  # take 10 kWh that would be curtailed, and sell 8 in the dearest hour
        market.step(np.array([[[power, 0.0]]]))
    deviation_cost = 8 * 0.15 * PRICE[2]
    means_what_it_says(
        market,
        **NO_FAULT,
        welfare=8 * PRICE[2] - deviation_cost - 10 * COST,
        traded_kwh=18,
        operator_balance=0,
        idle_welfare=WELFARE,
        deviation_cost=deviation_cost,
        discharged_kwh=8,
        cut_periods=0,
        missed_charge_kwh=0,
    )
