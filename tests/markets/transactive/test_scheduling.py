from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import lem_gym
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.mechanisms.ties import commitment
from lem_gym.mechanisms.ties.areas import LinearFeeder
from lem_gym.mechanisms.ties.central import solve_central
from lem_gym.scenarios.microgrids import Connection, Microgrids, Participant, Renewable, Tie, Turbine

ID = "lem/Transactive-v0"


def replayed(market):
    """Each period's dispatch, with the central LP for the same trades and commitment."""
    for day, schedule in market.schedules.items():
        before = schedule.first_running
        for period, running in enumerate(market.record.running[day].astype(float)):
            now, trade = schedule.conditions(period), market.record.energy[day, period]
            central = solve_central(
                market.system.model, [now], before, running=running[None], trade_kw=trade[None]
            )
            yield market.system.dispatcher.dispatch_one(now, before, running, trade), central
            before = running


def opened(**options):
    market = lem_gym.batch_env(ID, **options)
    market.reset(0)
    return market.plans


def delivered(plans, kw):
    return plans.deliver(np.zeros(1, dtype=np.int64), np.array([[kw]]))


def keeps_minimum_times(status, before, up, down):
    runs = [(on, len(list(run))) for on, run in groupby([before] * 24 + list(status))]
    return all(length >= (up if on else down) for on, length in runs[:-1])


@pytest.fixture(scope="module")
def evenings(played, narrow):
    return played("truthful", 5, scenario=narrow, first_hour=16, hours=6)[0]


def test_admm_matches_the_central_lp_where_voltage_limits_bind(evenings):
    at_limit = 0
    for dispatch, central in replayed(evenings):
        assert dispatch.converged
        assert dispatch.mismatch.max() < 1e-4
        assert dispatch.cost.sum() == pytest.approx(central.cost, abs=0.02)
        assert dispatch.voltage_violation_pu.max() < 0.002
        at_limit += dispatch.vm_pu.min() < 0.98
    assert at_limit >= 3


