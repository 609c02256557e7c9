from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import baselines
from lem_gym._core.highs import Highs
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.mechanisms.network import Store, simplex
from lem_gym.scenarios.micro_market import Block, Participant
from lem_gym.scenarios.micro_market.cases import bundled_scenario
from lem_gym.testing import play
from lem_gym.training.bench import _network_peers as peers

MICRO, STORAGE = "lem/MicroMarket-v0", "lem/CommunityStorage-v0"
EXACT = {"scenario": "reference", "forecast_error": 0}
REFERENCE = bundled_scenario("reference")


def played(name, policy, markets=1, **options):
    market = lem_gym.batch_env(name, markets, **options)
    return market, play(market, policy)


def constant(*action):
    return lambda observation: np.broadcast_to(action, (*observation.shape[:2], len(action)))


@pytest.mark.parametrize(
    ("mode", "total"), [("no-market", 6996.4), ("market", 7085.7), ("market-storage", 7158.6)]
)
def test_truthful_play_gives_the_reference_totals(mode, total):
    kpis = played(MICRO, "truthful", days=1, case=mode, **EXACT)[0].kpis()
    assert kpis["welfare"][0] == pytest.approx(total, rel=2e-5)
    assert kpis["operator_balance"] == pytest.approx(kpis["rent"] + kpis["store_profit"])
    assert kpis["welfare"] == pytest.approx(
        kpis["buyer_surplus"] + kpis["seller_surplus"] + kpis["operator_balance"]
    )


@pytest.mark.skipif(not peers.HAVE_IPOPT, reason="casadi is not installed")
def test_the_optimum_is_ipopts_with_no_deviation():
    kpis = played(MICRO, "random", days=2, **EXACT)[0].kpis()
    assert kpis["optimal_welfare"][0] == pytest.approx(
        2 * peers.ipopt(peers.scenario_day("reference"))(), rel=2e-5
    )


def test_a_step_gives_what_the_whole_bid_curve_would():
    market = lem_gym.batch_env(MICRO, days=1, forecast_error=0.3)
    market.reset(seed=4)
    scenarios = market.price_forecast[0, :, None] + 0.3 * market.typical_price * np.linspace(-2, 2, 9)
    days = market.days
    quantity = market.scenario.power(market.blocks, days.profile_day[0], days.profile_period[0, 0])
    day = replace(peers.scenario_day("four-bus"), quantity=quantity, grid_price=days.price[0, 0])
    market.step(np.zeros(market.action_shape))
    assert market.totals()["welfare"][0] == pytest.approx(
        day.clear(price_scenarios=scenarios).welfare.sum(), rel=3e-5
    )


def test_the_first_producer_has_market_power_and_uses_it_at_a_cost_to_welfare():
    market, honest = played(MICRO, "truthful", 4)
    markup = np.zeros(market.action_shape)
    markup[:, 0] = 0.5
    greedy = play(market, lambda observation: markup)
    assert market.agents[0] == "producer_0"
    assert greedy.reward[:, :, 0].sum() > 1.1 * honest.reward[:, :, 0].sum()
    assert market.totals()["welfare"].sum() < played(MICRO, "truthful", 4)[0].totals()["welfare"].sum()


def test_a_marginal_reward_is_the_welfare_lost_without_the_agent():
    market, episode = played(MICRO, "truthful", days=1, reward="marginal", **EXACT)
    rest = replace(REFERENCE, participants=REFERENCE.participants[1:])
    without = played(MICRO, "truthful", days=1, scenario=rest, forecast_error=0)[0]
    lost = market.totals()["welfare"] - without.totals()["welfare"]
    assert episode.reward[0, 0, 0] == pytest.approx(lost[0], abs=0.1)


def test_a_seat_does_not_see_a_rivals_values():
    dear = replace(REFERENCE.participants[1], offers=(Block(7200, 0.03), Block(4800, 0.09)))
    other = replace(REFERENCE, participants=(REFERENCE.participants[0], dear, *REFERENCE.participants[2:]))
    first, second = (lem_gym.batch_env(MICRO, scenario=s).reset(seed=0)[0, 0] for s in (REFERENCE, other))
    assert_array_equal(first, second)


def test_with_exact_forecasts_mpp_adds_what_the_store_adds_in_the_reference_case():
    kpis = played(STORAGE, "mpp", **EXACT)[0].kpis()
    assert kpis["idle_welfare"][0] == pytest.approx(7085.7, abs=0.1)
    assert_allclose([kpis["welfare"][0], kpis["optimal_welfare"][0]], 7158.6 - 7085.7, atol=0.1)


