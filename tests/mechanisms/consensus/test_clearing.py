import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.mechanisms import Curves, clear_consensus
from lem_gym.scenarios.consensus import drawn_ieee33_curves, ieee33

GRID, BUS, SIDE = ieee33().grid, ieee33().bus, ieee33().side
LINE = Grid.from_lines([0, 1, 2], [1, 2, 3], 0.4, 0.1, vn_kv=0.4)
THREE = Curves([-1, 1, 1], [2, 14, 16], [0.1, 0.3, 0.3], 0, [30, 12, 12])


def drawn(seed):
    return Curves(SIDE, *(field[0] for field in drawn_ieee33_curves(Draws.from_seed(seed, np.arange(1)))))


def violation(result):
    return max(0.95 - np.nanmin(result.vm_pu), np.nanmax(result.vm_pu) - 1.05, 0.0)


@pytest.fixture(scope="module")
def ac_optimum():
    oracle = runpy.run_path(Path(__file__).parents[3] / "tools" / "validate_consensus.py")["AcOptimum"]()

    def solve(curves, *limits):
        least, most = np.sort([SIDE * curves.lower, SIDE * curves.upper], axis=0)
        return oracle.welfare(curves.linear, curves.quadratic, least, most, *limits)

    return solve


@pytest.mark.parametrize("curvature", [1, 0], ids=["quadratic", "linear"])
def test_the_default_keeps_ac_limits_near_ipopts_optimum(ac_optimum, curvature):
    binding = 0
    for seed in range(15):
        curves = drawn(seed)
        curves = replace(curves, quadratic=curvature * curves.quadratic)
        binding += violation(clear_consensus(curves, GRID, BUS, "none")) > 0
        result = clear_consensus(curves, GRID, BUS)
        assert result.converged
        assert violation(result) <= 1e-8
        assert abs(SIDE @ result.quantity) < 1e-9
        assert 0.999 <= result.welfare / ac_optimum(curves) <= 1 + 1e-7
        wanted = SIDE * (curves.linear - result.price) - 2 * curves.quadratic * result.quantity
        assert (wanted[result.quantity < curves.upper - 1e-6] < 1e-3).all()
        assert (wanted[result.quantity > curves.lower + 1e-6] > -1e-3).all()
    assert binding > 10


def test_limits_are_called_unreachable_only_when_ipopt_agrees(ac_optimum):
    verdicts = []
    for seed in range(12):
        try:
            clear_consensus(drawn(seed), GRID, BUS, min_vm_pu=0.993, max_vm_pu=1.007)
            verdicts.append(True)
        except InputError as error:
            verdicts.append("unreachable" not in str(error))
        assert verdicts[-1] == np.isfinite(ac_optimum(drawn(seed), (0.993, 1.007)))
    assert 0 < sum(verdicts) < 12


def test_admm_beats_the_papers_187_rounds():
    rounds = []
    for seed in range(15):
        exact, admm = (clear_consensus(drawn(seed), GRID, BUS, "none", name) for name in ("exact", "admm"))
        assert admm.converged
        assert_allclose(admm.price, exact.price, atol=0.02)
        rounds.append(admm.rounds)
    assert np.median(rounds) < 187


def test_the_paper_protocol_follows_equations_17_to_19():
    curves = drawn(0)
    result = clear_consensus(curves, GRID, BUS, "none", "paper", max_rounds=60)
    parent = GRID.tree().parent
    linked = np.array([[parent[a] == b or parent[b] == a for b in BUS] for a in BUS])
    degree = linked.sum(axis=1)
    weights = linked / (np.maximum.outer(degree, degree) + 1)
    weights += np.diag(1 - weights.sum(axis=1))
    quantity = np.where(SIDE > 0, curves.upper, curves.lower)
    price, mismatch = curves.linear - 2 * SIDE * curves.quadratic * quantity, SIDE * quantity
    for heard in result.history.price:
        assert_allclose(heard, price, atol=1e-9)
        answer = (SIDE * (curves.linear - price) / np.maximum(2 * curves.quadratic, 1e-9)).clip(
            curves.lower, curves.upper
        )
        mismatch, quantity = weights @ mismatch + SIDE * (answer - quantity), answer
        price = weights @ price + 0.01 * mismatch
    assert (result.converged, result.rounds) == (False, 60)
    assert_allclose(result.history.mismatch[-1].sum(), result.imbalance)


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol": "admm"},
        {"protocol": "admm", "two_stage": True},
        {"protocol": "admm", "message_loss": 0.2, "link_failure": 0.1},
        {"protocol": "admm", "links": [(i, (i + step) % 32) for i in range(32) for step in (1, 7)]},
    ],
    ids=["admm", "two-stage", "lossy", "other-graph"],
)
def test_decentralised_pricing_reaches_the_constrained_optimum(ac_optimum, settings):
    assert violation(clear_consensus(drawn(1), GRID, BUS, "none")) > 0.01
    result = clear_consensus(drawn(1), GRID, BUS, **settings)
    assert result.converged
    assert violation(result) <= 1e-4
    assert abs(result.imbalance) < 0.032
    assert result.welfare == pytest.approx(ac_optimum(drawn(1)), rel=2e-3)
    assert result.history.vm_pu.shape == (result.rounds, 33)
    assert (result.first_stage_rounds > 0) == ("two_stage" in settings)


