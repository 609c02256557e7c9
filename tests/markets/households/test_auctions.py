import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linprog

import lem_gym
from lem_gym import InputError, baselines
from lem_gym.markets.households.homes import Batteries
from lem_gym.markets.households.optimum import _joint_saving
from lem_gym.mechanisms import clear_call
from lem_gym.testing import play

CDA, CALL = AUCTIONS = ("lem/CDA-v0", "lem/CallAuction-v0")


def advance_to_noon(market, seed=0):
    observation = market.reset(seed)
    for _ in range(12 * market.rounds):
        observation = market.step(np.zeros(market.action_shape))[0]
    assert market.now.is_open.any()
    return observation


def feature(market, observation, name):
    return observation[..., market.observation_names.index(name)]


def test_the_default_community_is_the_papers():
    agents = lem_gym.parallel_env(CDA).possible_agents
    assert agents == [f"prosumer_{n}" for n in range(37)] + [f"consumer_{n}" for n in range(63)]


@pytest.mark.parametrize("battery", ["hems", "reserve"])
def test_the_optimum_equals_an_lp_and_truthful_call_bids_reach_it(battery):
    market = lem_gym.batch_env(CALL, 2, homes=20, battery=battery)
    play(market, "truthful")
    day, kpis = market.schedule, market.kpis()
    for index in range(2):
        best = 0.0
        for period, position in enumerate(day.net_load[index] + day.battery_plan[index]):
            value = np.where(position > 0, day.retail[index, period], day.feed_in[index, period])
            bounds = np.column_stack([np.minimum(position, 0), np.maximum(position, 0)])
            best -= linprog(-value, A_eq=np.ones((1, 20)), b_eq=[0], bounds=bounds).fun
        assert kpis["optimal_welfare"][index] == pytest.approx(best)
    assert kpis["welfare"].sum() > 1
    assert_allclose(kpis["efficiency"], 1)


@pytest.mark.parametrize("auction", AUCTIONS)
@pytest.mark.parametrize("battery", ["hems", "agent"])
def test_welfare_is_what_the_community_saves_on_its_bills(auction, battery):
    market = lem_gym.batch_env(auction, 2, homes=5, battery=battery)
    play(market, "random")
    day, kpis = market.schedule, market.kpis()
    alone = day.net_load + day.battery_plan
    bill_alone = (alone * np.where(alone > 0, day.retail, day.feed_in)).sum(axis=(1, 2))
    assert_allclose(kpis["welfare"], bill_alone - kpis["retail_bill"], atol=1e-7)
    assert kpis["traded_kwh"].sum() > 0


@pytest.mark.parametrize("battery", ["hems", "reserve", "agent"])
def test_a_battery_stays_within_its_limits_and_loses_energy_once(battery):
    market = lem_gym.batch_env(
        CALL, 8, homes=6, battery=battery, battery_kwh=4, battery_kw=1.5, battery_efficiency=0.81
    )
    rng = np.random.default_rng(0)
    market.reset(0)
    assert not market.now.charge.any()
    peak = 0
    for period in range(24):
        before, planned = market.now.charge.copy(), market.now.flow.copy()
        market.step(rng.choice([-1, -0.3, 0, 0.5, 1], market.action_shape))
        change = market.now.charge - before
        flow = np.where(change > 0, change / 0.9, change * 0.9)
        assert np.abs(flow).max() <= 1.5 + 1e-9
        assert 0 <= market.now.charge.min() <= market.now.charge.max() <= 4
        assert not flow[:, 2:].any()  # consumers
        if battery != "agent":
            assert_allclose(flow, planned, atol=1e-9)
            assert_allclose(flow, market.schedule.battery_plan[:, period], atol=1e-9)
        peak = max(peak, market.now.charge.max())
    assert peak > 3


def test_a_zero_battery_action_follows_the_hems():
    by_hems, by_agent = (
        play(lem_gym.batch_env(CDA, 2, homes=8, battery=mode), "zip") for mode in ("hems", "agent")
    )
    assert_allclose(by_agent.reward, by_hems.reward, atol=1e-9)


def test_reserves_carry_trade_into_the_evening():
    evening = {}
    for battery in ("hems", "reserve"):
        market = lem_gym.batch_env(CALL, 16, battery=battery)
        play(market, "truthful")
        evening[battery] = market.record.by_period()[:, 18:20, 0].sum()
    assert evening["reserve"] > 2 * evening["hems"]


