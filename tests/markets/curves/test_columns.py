"""A trace's columns explain each payment, and asking for them changes nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym

GAMES = [
    ("lem/TwoStep-v0", {}),
    ("lem/TwoStep-v0", {"variant": "one-step"}),
    ("lem/TwoStepNegotiation-v0", {"max_rounds": 9}),
    ("lem/TwoStepNegotiation-v0", {"max_rounds": 9, "variant": "one-step"}),
    ("lem/TwoStepNegotiation-v1", {"max_rounds": 9}),
    ("lem/Consensus-v0", {}),
    ("lem/ConsensusNegotiation-v1", {"max_rounds": 9}),
    ("lem/ConsensusNegotiation-v0", {"max_rounds": 9}),
]


@pytest.mark.parametrize(("name", "options"), GAMES)
def test_columns_explain_the_payments(name, options):
    market, untraced = (lem_gym.batch_env(name, 2, periods=2, **options) for _ in range(2))
    market.itemised = True
    market.reset(0), untraced.reset(0)
    rng, steps = np.random.default_rng(0), []
    while not market.done.all():
        actions = rng.uniform(-0.2, 0.2, market.action_shape)
        steps.append(market.step_outcome(actions))
        assert_array_equal(steps[-1].surplus, untraced.step(actions)[1])
    for step in steps:  # read afterwards, so a column that is a view of the market's state would show
        columns = {"fee": 0, "exchange_kwh": 0, "exchange_price": 0} | step.columns
        local = columns["price"] * (step.energy_kwh - columns["exchange_kwh"])
        exchanged = columns["exchange_price"] * columns["exchange_kwh"]
        assert_allclose(step.payment, local + exchanged + columns["fee"], atol=1e-9)
        assert step.columns.keys() == steps[0].columns.keys()
    totals = market.totals()
    assert_allclose(sum(step.payment for step in steps).sum(axis=1), totals["operator_balance"], atol=1e-9)
    assert_allclose(sum(step.energy_kwh.clip(0) for step in steps).sum(axis=1), totals["traded_kwh"])
    assert [step.columns["period"][0, 0] for step in (steps[0], steps[-1])] == [0, 1]


def test_a_negotiation_shows_each_round():
    market = lem_gym.batch_env("lem/ConsensusNegotiation-v0")
    market.itemised = True
    market.reset(0)
    announced = market.announcement().price.copy()
    columns = market.step_outcome(np.zeros(market.action_shape)).columns
    scenario, answer = market.venue.scenario, market.announcement().last_answer
    flow = scenario.grid.power_flow(np.bincount(scenario.bus, answer[0]))
    assert_array_equal(columns["announced_price"], announced)
    assert_array_equal(columns["answer_kw"], answer)
    assert_array_equal(columns["bus"], scenario.bus)
    assert market.market_grid() == (scenario.grid, 0.95, 1.05)
    assert_allclose(columns["voltage_pu"][0], flow.vm_pu[list(scenario.bus)], atol=1e-6)