def test_the_paper_protocol_comes_near_priced_limits_and_says_that_it_has_not_reached_them(ac_optimum):
    result = clear_consensus(drawn(1), GRID, BUS, protocol="paper", max_rounds=8000)
    assert 1e-4 < violation(result) < 1e-3
    assert not result.converged
    assert result.welfare == pytest.approx(ac_optimum(drawn(1)), rel=2e-3)


@pytest.mark.parametrize("protocol", ["exact", "admm", "paper"])
def test_the_papers_voltage_rule_keeps_the_limits_at_a_cost(protocol):
    result = clear_consensus(THREE, LINE, [1, 2, 3], "paper", protocol, two_stage=True)
    assert result.converged
    assert violation(result) <= 1e-4
    assert 0.5 < result.welfare / clear_consensus(THREE, LINE, [1, 2, 3]).welfare < 1.005


@pytest.mark.parametrize("protocol", ["admm", "paper"])
@pytest.mark.parametrize("voltage", ["none", "priced"])
def test_news_of_a_private_value_travels_one_link_a_round(protocol, voltage):
    """The agent's quantity is fixed, so the grid carries no news of its value."""
    curves, far, near = drawn(0), BUS.index(32), BUS.index(17)
    other = replace(curves, linear=curves.linear + (np.arange(32) == far))
    first, second = (
        clear_consensus(each, GRID, BUS, voltage, protocol, max_rounds=40).history.price
        for each in (curves, other)
    )
    quiet_rounds = 20 if voltage == "none" else 1  # its neighbours' answers do move the voltages
    assert_array_equal(first[:quiet_rounds, near], second[:quiet_rounds, near])
    assert (first[:, near] != second[:, near]).any()


def test_a_warm_start_saves_rounds_and_leaves_its_source_alone():
    before = clear_consensus(drawn(1), GRID, BUS, "none", "admm")
    after = replace(drawn(1), linear=drawn(1).linear * 1.01)
    cold = clear_consensus(after, GRID, BUS, "none", "admm")
    warm, again = (clear_consensus(after, GRID, BUS, "none", "admm", warm_start=before) for _ in range(2))
    assert warm.rounds == again.rounds < cold.rounds
    assert_allclose(warm.price, cold.price, atol=0.02)
    with pytest.raises(InputError, match="warm_start"):
        clear_consensus(after, GRID, BUS, "none", "paper", warm_start=before)


@pytest.mark.parametrize("protocol", ["exact", "admm"])
def test_a_grid_with_a_transformer_base_load_shared_buses_and_empty_ones(protocol):
    net = pandapower.networks.create_kerber_landnetz_freileitung_1()
    far, near = net.load.bus.iloc[-1], net.load.bus.iloc[0]
    bus = [near, far, far, net.load.bus.iloc[6]]
    curves = Curves([-1, 1, 1, -1], [0.05, 0.4, 0.3, 0.2], [1e-3, 2e-3, 0, 2e-3], 0, [90, 40, 30, 20])
    grid, limits = Grid.from_pandapower(net), {"min_vm_pu": 0.92, "base_load": True}
    result = clear_consensus(curves, grid, bus, protocol=protocol, **limits)
    pandapower.create_loads(net, bus, curves.side * result.quantity / 1000)
    pandapower.runpp(net, numba=False)
    assert result.converged
    assert_allclose(result.vm_pu, net.res_bus.vm_pu, atol=1e-6)
    assert 0.92 - 1e-4 <= result.vm_pu.min() < 0.921, "the limit holds, and binds"


