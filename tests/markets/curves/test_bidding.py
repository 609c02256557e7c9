from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lem_gym
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.mechanisms import Curves, clear_consensus, clear_two_step
from lem_gym.scenarios.areas import AreaScenario, table_1
from lem_gym.scenarios.consensus import ConsensusScenario, ieee33
from lem_gym.testing import play

ONCE = {"periods": 1, "variation": 0}
TOWN = ConsensusScenario(
    side=[-1, 1, -1],
    linear=[2, 14, 9],
    quadratic=[0.1, 0.3, 0],
    lower=[0, 14, 0],
    upper=[30, 20, 10],
    grid=Grid.from_lines([0, 1, 2], [1, 2, 3], 0.4, 0.1, vn_kv=0.4),
    bus=[1, 3, 3],
)


def curves_of(scenario, without=None):
    there = np.arange(len(scenario.side)) != without
    return Curves(
        scenario.side, scenario.linear, scenario.quadratic, scenario.lower * there, scenario.upper * there
    )


def test_only_prosumer_6_gains_from_a_markup_in_one_step():
    markups = np.linspace(0, 1, 201)
    market = lem_gym.batch_env("lem/TwoStep-v0", len(markups), variant="one-step", **ONCE)
    for seller in range(9):
        actions = np.zeros(market.action_shape)
        actions[:, seller, 0] = markups
        market.reset(seed=0)
        profit = market.step(actions)[1][:, seller]
        if market.agents[seller] == "prosumer_6":
            best = markups[profit.argmax()]
            assert_allclose(
                [profit[0], profit.max() - profit[0], best * market.max_markup],
                [80.24, 27.5, 0.67],
                atol=0.01,
            )
            assert 0.2 < best < 0.5
        else:
            assert profit.max() <= profit[0] + 1e-9


@pytest.mark.parametrize("variant", ["incremental", "paper", "one-step"])
def test_truthful_rewards_are_those_of_the_rule(variant):
    scenario = replace(table_1(), period_hours=0.25)
    options = {"scenario": scenario, "variant": variant, **ONCE}
    result = clear_two_step(curves_of(scenario), scenario.area, variant)
    market = lem_gym.batch_env("lem/TwoStep-v0", **options)
    surplus = curves_of(scenario).welfare(result.quantity) - result.payment
    assert_allclose(play(market, "truthful").reward[0, 0], surplus / 4, atol=1e-9)
    assert market.kpis()["optimal_welfare"][0] == pytest.approx(3694.854 / 4)
    assert market.kpis()["traded_kwh"][0] == pytest.approx(result.quantity.sum() / 8)
    marginal = play(lem_gym.batch_env("lem/TwoStep-v0", reward="marginal", **options), "truthful").reward[
        0, 0
    ]
    without = [
        clear_two_step(curves_of(scenario, agent), scenario.area, variant).welfare for agent in range(20)
    ]
    assert_allclose(marginal, (result.welfare - np.array(without)) / 4, atol=1e-9)


def test_a_negative_share_withholds_capacity():
    market = lem_gym.batch_env("lem/TwoStep-v0", **ONCE)
    actions = np.zeros(market.action_shape)
    actions[0, 1, 1], actions[0, 3, 1] = -0.25, 1.0
    play(market, lambda _: actions)
    assert_allclose(market.last_demand[0, [1, 3]], [-0.75 * 179.1, -106.41])


def test_consensus_pays_nodal_prices_and_keeps_the_congestion_rent():
    market = lem_gym.batch_env("lem/Consensus-v0", scenario=TOWN, **ONCE)
    reward = play(market, "truthful").reward[0, 0]
    result = clear_consensus(curves_of(TOWN), TOWN.grid, TOWN.bus)
    assert_allclose(
        reward, curves_of(TOWN).welfare(result.quantity) - TOWN.side * result.price * result.quantity
    )
    assert result.price[1] == pytest.approx(9, abs=1e-3)
    assert market.kpis()["operator_balance"][0] > 10


def test_unmanaged_violations_are_costs():
    market = lem_gym.batch_env("lem/Consensus-v0", scenario=TOWN, voltage="none", **ONCE)
    cost = play(market, "truthful").cost[0, 0]
    assert cost[0] == 0
    assert cost[1] == market.kpis()["voltage_violation_pu"][0] > 0.01


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lem/Consensus-v0", {}),
        ("lem/Consensus-v0", {"scenario": TOWN}),
        (
            "lem/TwoStep-v0",
            {"scenario": replace(table_1(), lower=0.6 * table_1().upper * (table_1().side > 0))},
        ),
    ],
)
def test_no_offers_can_break_the_bounds_the_limits_or_the_optimum(name, options):
    market, rng = lem_gym.batch_env(name, 24, periods=2, **options), np.random.default_rng(0)
    actions = rng.choice([-1.0, -0.9, 0.0, 1.0], market.action_shape)
    actions[0] = -1
    play(market, lambda _: actions)
    kpis = market.kpis()
    assert_allclose(market.last_demand, market.curves.within(market.last_demand), atol=1e-9)
    assert_allclose(market.last_demand.sum(axis=1), 0, atol=1e-9)
    assert (kpis["converged"] == 1).all()
    assert (kpis["welfare"] <= kpis["optimal_welfare"] + 1e-6).all()
    assert np.max(kpis.get("voltage_violation_pu", 0)) < 1e-8


