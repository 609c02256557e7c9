"""Each fallback is brought about, and its KPI counts it. Plain play has none: see test_meanings.py."""

from dataclasses import replace

import numpy as np
import pytest

import lem_gym
from lem_gym.grid import Grid
from lem_gym.scenarios.areas import AreaScenario
from lem_gym.scenarios.consensus import ConsensusScenario
from lem_gym.testing import play

PLAIN, WITHHOLD = 0.0, np.array([0.0, -1.0])
# The buyer of area 0 takes all that the only seller has, and the buyer of area 1 must have some of it.
STARVED = AreaScenario(
    side=[-1, 1, 1], linear=[2, 20, 9], quadratic=0.1, lower=[0, 0, 4], upper=10, area=[0, 0, 1]
)
# The buyer that must be served is in the cheap area, whose buyers the paper keeps out of the exchange.
BARRED = replace(STARVED, linear=[8, 12, 1], upper=[30, 10, 10])
TOWN = ConsensusScenario(
    side=[-1, 1, -1],
    linear=[2, 14, 9],
    quadratic=[0.1, 0.3, 0],
    lower=[0, 14, 0],
    upper=[30, 20, 10],
    grid=Grid.from_lines([0, 1, 2], [1, 2, 3], 0.4, 0.1, vn_kv=0.4),
    bus=[1, 3, 3],
)
WEAK_GRID = replace(TOWN, grid=Grid.from_lines([0, 1, 2], [1, 2, 3], 1.4, 0.35, vn_kv=0.4))


@pytest.mark.parametrize(
    ("name", "options", "action", "expected"),
    [
        ("TwoStep-v0", {"scenario": BARRED}, WITHHOLD, {"withholding_ignored"}),
        ("TwoStep-v0", {"scenario": STARVED}, PLAIN, {"pooled"}),
        ("TwoStep-v0", {"scenario": BARRED, "variant": "paper"}, PLAIN, {"open_exchange"}),
        ("TwoStep-v0", {"scenario": BARRED, "reward": "marginal"}, PLAIN, {"relaxed_counterfactual"}),
        ("TwoStepNegotiation-v0", {"max_rounds": 2}, PLAIN, {"unconverged"}),
        ("TwoStepNegotiation-v0", {"scenario": STARVED}, PLAIN, {"pooled", "unconverged"}),
        ("TwoStepNegotiation-v0", {"scenario": BARRED, "variant": "paper"}, PLAIN, {"open_exchange"}),
        ("TwoStepNegotiation-v1", {"max_rounds": 2}, PLAIN, {"unconverged"}),
        ("TwoStepNegotiation-v1", {"scenario": STARVED}, PLAIN, {"pooled", "unconverged"}),
        (
            "ConsensusNegotiation-v1",
            {"scenario": TOWN, "max_rounds": 5},
            -1.0,
            {"unconverged", "withholding_ignored", "price_capped"},
        ),
        ("Consensus-v0", {}, WITHHOLD, {"withholding_ignored"}),
        ("Consensus-v0", {"protocol": "admm", "voltage": "none"}, WITHHOLD, {"withholding_ignored"}),
        (
            "Consensus-v0",
            {"protocol": "admm", "two_stage": True, "max_rounds": 60},
            PLAIN,
            {"unconverged", "redispatched"},
        ),
        ("Consensus-v0", {"scenario": TOWN, "max_markup": 20}, np.array([1.0, 0.0]), {"price_capped"}),
        ("Consensus-v0", {"scenario": WEAK_GRID, "voltage": "none"}, PLAIN, {"unsolved"}),
        ("Consensus-v0", {"scenario": TOWN, "reward": "marginal"}, PLAIN, {"relaxed_counterfactual"}),
        (
            "ConsensusNegotiation-v0",
            {"two_stage": True, "max_rounds": 60},
            PLAIN,
            {"unconverged", "redispatched"},
        ),
    ],
)
def test_a_fallback_is_counted_in_each_period_that_uses_it(name, options, action, expected):
    market = lem_gym.batch_env(f"lem/{name}", periods=2, variation=0, **options)
    play(market, lambda _: np.zeros(market.action_shape) + action)
    kpis = market.kpis()
    counted = {kpi: kpis[kpi][0] for kpi in market.fallback_kpis if kpis[kpi][0]}
    assert counted == {f"{fallback}_periods": 2 for fallback in expected}
    market.reset()
    assert not any(market.kpis()[kpi][0] for kpi in market.fallback_kpis)


@pytest.mark.parametrize("max_rounds", [130, 3000])
def test_a_protocol_that_stops_outside_the_limits_does_not_pass_the_optimum(max_rounds):
    options = {"protocol": "admm", "two_stage": True, "max_rounds": max_rounds, "periods": 1}
    market = lem_gym.batch_env("lem/Consensus-v0", 8, **options)
    cost, kpis = play(market, "truthful").cost, market.kpis()
    assert cost.max() > (0.01 if max_rounds == 130 else 0)
    assert kpis["voltage_violation_pu"].max() <= 1e-4
    assert 0.9 < kpis["efficiency"].min() <= kpis["efficiency"].max() <= 1 + 1e-9
