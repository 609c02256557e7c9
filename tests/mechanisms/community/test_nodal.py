"""Nodal prices against IPOPT and the consensus market, and the metering against pandapower."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lem_gym.grid import Grid
from lem_gym.mechanisms import Curves, clear_consensus
from lem_gym.mechanisms.community import nodal, rules
from lem_gym.mechanisms.community.demand import DemandCurves
from lem_gym.mechanisms.community.limits import PricedGrid


def declared_welfare(bids, price, limit_cost):
    net = bids.curves.at(price).sum(axis=1, keepdims=True)
    return bids.curves.worth_at(price).sum(axis=1) - bids.supplier_bill(net)[:, 0] - limit_cost


def test_the_linear_problem_has_no_duality_gap(random_bids):
    """On the real feeder, where many parallel rows bind and some are exceeded at their price."""
    bids = random_bids(120, scenario="1-LV-rural2")
    rows = nodal.new_rows(bids.grid, bids.feed_in, bids.retail)
    found = nodal.linear_prices(bids.curves, rows)
    assert found.converged.all()
    assert ((rows.lowest - 1e-12 <= rows.multiplier) & (rows.multiplier <= rows.highest + 1e-12)).all()
    assert_allclose(found.price, rows.multiplier @ rows.effect, atol=1e-9)
    energy = bids.curves.at(found.price)
    exceeded = (energy @ bids.grid.effect.T - bids.grid.allowed).clip(0)
    primal = declared_welfare(bids, found.price, exceeded @ bids.grid.price)
    dual = (bids.curves.worth_at(found.price) - found.price * energy).sum(axis=1)
    assert_allclose(primal, dual + (rows.multiplier * rows.allowed).sum(axis=1), atol=1e-5)
    assert (exceeded > 0.1).any()
    assert ((rows.multiplier[:, 1:] > 0).sum(axis=1) > 3).any()


def test_nodal_is_close_to_ipopt_on_the_full_ac_problem(random_bids):
    casadi = pytest.importorskip("casadi")
    bids = random_bids(12)
    grid, position, curves = bids.grid.grid, bids.grid.position, bids.curves
    base_ohm = 0.4**2 * 1000  # for powers in kW
    admittance, start, end = base_ohm / grid.impedance_ohm, grid.from_position, grid.to_position
    rating_kw = grid.to_limit_ka * 3**0.5 * 400
    price = rules.nodal(bids).price
    ours = declared_welfare(bids, price, bids.grid.meter(curves.at(price)).cost)
    free = rules.uniform(bids).price
    unmanaged = declared_welfare(bids, free, bids.grid.meter(curves.at(free)).cost)

    best = []
    for market in range(len(price)):
        problem = casadi.Opti()
        take, real, imag = problem.variable(3, 8), problem.variable(10), problem.variable(10)
        bought, sold, over, outside = (
            problem.variable(),
            problem.variable(),
            problem.variable(9),
            problem.variable(8),
        )
        high, width = curves.high[market], (curves.high - curves.low)[market]
        height = curves.slope[market] * width
        problem.subject_to(problem.bounded(0, casadi.vec(take), 1))
        problem.subject_to(casadi.vertcat(bought, sold, over, outside) >= 0)
        energy = curves.fixed[market] + casadi.sum1(take * height).T
        problem.subject_to([bought - sold == casadi.sum1(energy), real[0] == 1, imag[0] == 0])
        inflow = [[0, 0] for _ in range(10)]
        for line, (a, b, y) in enumerate(zip(start.tolist(), end.tolist(), admittance, strict=True)):
            drop = real[a] - real[b], imag[a] - imag[b]
            current = y.real * drop[0] - y.imag * drop[1], y.real * drop[1] + y.imag * drop[0]
            problem.subject_to(current[0] ** 2 + current[1] ** 2 <= (rating_kw[line] + over[line]) ** 2)
            for part in (0, 1):
                inflow[a][part] -= current[part]
                inflow[b][part] += current[part]
        for bus in range(1, 10):
            demand = sum(energy[home] for home in np.flatnonzero(position == bus).tolist())
            problem.subject_to(real[bus] * inflow[bus][0] + imag[bus] * inflow[bus][1] == demand)
            problem.subject_to(imag[bus] * inflow[bus][0] - real[bus] * inflow[bus][1] == 0)
        vm = casadi.sqrt(real**2 + imag**2)[position.tolist()]
        problem.subject_to([vm <= 1.05 + outside, vm >= 0.95 - outside])
        worth = casadi.sum2(casadi.sum1(take * height * (high - take * width / 2)))
        cost = bids.retail[market] * bought - bids.feed_in[market] * sold
        cost += 0.5 * casadi.sum1(over) + 50 * casadi.sum1(outside)
        problem.minimize(cost - worth)
        problem.set_initial(real, 1)
        problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
        best.append(problem.solve().value(worth - cost))

    assert (ours <= np.array(best) + 1e-4).all()
    assert (np.array(best) - unmanaged > 1).sum() >= 3
    # Nodal prices leave out marginal losses, and keep a small margin.
    assert (best - ours).sum() < 0.01 * (best - unmanaged).sum()


def test_nodal_agrees_with_consensus_where_a_voltage_limit_binds(random_bids):
    grid = Grid.from_lines([0, 1, 2, 3], [1, 2, 3, 4], r_ohm=0.12, x_ohm=0.03, vn_kv=0.4)
    bus, side = np.arange(1, 5), np.array([-1.0, -1.0, 1.0, 1.0])
    linear, quadratic, most = np.array([0.02, 0.05, 0.4, 0.5]), np.full(4, 0.004), np.full(4, 60.0)
    players = Curves(side=side, linear=linear, quadratic=quadratic, lower=0 * most, upper=most)
    theirs = clear_consensus(players, grid, bus)
    assert theirs.vm_pu.min() == pytest.approx(0.95, abs=1e-3)

    high = np.where(side > 0, linear, linear + 2 * quadratic * most)
    ramp = (array[None, None] for array in (high - 2 * quadratic * most, high, 0.5 / quadratic))
    curves = DemandCurves(np.minimum(side * most, 0)[None], *ramp)
    priced = PricedGrid(
        grid, bus, period_hours=1.0, vm_limits_pu=(0.95, 1.05), overload_price=0, voltage_price=1e4
    )
    found = nodal.nodal_prices(curves, priced, feed_in=np.array([-5.0]), retail=np.array([5.0]))
    assert_allclose(curves.at(found.price)[0], side * theirs.quantity, rtol=0.02)
    assert_allclose(found.price[0], theirs.price, atol=0.005)


def test_nodal_is_uniform_until_a_limit_binds_and_then_keeps_it(random_bids):
    bids = random_bids(80)
    free, managed = rules.uniform(bids), rules.nodal(bids)
    before, after = (bids.grid.meter(clearing.energy_kwh).cost for clearing in (free, managed))
    assert managed.converged.all()
    assert 10 < (before == 0).sum() < 70
    assert_allclose(managed.energy_kwh[before == 0], free.energy_kwh[before == 0], atol=1e-5)
    assert (after <= before).all()
    assert ((after == 0) & (before > 0)).sum() > 10


def test_the_metering_is_that_of_pandapower(random_bids):
    pandapower = pytest.importorskip("pandapower")
    priced = random_bids(1, scenario="1-LV-rural2", period_minutes=15).grid
    kw = np.random.default_rng(0).uniform(0, 9, 93)
    net = priced.grid.to_pandapower()
    pandapower.create_loads(net, priced.grid.bus[priced.position], p_mw=kw / 1000)
    pandapower.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    vm_pu = net.res_bus.vm_pu[priced.grid.bus[priced.position]].to_numpy()
    line_kw = (net.res_line.loading_percent / 100 - 1).clip(0).sum() * 3**0.5 * 0.4 * 270
    overload_kwh = (line_kw + (net.res_trafo.loading_percent.iloc[0] / 100 - 1) * 250) / 4
    outside = (0.95 - vm_pu).clip(0).sum() / 4

    ours = priced.meter(kw[None] / 4)
    assert line_kw > 0
    assert_allclose(ours.vm_pu[0], vm_pu, atol=1e-6)
    assert_allclose(ours.overload_kwh, overload_kwh, rtol=1e-4)
    assert_allclose(ours.cost, 0.5 * overload_kwh + 50 * outside, rtol=1e-4)
    assert_allclose(ours.losses_kwh, 250 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), rtol=1e-4)


def test_a_flow_without_a_solution_is_still_charged(random_bids):
    metered = random_bids(1).grid.meter(np.array([[4.0], [100.0]]).repeat(8, axis=1))
    assert metered.solved.tolist() == [True, False]
    assert metered.overload_kwh[1] > 800 - 24
    assert metered.cost[1] > metered.cost[0] > 0