@pytest.mark.parametrize("seed", range(4))
def test_the_joint_optimum_equals_a_search_over_schedules(seed):
    """With whole kWh and no losses, some best schedule moves whole kWh."""
    rng = np.random.default_rng(seed)
    net_load = rng.integers(-2, 3, (3, 3)).astype(float)
    retail, feed_in = rng.uniform(0.2, 0.6, (3, 3)), rng.uniform(0.05, 0.15, (3, 3))
    charges = itertools.product(range(3), repeat=3)
    plans = [np.diff(charge, prepend=0) for charge in charges]
    best = np.inf
    for first, second in itertools.product(plans, repeat=2):
        position = net_load + np.column_stack([first, second, np.zeros(3)])
        value = np.where(position > 0, retail, feed_in)
        best = min(
            best,
            (position * value).sum() - sum(clear_call(*h).welfare for h in zip(value, position, strict=True)),
        )
    batteries = Batteries(np.array([2.0, 2, 0]), np.array([2.0, 2, 0]), np.ones(3))
    assert _joint_saving(0.0, net_load, retail, feed_in, batteries) == pytest.approx((-best, -best), abs=1e-6)


def test_vcg_pays_each_home_its_marginal_contribution():
    vcg, marginal = (
        lem_gym.batch_env(CALL, 3, homes=15, pricing="vcg", reward=r) for r in ("individual", "marginal")
    )
    assert_allclose(play(vcg, "truthful").reward, play(marginal, "truthful").reward, atol=1e-9)
    assert vcg.kpis()["operator_balance"].sum() < 0


@pytest.mark.parametrize("auction", AUCTIONS)
def test_the_marginal_reward_equals_welfare_lost_when_a_home_stays_out(auction):
    market = lem_gym.batch_env(auction, 2, homes=8, reward="marginal")
    quotes = np.random.default_rng(0).uniform(-0.1, 0.3, market.action_shape)
    marginal = play(market, lambda _: quotes).reward.sum(axis=0)
    welfare = market.totals()["welfare"]
    assert np.abs(marginal).max() > 0.1
    for home in range(8):
        without = quotes.copy()
        without[:, home, 1] = -1
        play(market, lambda _, without=without: without)
        assert_allclose(marginal[:, home], welfare - market.totals()["welfare"], atol=1e-9)


def test_the_call_auction_announces_its_price_or_each_sides_best_quote():
    market = lem_gym.batch_env(CALL, 16, homes=10)
    for margin in (0.0, 1.0):  # at 1, buyers bid the floor and sellers ask the cap
        advance_to_noon(market)
        is_open, position = market.now.is_open.copy(), market.now.position.copy()
        band = np.column_stack([market.schedule.price_floor[:, 12], market.schedule.price_cap[:, 12]])
        market.step(np.full(market.action_shape, margin))
        tape = market.trader_view().tape
        sides = np.column_stack([position.clip(min=0).sum(axis=1), position.clip(max=0).sum(axis=1)])
        assert_allclose(tape.quantity, sides * is_open[:, None])
        assert_allclose(tape.traded.T, [np.abs(sides).min(axis=1) * (margin == 0)] * 2)
        expected = band if margin else np.tile(market.last_price[:, None], 2)
        assert_allclose(tape.price[is_open], expected[is_open])


def test_arrivals_are_poisson_and_do_not_depend_on_the_quotes():
    market = lem_gym.batch_env(CDA, 40, rounds=4, reward="marginal")  # which keeps the orders
    arrivals = []
    for margin in (0.0, 0.7):
        advance_to_noon(market)
        for _ in range(3):
            market.step(np.full(market.action_shape, margin))
        arrivals.append(market._orders.trader[market.now.is_open, :300].copy())
    assert_array_equal(*arrivals)
    counts = np.concatenate([np.bincount(row, minlength=100) for row in arrivals[0]])
    expected = np.append(stats.poisson.pmf(range(7), 3), stats.poisson.sf(6, 3)) * len(counts)
    assert stats.chisquare(np.bincount(np.minimum(counts, 7)), expected).pvalue > 0.001


