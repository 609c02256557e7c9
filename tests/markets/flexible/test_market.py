"""What holds under any actions and any rule, and the game's own options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError
from lem_gym.markets.flexible import Clearing, register_rule
from lem_gym.mechanisms.community.rules import BUILT_IN_RULES, RULES
from lem_gym.testing import play

ID = "lem/FlexibleHomes-v0"
SEASONS = ["2016-01-18", "2016-04-05", "2016-06-06", "2016-10-11"]


def small(markets=1, **options):
    return lem_gym.batch_env(ID, markets, **{"scenario": "small", "days": 2, "split": "all"} | options)


@pytest.mark.parametrize("actions", ["price", "power"])
@pytest.mark.parametrize("rule", BUILT_IN_RULES)
def test_energy_and_money_are_conserved_and_needs_hold(rule, actions, itemised):
    market, rng = small(4, rule=rule, actions=actions, store_kwh=20), np.random.default_rng(0)
    seen = itemised(market, lambda _: rng.uniform(-2, 2, market.action_shape), day=SEASONS)
    devices = seen.battery_kwh + seen.car_kwh + seen.heat_pump_kwh
    assert_allclose(seen.energy_kwh, seen.load_kwh - seen.pv_kwh + seen.curtailed_kwh + devices, atol=1e-8)
    assert ((seen.curtailed_kwh >= 0) & (seen.curtailed_kwh <= seen.pv_kwh + 1e-9)).all()
    stored = np.where(seen.battery_kwh > 0, 0.95 * seen.battery_kwh, seen.battery_kwh / 0.95).cumsum(axis=0)
    assert_allclose(seen.battery_level_kwh, market.ratings.initial[0] + stored, atol=1e-8)
    for place, name in enumerate(market.action_names):
        level = getattr(seen, f"{name}_level_kwh")
        assert (level <= market.ratings.capacity[place] + 1e-8).all()
        assert (level >= market.episodes.floor[:, :48, place].swapaxes(0, 1) - 1e-8).all()

    kpis = market.kpis()
    assert_allclose(seen.local_kwh.sum(axis=2), 0, atol=1e-8)
    assert_allclose(seen.local_kwh.clip(0).sum(axis=(0, 2)), kpis["traded_kwh"])
    assert_allclose((seen.payment - seen.paid_outside).sum(axis=(0, 2)), kpis["operator_balance"], atol=1e-8)
    assert_allclose(seen.surplus.sum(axis=(0, 2)) + kpis["operator_balance"], kpis["welfare"])
    assert (kpis["efficiency"] < 1.005).all()
    assert not kpis["unconverged_periods"].any()


@pytest.mark.parametrize("actions", ["price", "power"])
def test_uncontrolled_homes_under_retail_gain_nothing(actions):
    market = small(24, rule="retail", actions=actions)
    assert_allclose(play(market, "uncontrolled").reward, 0, atol=2e-5)
    assert (market.episodes.feed_in < 0).any()


def test_a_bid_is_the_price_at_which_a_device_turns(itemised):
    market = small(rule="uniform", homes=8, pv_share=1, battery_share=1, car_share=1, heat_pump_share=1)
    market.reset(0, day=SEASONS[0])
    now, actions = market.now, np.full((1, 3, 8), 0.2)
    bid = (market.episodes.retail[0, :24].mean() + market.episodes.feed_in[0, :24].mean()) / 2 + 0.05
    curves = market.bidding.curves(now, actions)

    def share(price):
        energy = market.bidding.divide(now, actions, curves, np.full((1, 8), price)).device_kwh[0, :, 0]
        least, most = (edge[0, :, 0] for edge in now.allowed)
        return [
            energy[0] / (most[0] if energy[0] > 0 else -least[0]),
            *((energy - least) / (most - least))[1:],
        ]

    assert_allclose(share(bid), [0, 0.5, 0.5], atol=1e-9)
    assert_allclose(share(bid + 0.015), [-0.5, 0, 0], atol=1e-9)
    assert_allclose(share(bid * 0.95**2 - 0.015), [0.5, 1, 1], atol=1e-9)


def test_marginal_rewards_are_individual_ones_where_a_home_affects_nobody():
    free = {"rule": "retail", "overload_price": 0, "voltage_price": 0, "days": 1}
    assert_allclose(play(small(reward="marginal", **free)).reward, play(small(**free)).reward, atol=1e-9)


def test_a_marginal_reward_is_the_welfare_lost_if_one_home_stays_uncontrolled():
    market, other = (small(rule="uniform", actions="power", reward=mode) for mode in ("marginal", "social"))
    market.reset(0, day=SEASONS[0]), other.reset(0, day=SEASONS[0])
    actions = np.ones(market.action_shape)
    reward = market.step(actions)[1]
    actions[0, 3] = lem_gym.baselines.make("uncontrolled", other)(other.observe())[0, 3]
    other.step(actions)
    assert reward[0, 3] == pytest.approx(
        (market.totals()["welfare"] - other.totals()["welfare"])[0], abs=1e-5
    )
    assert reward[0, 3] < -5


def test_short_and_long_days_share_a_batch_and_quarter_hours_work():
    market = small(3, days=1, period_minutes=15)
    episode = play(market, day=["2016-03-27", "2016-07-14", "2016-10-30"])
    assert market.steps.tolist() == [92, 96, 100]
    assert market.playing_dates() == ["2016-03-27", "2016-07-14", "2016-10-30"]
    assert episode.reward[91, 0].any()
    assert not episode.reward[92:, 0].any()
    assert (market.kpis()["efficiency"] < 1.005).all()


def test_homes_without_any_device_still_trade():
    market = small(battery_share=0, car_share=0, heat_pump_share=0, pv_share=0.5)
    play(market, "admm", day=SEASONS[2])
    assert market.kpis()["efficiency"] == pytest.approx(1, abs=0.005)
    assert market.kpis()["traded_kwh"] > 0
    assert not market.learning_hints().uses_action.any()


def test_the_second_feeder_runs_a_week():
    market = lem_gym.batch_env(ID, scenario="1-LV-semiurb5", days=7, split="test", store_kwh=100)
    assert play(market).reward.shape[0] in (167, 168, 169)
    assert market.agents[-2:] == ("home_103", "store_0")
    grid = market.grid.grid
    assert market.grid.position[-1] == grid.to_position[grid.is_transformer][0]


def test_the_potential_takes_the_cost_out_of_storing_energy():
    market = small(rule="retail", overload_price=0, voltage_price=0)
    market.reset(0, day=SEASONS[0])
    assert not market.learning_hints().potential.any()
    reward = market.step(np.ones(market.action_shape))[1]
    assert reward.sum() < -10
    assert abs((reward + market.learning_hints().potential).sum()) < 0.5 * abs(reward.sum())
    play(market)
    assert not market.learning_hints().potential.any()


@pytest.fixture
def own_rule():
    yield lambda rule: register_rule("mine", rule)
    RULES.pop("mine", None)


def test_a_users_rule_plays_like_a_bundled_one(own_rule):
    own_rule(lambda bids: RULES["uniform"](bids))
    assert_array_equal(play(small(rule="mine")).reward, play(small(rule="uniform")).reward)
    with pytest.raises(InputError, match="already"):
        register_rule("nodal", print)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda good: good.energy_kwh, "must return a Clearing"),
        (lambda good: good._replace(energy_kwh=good.energy_kwh - 100), "home 0 .* its curve runs from"),
        (lambda good: good._replace(payment=good.payment * np.nan), "payment .* finite"),
        (lambda good: good._replace(price=good.price[:, 0]), "price .* shape"),
        (lambda good: Clearing(*good[:3], local_kwh=good.energy_kwh + 1), "add up to zero"),
    ],
)
def test_a_users_rule_cannot_break_the_physics(own_rule, spoil, message):
    own_rule(lambda bids: spoil(RULES["uniform"](bids)))
    market = small(rule="mine")
    before = market.reset(0)
    with pytest.raises(InputError, match=message):
        market.step(np.zeros(market.action_shape))
    assert_array_equal(market.observe(), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "nodel"}, "Did you mean 'nodal'"),
        ({"days": 8}, "days=8"),
        ({"store_kw": 5}, "no effect without store_kwh"),
        ({"scenario": "1-LV-rural"}, "Did you mean '1-LV-rural2'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lem_gym.batch_env(ID, **options)