def test_mpp_ends_where_it_began_by_its_own_plan_and_falls_short_of_foresight():
    market = lem_gym.batch_env(STORAGE, 4)
    policy, asked = baselines.make("mpp", market), []
    play(market, lambda observation: asked.append(policy(observation)) or asked[-1])
    kw = 1000.0 * np.array(asked, dtype=float)[:, :, 0, 0]
    assert_allclose(np.where(kw > 0, kw, kw / 0.85).sum(axis=0), 0.0, atol=0.01)
    kpis = market.kpis()
    assert 0.5 * kpis["optimal_welfare"].sum() < kpis["welfare"].sum() < kpis["optimal_welfare"].sum()


def test_idle_adds_nothing():
    assert not played(STORAGE, "idle", 2)[1].reward.any()


@pytest.mark.parametrize("power", [-1.0, 1.0])
def test_no_action_can_overfill_a_store_or_leave_it_short(power):
    market, episode = played(STORAGE, constant(power, 1.0), 2)
    charge = episode.observation[..., market.observation_names.index("charge")]
    assert np.abs(charge).max() == 1.0
    assert_allclose(market.charge_kwh, 500.0)


def test_the_optimum_bounds_an_unfinished_day():
    kpis = played(STORAGE, constant(-1.0, 0.0), 3, max_cycles=3)[0].kpis()
    assert (kpis["welfare"] > 0).any()
    assert (kpis["welfare"] <= kpis["optimal_welfare"] + 0.05).all()


def test_the_stores_forecast_holds_nothing_of_the_real_day():
    market, twin = (lem_gym.batch_env(STORAGE) for _ in range(2))
    for each in (market, twin):
        each.reset(seed=1)
        for _ in range(10):
            each.step(np.zeros(each.action_shape))
    twin._power[:, 10:] *= 0.5
    assert_array_equal(market.observe(), twin.observe())
    assert_array_equal(*(baselines.make("mpp", each)(each.observe()) for each in (market, twin)))


def test_several_stores_share_what_they_add():
    scenario = replace(REFERENCE, stores=(*REFERENCE.stores, Store(3, 500, 1000)))
    market, episode = played(STORAGE, "mpp", scenario=scenario, forecast_error=0)
    kpis = market.kpis()
    assert episode.reward.sum() == pytest.approx(kpis["welfare"][0])
    assert (episode.reward.sum(axis=0) > 10).all()
    assert kpis["efficiency"][0] == pytest.approx(1.0, abs=2e-3)


@pytest.mark.parametrize(("name", "options"), [(MICRO, {"days": 2}), (STORAGE, {})])
def test_the_33_bus_feeder_clears_within_limits(name, options):
    market, episode = played(name, "random", scenario="33-bus", **options)
    kpis = market.kpis()
    assert kpis["solver_failures"] == kpis["optimum_failures"] == 0
    assert kpis["voltage_violation_pu"] < 3e-5
    assert kpis["welfare"] < kpis["optimal_welfare"]
    assert not episode.cost.any()


def test_a_users_days_of_23_and_25_hours_are_played_whole():
    for start, hours in (("2024-03-30", 23), ("2024-10-26", 25)):
        index = pd.date_range(start, periods=48 + hours, freq="h", tz="Europe/Madrid")
        prices = pd.Series(0.05 + 0.03 * np.sin(np.arange(len(index)) / 3), index)
        market, episode = played(STORAGE, "random", 6, prices=prices)
        assert set(market.steps) == {24, hours}
        assert_allclose(market.charge_kwh, 500.0)
        assert_allclose(episode.reward.sum(axis=(0, 2)), market.kpis()["welfare"])
        days = played(MICRO, "truthful", prices=prices, days=2)[0]
        assert sorted(days.days.periods[0]) == sorted([24, hours])
        assert 0.99 < days.kpis()["efficiency"][0] <= 1.0


def test_half_hours_give_the_same_day():
    profiles = REFERENCE.profiles
    halves = replace(
        profiles,
        load_kwh=profiles.load_kwh.repeat(2, axis=1) / 2,
        pv_kwh=profiles.pv_kwh.repeat(2, axis=1) / 2,
        clock_hour=13 + np.arange(10)[None] / 2,
        periods=np.array([10]),
        period_hours=0.5,
    )
    price = REFERENCE.prices.price.repeat(2, axis=1)
    prices = replace(
        REFERENCE.prices, price=price, clock_hour=halves.clock_hour, periods=halves.periods, period_hours=0.5
    )
    options = {"scenario": replace(REFERENCE, profiles=halves, prices=prices), "forecast_error": 0}
    assert played(MICRO, "truthful", days=1, **options)[0].totals()["welfare"] == pytest.approx(
        7158.6, abs=0.15
    )
    assert played(STORAGE, "mpp", **options)[0].totals()["welfare"] == pytest.approx(72.9, abs=0.15)


