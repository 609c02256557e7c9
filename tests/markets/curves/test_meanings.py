"""Each feature and KPI holds what its name says. A golden file would preserve a mislabelled one."""

import numpy as np
import pytest

import lem_gym
from lem_gym.grid import Grid
from lem_gym.mechanisms import Curves, clear_consensus, clear_two_step
from lem_gym.scenarios.areas import AreaScenario
from lem_gym.scenarios.consensus import ConsensusScenario

SIDE, LINEAR = np.array([-1.0, 1, 1, -1, 1]), np.array([2.0, 14, 16, 5, 12])
QUADRATIC, LOWER, UPPER = (
    np.array([0.1, 0.3, 0.4, 0.2, 0.5]),
    np.array([0, 1.0, 0, 0, 0]),
    np.array([20.0, 12, 14, 10, 9]),
)
PLAYERS = {"side": SIDE, "linear": LINEAR, "quadratic": QUADRATIC, "lower": LOWER, "upper": UPPER}
PRICE, POWER = LINEAR.mean(), UPPER.mean()
AREA, BUS = np.array([0, 0, 1, 1, 1]), [1, 2, 3, 2, 3]
GRID = Grid.from_lines([0, 1, 2], [1, 2, 3], r_ohm=0.4, x_ohm=0.1, vn_kv=0.4, limit_mva=0.01)
IN_AREAS = {"scenario": AreaScenario(**PLAYERS, area=AREA.tolist()), "variation": 0, "periods": 4}
ON_FEEDER = {"scenario": ConsensusScenario(**PLAYERS, grid=GRID, bus=BUS), "variation": 0, "periods": 4}
OWN = {
    "side": SIDE,
    "linear": LINEAR / PRICE - 1,
    "curvature": QUADRATIC * POWER / PRICE,
    "lower": LOWER / POWER,
    "upper": UPPER / POWER - 1,
}


def after(steps, env_id, **options):
    market = lem_gym.batch_env(env_id, **options)
    observation = market.reset(0)
    for _ in range(steps):
        observation = market.step(np.zeros(market.action_shape))[0]
    return market, observation


def margin(quantity, price):
    return (SIDE * (LINEAR - price) - 2 * QUADRATIC * quantity) / PRICE


def bidders_features(quantity, price):
    return OWN | {
        "time": 1 / 4,
        "last_price": price / PRICE - 1,
        "last_quantity": quantity / POWER,
        "first_margin": margin(LOWER, price),
        "last_margin": margin(UPPER, price),
    }


def trade_kpis(quantity, payment):
    surplus, buys = Curves(**PLAYERS).welfare(quantity) - payment, SIDE > 0
    return {
        "welfare": (surplus + payment).sum(),
        "traded_kwh": quantity[buys].sum(),
        "operator_balance": payment.sum(),
        "buyer_surplus": surplus[buys].sum(),
        "seller_surplus": surplus[~buys].sum(),
        "mean_price": payment[buys].sum() / quantity[buys].sum(),
        "price_volatility": 0,
        "converged": 1,
    }


def no_fallbacks(market):
    """test_fallbacks.py brings about each of them."""
    return dict.fromkeys(market.fallback_kpis, 0)


def feeder_features(vm_pu):
    return {"voltage": (vm_pu[BUS] - 1) / 0.05, "distance": np.array(BUS) / 3}


def test_two_step(means_what_it_says):
    market, observation = after(1, "lem/TwoStep-v0", **IN_AREAS)
    result = clear_two_step(Curves(**PLAYERS), AREA)
    means_what_it_says(
        market,
        observation,
        **bidders_features(result.quantity, result.area_price[AREA]),
        area_size=np.bincount(AREA)[AREA] / 5,
        last_exchange_price=result.exchange_price / PRICE - 1,
    )
    means_what_it_says(
        market, **trade_kpis(result.quantity, result.payment), **no_fallbacks(market), rounds=2
    )


def test_consensus(means_what_it_says):
    market, observation = after(1, "lem/Consensus-v0", **ON_FEEDER, voltage="none")
    result = clear_consensus(Curves(**PLAYERS), GRID, BUS, voltage="none")
    flow = GRID.power_flow(np.bincount(BUS, SIDE * result.quantity))
    assert min(flow.overload, 0.95 - flow.vm_pu.min()) > 0
    seen = bidders_features(result.quantity, result.price) | feeder_features(flow.vm_pu)
    means_what_it_says(market, observation, **seen)
    means_what_it_says(
        market,
        **trade_kpis(result.quantity, SIDE * result.quantity * result.price),
        rounds=1,
        voltage_violation_pu=0.95 - flow.vm_pu.min(),
        overload=flow.loading.max() - 1,
        losses_kwh=flow.import_kw,
        **no_fallbacks(market),
    )


def negotiators_features(heard):
    last, price, damping = np.abs(heard.last_answer[0]), heard.price[0], heard.damping[0]
    wanted = ((SIDE * (LINEAR - price) + damping * last) / (2 * QUADRATIC + damping)).clip(LOWER, UPPER)
    return OWN | {
        "time": 0,
        "price": price / PRICE - 1,
        "margin": margin(last, price),
        "wanted": 2 * (wanted - LOWER) / (UPPER - LOWER) - 1,
        "last_answer": last / POWER,
    }


def test_two_step_negotiation(means_what_it_says):
    market, observation = after(3, "lem/TwoStepNegotiation-v0", **IN_AREAS, max_rounds=100)
    heard = market.announcement()
    means_what_it_says(
        market,
        observation,
        **negotiators_features(heard),
        mismatch=(np.bincount(AREA, heard.last_answer[0]) / np.bincount(AREA))[AREA] / POWER,
        price_step=np.log10(heard.step[0] * POWER / PRICE) / 3,
        round=3 / 100,
        in_exchange=0,
        waiting=0,
        area_quantity=0,
        area_size=np.bincount(AREA)[AREA] / 5,
        last_exchange_price=0,
    )
    names, waited = market.observation_names, set()
    while not observation[0, 0, names.index("in_exchange")]:
        waited.add(tuple(observation[0, :, names.index("waiting")]))
        observation = market.step(np.zeros(market.action_shape))[0]
    assert len(waited) == 2
    assert waited < {(0, 0, 0, 0, 0), (1, 1, 0, 0, 0), (0, 0, 1, 1, 1)}
    first_step = clear_two_step(Curves(**PLAYERS), AREA).area_quantity
    assert observation[0, :, names.index("area_quantity")] == pytest.approx(first_step / POWER, abs=1e-3)


def test_consensus_negotiation(means_what_it_says):
    market, observation = after(3, "lem/ConsensusNegotiation-v0", **ON_FEEDER, max_rounds=100)
    heard = market.announcement()
    assert heard.mismatch.sum() == pytest.approx(heard.last_answer.sum())
    means_what_it_says(
        market,
        observation,
        **negotiators_features(heard),
        **feeder_features(GRID.power_flow(np.bincount(BUS, heard.last_answer[0])).vm_pu),
        mismatch=heard.mismatch[0] / POWER,
        damping=np.log1p(heard.damping[0] * POWER / PRICE),
        round=3 / 100,
    )


def test_a_larger_alpha_brings_the_voltage_within_its_limits_sooner():
    def violation_after_ten_rounds(alpha):
        result = clear_consensus(Curves(**PLAYERS), GRID, BUS, voltage="paper", alpha=alpha, max_rounds=10)
        return 0.95 - result.vm_pu.min()

    assert violation_after_ten_rounds(0.01) > violation_after_ten_rounds(0.05) > 0