def test_one_arrival_a_step_goes_order_by_order():
    market = lem_gym.batch_env(CDA, 4, homes=4, prosumers=2, arrivals_per_step=1)
    assert market.rounds == 48
    advance_to_noon(market)
    assert not market.book.winner.any()  # the book emptied with the last hour
    market.step(np.zeros(market.action_shape))
    assert market.trader_view().tape.price.shape == (4, 1)
    assert market.book.arrived.max() == 1


@pytest.mark.parametrize("auction", AUCTIONS)
def test_a_seat_sees_no_rivals_tariff_and_no_true_future(auction):
    seen = []
    for altered in (False, True):
        market = lem_gym.batch_env(auction, 2, homes=10)
        policies = [baselines.make(name, market) for name in ("zip", "zic")]
        market.reset(0)
        if altered:
            market.schedule.retail[:, 12, 1:] *= 0.9
            market.schedule.feed_in[:, 12, 1:] *= 1.1
            market.schedule.net_load[:, 13:] += 1
        for _ in range(12 * market.rounds):
            observation = market.step(policies[0](market.observe()))[0]
        seen.append([observation, *(policy(observation) for policy in policies)])
    for usual, altered in zip(*seen, strict=True):
        assert_array_equal(usual[:, 0], altered[:, 0])
    assert (seen[0][0][:, 1:] != seen[1][0][:, 1:]).any()


def test_forecasts_are_unbiased_and_wrong_by_the_stated_error():
    for error in (0.0, 0.3):
        market = lem_gym.batch_env(CALL, 20, forecast_error=error)
        forecast = 5 * feature(market, advance_to_noon(market), "forecast_next")
        truth = market.schedule.net_load[:, 13]
        miss = (forecast - truth) / (np.abs(truth) + 0.5)
        assert (miss.mean(), miss.std()) == pytest.approx((0, error), abs=0.02)


@pytest.mark.parametrize("auction", AUCTIONS)
@pytest.mark.parametrize(
    "options", [{"prosumers": 0}, {"homes": 2}, {"battery_kwh": 0}, {"tariff_spread": 0}]
)
def test_edge_communities_play(auction, options):
    market = lem_gym.batch_env(auction, 2, **{"homes": 6, **options})
    play(market, "zip")
    efficiency = market.kpis()["efficiency"]
    assert ((efficiency >= 0) & (efficiency <= 1 + 1e-9)).all()
    assert options.get("prosumers") != 0 or (efficiency == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"homes": 1}, "homes=1: it should be greater than or equal to 2"),
        ({"homes": 10, "prosumers": 11}, "prosumers=11 exceeds homes=10"),
        ({"battery": "hem"}, "'hems', 'reserve' or 'agent'"),
        ({"tariff_spread": float("nan")}, "tariff_spread=nan"),
        ({"tarif_spread": 0}, "Did you mean 'tariff_spread'"),
        ({"reward": "socal"}, "Did you mean 'social'"),
        ({"reserve_share": 0.2}, "reserve_share has no effect"),
        ({"battery": "agent", "prosumers": 0}, "no home has a battery"),
        ({"rounds": 10**9}, "limit"),
    ],
)
def test_impossible_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lem_gym.parallel_env(CDA, **options)


@pytest.mark.parametrize("auction", AUCTIONS)
@pytest.mark.parametrize("options", [{}, {"battery": "agent"}, {"grid": "1-LV-rural2"}])
def test_an_observation_does_not_depend_on_how_often_one_was_made(auction, options):
    """The market keeps its last observation and mends it. The reference makes every feature anew."""
    rng = np.random.default_rng(0)
    always, seldom, anew = (lem_gym.batch_env(auction, 3, homes=8, **options) for _ in range(3))
    for market in (always, seldom, anew):
        market.reset(0)
    for step in range(always.horizon * 3 // 2):
        actions = rng.uniform(-1, 0.5, always.action_shape)
        for market in (always, seldom, anew):
            market.step_unobserved(actions)
            if step == always.horizon // 2 + 1:
                market.done[1] = True  # from here on, the markets are out of step
        anew._observation[:], anew._new_period[:], anew._observed[:] = np.nan, True, -1
        expected = anew.observe()
        assert_array_equal(always.observe(), expected)
        if rng.random() < 0.1:
            assert_array_equal(seldom.observe(), expected)
        if step % 3 == 0 or always.done.all():
            for market in (always, seldom, anew) if always.done.any() else ():
                market.reset_finished()