def test_the_linear_model_and_the_losses_agree_with_pandapower(evenings):
    feeder, case = evenings.system.feeder, evenings.case
    dispatch, _ = next(replayed(evenings))
    drawn = feeder.consumption @ dispatch.values * feeder.base_kw
    assert abs(drawn.sum()) < 0.5
    net = case.grid.with_base_load(drawn.real, drawn.imag).to_pandapower()
    pp.runpp(net, numba=False)
    assert_allclose(dispatch.vm_pu, net.res_bus.vm_pu, atol=1e-6)
    assert dispatch.losses_kw.sum() == pytest.approx(1000 * net.res_line.pl_mw.sum(), rel=1e-4)
    meeting = net.res_bus.loc[[case.ties[tie].from_bus for tie in feeder.lines]]
    for area in feeder.areas:
        voltage, angle, _ = (area.boundary @ dispatch.values).reshape(-1, 3).T
        own = meeting.iloc[area.slot[::3] // 3 % len(feeder.lines)]
        assert_allclose(1 + voltage, own.vm_pu, atol=1e-3)
        assert_allclose(angle, np.radians(own.va_degree), atol=1e-3)


def test_dropping_needless_limits_changes_nothing(played, narrow, evenings, monkeypatch):
    monkeypatch.setattr(LinearFeeder, "_needed", lambda self, limits, who: limits)
    full = played("truthful", 2, scenario=narrow, first_hour=16, hours=6)[0]
    assert len(full.system.feeder.areas[0].rows) > 3 * len(evenings.system.feeder.areas[0].rows)
    assert_allclose(full.totals()["welfare"], evenings.totals()["welfare"][:2], atol=0.05)


def test_commitment_is_near_the_milp_and_the_optimum_is_above_the_market(evenings):
    gaps, kpis = [], evenings.kpis()
    for day, schedule in evenings.schedules.items():
        problem = evenings.system.model, [schedule.conditions(t) for t in range(6)], schedule.first_running
        trades, running = evenings.record.energy[day], evenings.record.running[day].astype(float)
        ours = solve_central(*problem, running=running, trade_kw=trades).cost
        gaps.append((ours - solve_central(*problem, trade_kw=trades).bound) / kpis["bill"][day])
    assert min(gaps) > -1e-9
    assert np.median(gaps) < 0.02
    assert (kpis["welfare"] < kpis["optimal_welfare"]).all()
    assert (kpis["optimum_gap"][kpis["optimum_is_bound"] == 0] < 1).all()


def test_an_unfinished_search_is_labelled_as_a_bound(played, narrow):
    rough, finished = (
        played(scenario=narrow, first_hour=16, hours=6, optimum_nodes=nodes)[0].kpis()
        for nodes in (1, 10_000)
    )
    assert (rough["optimum_is_bound"], finished["optimum_is_bound"]) == (1, 0)
    assert finished["optimum_gap"] < 0.5 < rough["optimum_gap"]
    assert (
        rough["optimal_welfare"] - rough["optimum_gap"]
        < finished["optimal_welfare"]
        < rough["optimal_welfare"]
    )


def test_turbines_keep_their_minimum_times(played):
    market, _ = played("random", 2)
    switches = 0
    for day, schedule in market.schedules.items():
        statuses = zip(market.record.running[day].T, schedule.first_running > 0, strict=True)
        for turbine, (status, before) in zip(market.system.feeder.turbines, statuses, strict=True):
            assert keeps_minimum_times(status, before, turbine.min_up_hours, turbine.min_down_hours)
            switches += np.diff(status).sum()
    assert switches > 20


@pytest.mark.parametrize("seed", range(4))
def test_dynamic_programme_and_milp_match_trying_every_schedule(pair, seed):
    rng = np.random.default_rng(seed)
    up, down = rng.integers(1, 4, 2)
    turbine = Turbine(2, 80, 0.1, 30, 0, 1.0, 2.0, 0.5, up, down)
    island = Participant([1, 2], [turbine], connection=Connection(2, 200))
    prices = np.tile(rng.choice([0.0, 0.1, 0.25], 24), 4)
    everyone = [Participant([0], connection=Connection(0, 1000, 1000)), island]
    schedule = opened(**pair(participants=everyone, prices=prices, real_time_prices=prices) | {"hours": 7})
    buy = prices[:7] + 0.01

    def cost(status):
        output = np.where(buy > 0.1, 80, 30) * status
        change = np.diff(status, prepend=0)
        return (0.1 * output + buy * (100 - output) + status + 2 * (change > 0) + 0.5 * (change < 0)).sum()

    least = min(cost(np.array(s)) for s in product((0, 1), repeat=7) if keeps_minimum_times(s, 0, up, down))
    fleet = schedule.system.fleets[1]
    outlook = np.column_stack([np.full(7, 100.0), np.zeros(7), np.zeros(7), buy, buy - 0.02])
    left_out = -200 * (buy - 0.02).sum()
    assert commitment.costs_to_go(fleet, outlook)[0, fleet.rested[0]] + left_out == pytest.approx(least)
    periods = [schedule.of(0).conditions(t)._replace(purchased=np.zeros(2)) for t in range(7)]
    central = solve_central(schedule.system.model, periods, np.zeros(1), trade_kw=np.zeros((7, 1)))
    assert central.cost == pytest.approx(least, rel=2e-4)


def test_blocks_are_marginal_costs_with_the_start_up_spread_over_them(pair):
    turbines = [Turbine(2, 100, 0.1), Turbine(2, 60, 0.2, start_cost=3.0, no_load_cost=3.0)]
    everyone = [Participant([0], connection=Connection(0, 1000, 1000)), Participant([1, 2], turbines)]
    schedule = opened(**pair(participants=everyone), blocks=2)
    assert_allclose(schedule.ladders.edge[0, 1], [-60, -30, 0, 30, 60])
    assert_allclose(schedule.ladders.price[0, 1], [0.1, 0.1, 0.2 + 6 / 60, 0.2 + 6 / 60])


def test_an_overpromise_is_shed_and_then_bought_at_the_penalty(pair):
    schedule = opened(**pair(turbine=Turbine(2, 120, 0.2), ties=[Tie(0, 1, 200)]))
    shed, bought = (delivered(schedule, -kw).dispatch for kw in (50.0, 150.0))
    assert_allclose(shed.cost[0], [-50 * 0.04, 120 * 0.2 + 30 * 5], rtol=1e-6)
    assert_allclose(shed.default_kw, 0, atol=1e-6)
    assert_allclose(bought.cost[0], [-150 * 0.04, 120 * 0.2 + 130 * 5], rtol=1e-6)
    assert_allclose(bought.default_kw[0], [0, 30], atol=1e-6)


def test_a_purchase_that_cannot_be_taken_is_charged_to_the_buyer(pair):
    dispatch = delivered(opened(**pair(ties=[Tie(0, 1, 200)])), 130.0).dispatch
    assert_allclose(dispatch.cost[0], [130 * 0.06, 30 * 5], rtol=1e-6)


def test_a_line_limit_holds_and_starts_a_turbine(pair):
    turbine = Turbine(2, 150, 0.2, no_load_cost=1.0)
    island = Participant([1, 2], [turbine], connection=Connection(1, 200))
    everyone = [Participant([0], connection=Connection(0, 1000, 1000)), island]
    delivery = delivered(opened(**pair(limit_mva=0.07, participants=everyone)), 0.0)
    assert delivery.running == [1]
    assert_allclose(delivery.dispatch.short_kw, 0, atol=1e-6)
    assert delivery.dispatch.cost[0, 1] == pytest.approx(1 + 30 * 0.2 - 30 * 0.04)
    assert delivery.dispatch.overload.max() < 1e-3


def test_an_hour_without_agreement_is_flagged_and_kept_within_limits(played, narrow, evenings):
    market, _ = played("truthful", 2, scenario=narrow, first_hour=16, hours=6, max_rounds=1)
    kpis = market.record.kpis(market.steps)
    assert (kpis["converged"] == 0).all()
    assert (kpis["voltage_violation_pu"] < 0.002).all()
    assert_allclose(kpis["bill"], evenings.record.kpis(evenings.steps)["bill"][:2], rtol=0.01)


def test_a_pandapower_grid_with_a_transformer_a_switch_and_a_capacitor(played):
    net = pp.create_empty_network()
    pp.create_bus(net, 20, index=50)
    pp.create_buses(net, 5, 0.4, index=[9, 7, 5, 3, 1])
    pp.create_bus(net, 0.4, index=99, in_service=False)
    pp.create_ext_grid(net, 50)
    pp.create_transformer(net, 50, 9, "0.25 MVA 20/0.4 kV", tap_pos=-1)
    pp.create_lines(net, [9, 3, 3], [7, 5, 1], 0.25, "NAYY 4x150 SE")
    pp.create_switch(net, 7, 5, "b")
    pp.create_loads(net, [7, 3, 1], [0.04, 0.04, 0.05], q_mvar=0.01)
    pp.create_shunt(net, 3, q_mvar=-0.01)
    island = Participant([5, 3, 1], [Turbine(1, 100, 0.2, 5, 30)], [Renewable(3, 20)])
    system = Participant([50, 9, 7], connection=Connection(50, 250, 150))
    case = Microgrids(Grid.from_pandapower(net), [system, island], [Tie(5, 7, 80)], min_vm_pu=0.98)
    market, _ = played(scenario=case, first_hour=16)
    kpis = market.kpis()
    assert kpis["converged"] == 1
    assert kpis["welfare"] < kpis["optimal_welfare"]
    assert kpis["shed_kwh"] + kpis["defaulted_kwh"] > 1, "the tie's rating is more than the voltage allows"
    assert 0.975 < market.record.vm_range.min() < 0.981
    for dispatch, central in replayed(market):
        assert dispatch.cost.sum() == pytest.approx(central.cost, abs=0.01)


def test_too_many_turbine_states_are_refused(pair):
    case = pair()["scenario"]
    crowded = replace(case.participants[1], turbines=[Turbine(2, 10, 0.1, min_up_hours=5)] * 9)
    with pytest.raises(InputError, match=r"9 turbines of microgrid_1 .* limit"):
        lem_gym.batch_env(ID, scenario=replace(case, participants=[case.participants[0], crowded]))


@pytest.mark.parametrize(("later_trades", "stops"), [("none", False), ("repeated", True)])
def test_a_buyer_stops_its_turbine_only_if_it_counts_on_buying_again(played, pair, later_trades, stops):
    """Once off, the turbine stays off for two hours, and without the tie the island would then be dark."""
    turbine = Turbine(2, 150, 0.2, no_load_cost=1.0, start_cost=0.1, min_down_hours=2)
    plans = lem_gym.batch_env(ID, **pair(turbine=turbine, ties=[Tie(0, 1, 100)]), later_trades=later_trades)
    plans.reset(0)
    assert delivered(plans.plans, 100.0).running == [[0 if stops else 1]]


def test_markets_of_one_batch_play_as_they_do_alone(narrow):
    together, alone = (
        lem_gym.batch_env(ID, size, scenario=narrow, first_hour=17, hours=3) for size in (9, 1)
    )
    together.reset(0), alone.reset(0, first_market=5)
    for actions in np.random.default_rng(0).uniform(-0.3, 0.3, (3, *together.action_shape)):
        for ours, theirs in zip(together.step(actions), alone.step(actions[[5]]), strict=True):
            assert (ours[5] == theirs[0]).all()


def test_a_policy_that_saves_losses_does_not_pass_the_optimum(played, pair):
    """The MILP buys all that it can for a margin of 0.001 a kWh, and the losses cost more than that."""
    options = pair(ohm=150.0, turbine=Turbine(2, 150, 0.061), min_vm_pu=0.8)
    trading, abstaining = (played(policy, **options)[0].kpis() for policy in ("truthful", "no-trade"))
    assert trading["welfare"] < -0.1
    assert (abstaining["welfare"], abstaining["optimum_raised"]) == (0, 1)
    assert abstaining["optimal_welfare"] == pytest.approx(0, abs=1e-9)


def test_cutting_admm_short_does_not_lower_the_optimum(played):
    options = {
        "scenario": "case33bw",
        "first_hour": 17,
        "hours": 3,
        "lookahead_hours": 3,
        "forecast_error": 0.15,
    }
    cut, full = (played(seed=5, max_rounds=rounds, **options)[0].kpis() for rounds in (7, 500))
    least_bills = [kpis["no_trade_bill"] - kpis["optimal_welfare"] for kpis in (cut, full)]
    assert least_bills[0] == pytest.approx(least_bills[1])