@pytest.mark.parametrize(("money", "power"), [(0.01, 1.0), (100.0, 1000.0)])
def test_steps_suit_other_units(money, power):
    curves = drawn(2)
    scaled = Curves(
        SIDE,
        curves.linear * money,
        curves.quadratic * money / power,
        curves.lower * power,
        curves.upper * power,
    )
    grid = GRID.with_impedance_scaled(1 / power)
    result = clear_consensus(scaled, grid, BUS, protocol="admm", max_rounds=4000)
    assert result.converged
    assert result.welfare == pytest.approx(
        money * power * clear_consensus(curves, GRID, BUS).welfare, rel=2e-3
    )


@pytest.mark.parametrize("protocol", ["exact", "admm", "paper"])
def test_fixed_quantities_and_lone_agents(protocol):
    fixed = clear_consensus(
        Curves([-1, 1], [0, 9], [0, 0.5], [3, 0], [3, 9]), LINE, [1, 2], protocol=protocol
    )
    assert_allclose([*fixed.quantity, *fixed.price], [3, 3, 6, 6], atol=0.02)
    alone = clear_consensus(Curves([1], 9, 0.5, 0, 4), LINE, [2], protocol=protocol)
    assert alone.converged
    assert alone.quantity[0] < 2e-3


def test_a_collapsed_voltage_is_not_a_result_and_pricing_avoids_it():
    heavy = replace(THREE, quadratic=0.0, upper=[900, 400, 400])
    unmanaged = clear_consensus(heavy, LINE, [1, 2, 3], "none")
    assert not unmanaged.converged
    assert np.isnan(unmanaged.vm_pu).all()
    assert clear_consensus(heavy, LINE, [1, 2, 3]).vm_pu.min() == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": Grid.from_lines([0, 1, 2, 3], [1, 2, 3, 1], 0.4, 0.1, vn_kv=0.4)}, "radial"),
        ({"grid": "case33bw"}, "must be a Grid"),
        ({"links": [(0, 1)]}, "disconnected.*agent 2"),
        ({"links": [(0, 1), (1, 3)]}, r"links\[1\]"),
        ({"curves": replace(THREE, lower=[0, 12, 12], upper=[20, 12, 12])}, "cannot balance.*24.*20"),
        ({"curves": replace(THREE, lower=[0, 12, 12])}, "unreachable.*bus 3"),
        ({"bus": [1, 2, 9]}, "9"),
        ({"bus": [1, 2]}, "a bus for each"),
        ({"min_vm_pu": 1.1}, "rising order"),
        ({"voltage": "price"}, "'priced'"),
        ({"max_round": 3}, "Did you mean 'max_rounds'"),
        ({"message_loss": 0.1}, "need messages"),
    ],
)
def test_each_fault_has_its_own_message(change, message):
    with pytest.raises(InputError, match=message):
        clear_consensus(**{"curves": THREE, "grid": LINE, "bus": [1, 2, 3]} | change)


@pytest.mark.parametrize("upper", [[1e5, 12, 12], [1e9, 12, 12], 1e6], ids=["slack", "vast", "everyone"])
@pytest.mark.parametrize(("protocol", "voltage"), [("admm", "none"), ("admm", "priced"), ("exact", "priced")])
def test_a_bound_that_never_binds_changes_nothing(upper, protocol, voltage):
    modest = clear_consensus(replace(THREE, upper=np.minimum(upper, 40)), LINE, [1, 2, 3], voltage)
    result = clear_consensus(replace(THREE, upper=upper), LINE, [1, 2, 3], voltage, protocol)
    assert result.converged
    assert abs(result.imbalance) < 0.025
    assert result.welfare == pytest.approx(modest.welfare, rel=2e-3)


def line_fed_at(vm_pu):
    return Grid.from_lines([0, 1, 2], [1, 2, 3], 0.4, 0.1, vn_kv=0.4, source_vm_pu=vm_pu)


@pytest.mark.parametrize(("source", "bus"), [(1.05, [3, 2, 1]), (0.95, [0, 2, 3])])
def test_a_grid_that_idles_on_a_limit_clears_with_no_trade(source, bus):
    result = clear_consensus(THREE, line_fed_at(source), bus)
    assert result.converged
    assert_allclose(result.quantity, 0, atol=1e-5)


def test_the_sources_own_voltage_is_no_violation():
    result = clear_consensus(THREE, line_fed_at(1.06), [0, 2, 3])
    assert result.converged
    assert result.vm_pu[1] <= 1.05
    assert result.vm_pu[3] == pytest.approx(0.95, abs=1e-4)
    with pytest.raises(InputError, match=r"unreachable.*bus 1 is"):
        clear_consensus(replace(THREE, upper=[30, 3, 3]), line_fed_at(1.06), [1, 2, 3])
