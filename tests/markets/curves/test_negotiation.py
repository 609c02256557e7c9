from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lem_gym
from lem_gym.scenarios.areas import AreaScenario, table_1
from lem_gym.testing import play

TWO_STEP, CONSENSUS = "lem/TwoStepNegotiation-v0", "lem/ConsensusNegotiation-v0"
TABLE = table_1()
MUST_RUN = replace(TABLE, lower=0.6 * TABLE.upper * (TABLE.side > 0))


def negotiated_and_direct(name, baseline, answer="relative", **options):
    market = lem_gym.batch_env(name, 3, answer=answer, **options)
    direct = lem_gym.batch_env(name.replace("Negotiation", ""), 3, periods=1, **options)
    rewards = play(market, baseline).reward.sum(axis=0), play(direct, "truthful").reward[0]
    assert market.kpis()["converged"].all()
    return market, direct, rewards


@pytest.mark.parametrize("baseline", ["dual-decomposition", "admm"])
@pytest.mark.parametrize(
    "options",
    [
        {"variation": 0},
        {"variant": "paper", "answer": "absolute"},
        {"variant": "one-step"},
        {"players": 200, "areas": 6},
        {"scenario": replace(TABLE, linear=TABLE.linear / 50, quadratic=TABLE.quadratic / 50)},
        {"scenario": replace(TABLE, area=TABLE.side.astype(int))},
    ],
    ids=["table", "paper", "one-step", "generated", "other-units", "one-sided"],
)
def test_baselines_reach_the_direct_clearing(baseline, options):
    market, direct, rewards = negotiated_and_direct(TWO_STEP, baseline, **options)
    assert_allclose(market.last_demand, direct.last_demand, atol=0.02)
    assert_allclose(*rewards, atol=0.05)


@pytest.mark.parametrize("baseline", ["dual-decomposition", "admm"])
def test_linear_curves_reach_the_direct_welfare(baseline):
    scenario = replace(TABLE, quadratic=TABLE.quadratic * (TABLE.side > 0))
    market, direct, _ = negotiated_and_direct(TWO_STEP, baseline, scenario=scenario)
    assert_allclose(market.kpis()["welfare"], direct.kpis()["welfare"], rtol=1e-3)


@pytest.mark.parametrize(("voltage", "answer"), [("priced", "relative"), ("none", "absolute")])
def test_consensus_baseline_reaches_the_direct_clearing(voltage, answer):
    market, direct, _ = negotiated_and_direct(CONSENSUS, "dual-decomposition", answer, voltage=voltage)
    assert_allclose(market.last_demand, direct.last_demand, atol=0.1)
    assert_allclose(market.kpis()["welfare"], direct.kpis()["welfare"], rtol=1e-3)


def test_history_shows_each_area_and_then_the_exchange():
    market = lem_gym.batch_env(TWO_STEP, variation=0)
    play(market, "dual-decomposition")
    price = market.history().price
    assert len(price) == market.kpis()["rounds"][0]
    last = [column[np.isfinite(column)][-1] for column in price.T]
    assert_allclose(last, [6.86649, 9.47905, 6.57946, 7.18842], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (TWO_STEP, {}),
        (TWO_STEP, {"scenario": MUST_RUN, "variant": "paper"}),
        (CONSENSUS, {}),
        (CONSENSUS, {"protocol": "paper", "voltage": "paper"}),
    ],
)
@pytest.mark.parametrize("version", ["v0", "v1"])
def test_no_answers_beat_the_optimum_or_drain_the_operator(name, options, version):
    name = name.replace("v0", version)
    market = lem_gym.batch_env(name, 16, max_rounds=12, imbalance_penalty=0, **options)
    rng = np.random.default_rng(0)
    habit = rng.choice([-1.0, 0.0, 1.0], market.action_shape)
    habit[:3] = np.array([-1.0, 0.0, 1.0])[:, None, None]
    play(market, lambda _: habit * np.where(market.steps % 12 == 11, -1, 1)[:, None, None])
    kpis = market.kpis()
    assert_allclose(market.last_demand, market.curves.within(market.last_demand), atol=1e-9)
    assert_allclose(market.last_demand.sum(axis=1), 0, atol=1e-9)
    assert (kpis["welfare"] <= kpis["optimal_welfare"] + 1e-6).all()
    assert (kpis["operator_balance"] >= -1e-9).all()
    assert kpis["converged"].mean() < 0.5


@pytest.mark.parametrize(("name", "rounds"), [(TWO_STEP, 60), (CONSENSUS, 400)])
def test_stalling_and_then_dumping_gains_little(name, rounds):
    """In market i, agent i trades its least until the last round and then its most. The last is truthful."""
    agents = lem_gym.batch_env(name).num_agents
    market = lem_gym.batch_env(name, agents + 1, max_rounds=rounds)
    clock = market.observation_names.index("round")

    def stall(observation):
        last_round = observation[:, :, clock] > 1 - 1.5 / rounds
        return (np.eye(agents + 1, agents) * np.where(last_round, 1, -1))[:, :, None]

    reward = play(market, stall, copies=agents + 1).reward.sum(axis=0)
    assert (np.diag(reward) - reward[-1]).max() < 0.1 * market.kpis()["optimal_welfare"][0]


def test_imbalance_at_the_limit_is_cut_and_fined():
    market = lem_gym.batch_env(TWO_STEP, variant="one-step", variation=0, max_rounds=1)
    play(market, lambda _: np.ones(market.action_shape))
    supply, demand = TABLE.upper[:9].sum(), TABLE.upper[9:].sum()
    kpis = market.kpis()
    assert kpis["traded_kwh"][0] == pytest.approx(demand)
    assert kpis["operator_balance"][0] == pytest.approx(0.1 * TABLE.linear.mean() * (supply - demand))
    assert kpis["converged"][0] == 0


@pytest.mark.parametrize("quadratic", [0.1, 0])
def test_a_bound_that_never_binds_sets_no_scale(quadratic):
    scenario = AreaScenario(
        side=[1, -1, 1, -1],
        linear=[14, 2, 16, 4],
        quadratic=[0.3, quadratic, 0.3, 0.2],
        lower=0,
        upper=[12, 1e6, 12, 20],
        area=[1, 1, 2, 2],
    )
    market, direct, _ = negotiated_and_direct(TWO_STEP, "dual-decomposition", scenario=scenario, variation=0)
    assert_allclose(market.last_demand, direct.last_demand, atol=0.02)
    assert market.venue.power_scale == (12 + 24 + 12 + 20) / 4
    assert max(np.abs(each.reset(seed=0)).max() for each in (market, direct)) < 3