def test_warm_starts_save_rounds():
    rounds = {}
    for warm in (True, False):
        options = {"protocol": "admm", "voltage": "none", "periods": 4, "variation": 0.02, "warm_start": warm}
        market = lem_gym.batch_env("lem/Consensus-v0", 4, **options)
        play(market, "truthful")
        rounds[warm] = market.kpis()["rounds"].mean()
    assert rounds[True] < 0.9 * rounds[False]
    assert abs(market.history(3).mismatch[-1, 0]) < 0.032


def test_a_generated_market_has_the_papers_mix():
    agents = lem_gym.batch_env("lem/TwoStep-v0", players=2000, areas=10).agents
    assert (agents[899], agents[-1]) == ("prosumer_899", "consumer_1099")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(table_1(), lower=70), "prosumer_5 has an upper bound below"),
        (lambda: replace(table_1(), area=[1] * 19 + ["x"]), "area of consumer_10"),
        (lambda: replace(table_1(), period_hours=0), "period_hours"),
        (
            lambda: AreaScenario(
                side=[1, -1], linear=1, quadratic=0, lower=[2, 0], upper=[2, 1], area=[0, 0]
            ),
            "balance",
        ),
        (lambda: replace(ieee33(), bus=[1] * 31), "each of 32"),
        (lambda: replace(ieee33(), grid=ieee33().grid.with_branches({"line 32": True})), "radial"),
        (
            lambda: lem_gym.batch_env("lem/Consensus-v0", scenario=replace(TOWN, links=[(0, 1)])),
            "disconnected",
        ),
        (
            lambda: lem_gym.batch_env("lem/Consensus-v0", scenario=replace(TOWN, min_vm_pu=0.999)),
            "unreachable",
        ),
        (lambda: lem_gym.batch_env("lem/Consensus-v0", scenario="ieee"), "ieee33"),
        (lambda: lem_gym.batch_env("lem/TwoStep-v0", scenario=table_1(), players=9), "not both"),
        (lambda: lem_gym.batch_env("lem/TwoStepNegotiation-v0", 10_000, max_rounds=100_000), "limit"),
    ],
)
def test_bad_scenarios_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_admm_settles_on_a_draw_that_quick_measurements_keep_swinging():
    market = lem_gym.batch_env("lem/Consensus-v0", protocol="admm", max_rounds=6000, **ONCE)
    play(market, "truthful", first_market=131)
    assert market.kpis()["converged"][0] == 1


def test_a_marginal_reward_keeps_the_limits_without_the_player():
    players = {"side": [-1, 1, -1, 1], "linear": [2, 16, 9, 14], "quadratic": 0.1, "upper": [40, 20, 20, 20]}
    scenario = ConsensusScenario(**players, lower=[0, 12, 0, 0], grid=TOWN.grid, bus=[1, 3, 3, 3])
    market = lem_gym.batch_env("lem/Consensus-v0", scenario=scenario, reward="marginal", **ONCE)
    reward = play(market, "truthful").reward[0, 0]
    without = clear_consensus(curves_of(replace(scenario, lower=0), 2), scenario.grid, scenario.bus)
    assert without.quantity[1] < 12
    assert reward[2] == pytest.approx(market.kpis()["welfare"][0] - without.welfare)
    assert reward[2] > 0


def test_a_player_without_whom_no_dispatch_keeps_the_limits_earns_all_the_welfare():
    grid = TOWN.grid.with_base_load([0, 0, 0, 8])
    scenario = replace(TOWN, lower=0, grid=grid, bus=[1, 1, 3], base_load=True)
    market = lem_gym.batch_env("lem/Consensus-v0", scenario=scenario, reward="marginal", **ONCE)
    assert play(market, "truthful").reward[0, 0, 2] == pytest.approx(market.kpis()["welfare"][0])


@pytest.mark.parametrize(
    ("name", "policy"),
    [("lem/Consensus-v0", "truthful"), ("lem/ConsensusNegotiation-v0", "dual-decomposition")],
)
def test_a_voltage_collapse_is_a_blackout(name, policy):
    grid = Grid.from_lines([0, 1, 2], [1, 2, 3], 1.4, 0.35, vn_kv=0.4)
    market = lem_gym.batch_env(name, scenario=replace(TOWN, grid=grid), voltage="none", **ONCE)
    episode, kpis = play(market, policy), market.kpis()
    assert (kpis["unsolved_periods"], kpis["voltage_violation_pu"], kpis["converged"]) == (1, 0.95, 0)
    assert_allclose(episode.cost[-1], 0.95)
    assert (episode.observation[-1, ..., market.observation_names.index("voltage")] <= -10).all()
    market.reset()
    assert market.kpis()["unsolved_periods"] == 0