def test_a_solver_failure_shows_in_the_kpis_with_a_safe_dispatch(monkeypatch):
    monkeypatch.setattr(simplex, "MOST_CELLS", 0)
    monkeypatch.setattr(Highs, "optimum", lambda solver, program: None)
    with pytest.warns(UserWarning, match="mpp found no plan"):
        storage = played(STORAGE, "mpp", **EXACT)[0]
    for market in (played(MICRO, "truthful", days=1, **EXACT)[0], storage):
        kpis = market.kpis()
        assert kpis["solver_failures"] > 0
        assert kpis["optimum_failures"] > 0
        assert kpis["overload"] == kpis["voltage_violation_pu"] == 0


def test_a_store_cannot_break_a_limit_that_nobody_can_mend():
    scenario = replace(REFERENCE, participants=REFERENCE.participants[2:], stores=(Store(4, 3e4, 1e5),))
    market, episode = played(STORAGE, constant(1.0, 0.0), scenario=scenario)
    assert episode.cost.max() < 1e-5
    assert market.kpis()["overload"] < 1e-3
    assert market.kpis()["traded_kwh"] > 1e4


def behind_weak_lines(*stores):
    """Bus 1 has a line of 300 kVA, and bus 2 a strong one."""
    grid = Grid.from_lines([0, 0], [1, 2], 1.0, 1.0, vn_kv=20.0, limit_mva=[0.3, 5.0])
    buyer = Participant(2, bids=(Block(50, 0.2),))
    return {"scenario": replace(REFERENCE, grid=grid, participants=(buyer,), stores=stores)}


def test_only_the_store_behind_a_weak_line_is_cut_to_what_it_carries():
    market = lem_gym.batch_env(STORAGE, **behind_weak_lines(Store(1, 1000, 3000), Store(2, 1000, 3000)))
    market.reset(seed=0)
    market.step(constant(1.0, 0.0)(np.zeros((1, 2))))
    assert_allclose(market.charge_kwh, [[300, 1000]], rtol=2e-3)
    assert market.kpis()["traded_kwh"] == pytest.approx(market.charge_kwh.sum())


@pytest.mark.parametrize(("initial_kwh", "power"), [(0, 1.0), (3000, -1.0)])
def test_a_cut_that_misses_the_final_charge_gains_nothing(initial_kwh, power):
    options = behind_weak_lines(Store(1, 1000, 3000, initial_kwh=initial_kwh))
    market = played(STORAGE, constant(power, 0.0), **options)[0]
    kpis = market.kpis()
    assert kpis["overload"] < 1e-3
    assert kpis["missed_charge_kwh"][0] == pytest.approx(abs(market.charge_kwh[0, 0] - initial_kwh))
    assert kpis["missed_charge_kwh"] > 100
    assert kpis["welfare"] < 0 <= kpis["optimal_welfare"]


def with_participant(participant):
    return replace(REFERENCE, participants=(*REFERENCE.participants, participant))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"scenario": "4-bus"}, "Unknown scenario"),
        (lambda: {"scenario": 4}, "a name .* or a MicroScenario, not int"),
        (lambda: {"prices": np.ones(24 * 4)}, "cover 4 whole day.* leaves 3 for split='train'; it needs 5"),
        (lambda: {"scenario": with_participant(Participant(9, (Block(1, 1),)))}, "consumer_3: .* bus 9"),
        (
            lambda: {"scenario": with_participant(Participant(2, (Block(-1, 1),)))},
            "Block: kw=-1",
        ),
        (lambda: {"scenario": with_participant(Participant(2))}, "number of blocks"),
        (
            lambda: {"scenario": with_participant(Participant(2, (Block(2e4, 1, firm=True),)))},
            "on day 0, period 3: at best, line 0, from bus 1 to bus 2",
        ),
        (
            lambda: {"scenario": replace(REFERENCE, stores=(Store(4, 10, 100, final_kwh=100),))},
            "store at bus 4 cannot go from 0 kWh",
        ),
    ],
)
def test_bad_scenarios_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        lem_gym.batch_env(MICRO, **options())
