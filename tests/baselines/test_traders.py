import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError, baselines
from lem_gym._core.draws import Draws
from lem_gym.baselines.zip import kernel as zip_kernel
from lem_gym.baselines.zip import rule
from lem_gym.baselines.zip.policy import begin
from lem_gym.mechanisms.auctions.order_book import Tape
from lem_gym.testing import play

CDA = "lem/CDA-v0"
EQUILIBRIUM = 2.0


def symmetric_market(markets):
    """Smith's market: 11 buyers and 11 sellers of one unit, with limits from 0.75 to 3.25, in every hour."""
    market = lem_gym.batch_env(CDA, markets, homes=22, battery_kwh=0)
    scheduled = market._schedule_days

    def fixed(which, draws):
        scheduled(which, draws)
        day = market.schedule
        day.net_load[:] = np.repeat([-1.0, 1.0], 11)
        day.retail[:] = day.feed_in[:] = np.tile(np.linspace(0.75, 3.25, 11), 2)
        day.price_floor[:], day.price_cap[:] = 0.01, 4.0

    market._schedule_days = fixed
    return market


def price_error_by_hour(market):
    """The root mean square distance of the rounds' trade prices from equilibrium, as a share of it."""
    volume, paid = np.moveaxis(market.record.by_step[:, :, :2].reshape(market.num_markets, 24, -1, 2), 3, 0)
    squares = volume * (paid / np.where(volume > 0, volume, 1) - EQUILIBRIUM) ** 2
    return np.sqrt(squares.sum(axis=(0, 2)) / volume.sum(axis=(0, 2))) / EQUILIBRIUM


def test_zip_converges_in_a_fixed_symmetric_market_and_beats_zic_there():
    market, error, efficiency = symmetric_market(64), {}, {}
    for name in ("zip", "zic"):
        play(market, name)
        error[name], efficiency[name] = price_error_by_hour(market), market.kpis()["efficiency"].mean()
    assert error["zip"][-6:].mean() < 0.03
    assert error["zip"][-6:].mean() < error["zip"][0] / 3
    assert error["zic"][-6:].mean() > 0.12
    assert efficiency["zip"] > max(0.98, efficiency["zic"])

    by_zip, by_zic, seats = (
        baselines.make("zip", market),
        baselines.make("zic", market),
        np.arange(22) % 2 == 0,
    )
    mixed = play(market, lambda seen: np.where(seats[:, None], by_zic(seen), by_zip(seen)))
    gain = (play(market, "zip").reward - mixed.reward)[:, :, seats].sum(axis=(0, 2))
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))


def test_an_all_zip_market_reaches_nine_tenths_of_the_optimum_on_test_days():
    market = lem_gym.batch_env(CDA, 64, split="test")
    policy, observation = baselines.make("zip", market), market.reset(0)
    while not market.done.all():
        observation = market.step(policy(observation))[0]
    kpis = market.kpis()
    assert kpis["welfare"].sum() >= 0.9 * kpis["optimal_welfare"].sum()


def plain_zip(trader, tape, floor, cap):
    """Cliff's rule for one trader, in prices and case by case."""
    price, drift, bits, buyer = trader["price"], 0.0, trader["bits"], trader["side"] > 0
    for quote, quantity, traded, deal in zip(*tape, strict=True):
        if quantity == 0:
            continue
        for shift in (13, -17, 5):
            bits ^= (bits << shift) & 0xFFFFFFFF if shift > 0 else bits >> -shift
        seen, direction = deal if traded else quote, 0
        if buyer and traded and price >= seen:
            direction = -1
        elif (
            buyer and trader["active"] and price <= seen and (quantity < 0 if traded else quantity > 0)
        ) or (not buyer and traded and price <= seen):
            direction = 1
        elif not buyer and trader["active"] and price >= seen and (quantity > 0 if traded else quantity < 0):
            direction = -1
        if direction:
            beyond = (0.05 * seen * (bits >> 16) + 0.05 * (cap - floor) * (bits & 0xFFFF)) / 65536
            step = trader["rate"] * (seen + direction * beyond - price)
            drift = trader["momentum"] * drift + (1 - trader["momentum"]) * step
            price = np.clip(price + drift, *((floor, trader["limit"]) if buyer else (trader["limit"], cap)))
    return price


def by_the_rule(trader, tape, floor, cap):
    """The library's own plain rule, on the random numbers that the kernel draws."""
    one = rule.Trader(
        trader["side"], trader["limit"], trader["price"], trader["rate"], trader["momentum"], trader["active"]
    )
    bits = trader["bits"]
    for quote, quantity, traded, deal in zip(*tape, strict=True):
        if quantity:
            for shift in (13, -17, 5):
                bits ^= (bits << shift) & 0xFFFFFFFF if shift > 0 else bits >> -shift
            order = rule.Order(np.sign(quantity), traded > 0, deal if traded else quote)
            one.observe(order, floor, cap, ((bits >> 16) / 2**16, (bits & 0xFFFF) / 2**16))
    return one.price


@pytest.mark.parametrize("reference", [by_the_rule, plain_zip])
@pytest.mark.parametrize(("seed", "homes"), list(enumerate([1, 8, 21, 21, 128, 129, 300])))
def test_the_zip_kernel_equals_the_plain_rule(seed, homes, reference):
    rng = np.random.default_rng(seed)
    traders = zip_kernel.new_traders(1, homes)
    begin(traders, np.arange(1), Draws.from_seed(seed, np.arange(1)))
    side, limit = rng.choice([-1.0, 1.0], homes), rng.uniform(1, 3, homes)
    traders.position[0] = traders.remaining[0] = side
    traders.limit_price[0], traders.band[0] = limit, (0.5, 4.5)
    last_fill = side * rng.choice([0, 0.5, 1], homes)
    tape = [
        rng.uniform(1, 3, 40),
        rng.choice([-1.0, 0, 1], 40),
        rng.choice([0.0, 1], 40),
        rng.uniform(1, 3, 40),
    ]

    def prices():
        return limit * (1 - side * traders.margin[0, (side < 0).astype(int), np.arange(homes)])

    columns = {"price": prices(), "side": side, "limit": limit, "active": last_fill != side}
    columns |= {
        "bits": traders.noise[0].tolist(),
        "rate": traders.learning_rate[0],
        "momentum": traders.momentum[0],
    }
    expected = [
        reference({key: values[home] for key, values in columns.items()}, tape, 0.5, 4.5)
        for home in range(homes)
    ]
    zip_kernel.learn(traders, last_fill[None], Tape(*np.array(tape)[:, None]), 40)
    assert_allclose(prices(), expected, rtol=1e-12)


@pytest.mark.parametrize("auction", [CDA, "lem/CallAuction-v0"])
@pytest.mark.parametrize("name", ["zip", "zic", "truthful"])
def test_no_trader_ever_loses(auction, name):
    reward = play(lem_gym.batch_env(auction, 4, homes=20), name).reward
    assert reward.min() >= -1e-12
    assert reward.sum() > 0


def test_zip_sellers_bargain_when_their_limit_price_is_zero():
    surplus = []
    for feed_in in (0.0, 1e-4):
        market = lem_gym.batch_env(CDA, 16, homes=12, tariff_spread=0)
        market._drawer._feed_in[:] = feed_in
        play(market, "zip")
        surplus.append(market.kpis()["seller_surplus"].sum())
    assert surplus[0] == pytest.approx(surplus[1], rel=0.05)


def test_bounded_zip_is_zip_until_the_tape_is_longer_than_its_memory():
    for homes, same in ((100, True), (400, False)):
        market = lem_gym.batch_env(CDA, 1, homes=homes, rounds=3)
        assert np.array_equal(play(market, "zip").reward, play(market, "zip-bounded").reward) == same


def test_a_policy_plays_an_aec_env_turn_by_turn_as_it_plays_a_batch():
    env = lem_gym.aec_env(CDA, homes=6, rounds=3)
    policy, earned = baselines.make("zip", env), dict.fromkeys(env.possible_agents, 0.0)
    env.reset(seed=0)
    for agent in env.agent_iter():
        observation, reward, terminated, _, _ = env.last()
        earned[agent] += reward
        env.step(None if terminated else policy({agent: observation})[agent])
    expected = play(lem_gym.batch_env(CDA, homes=6, rounds=3), "zip").reward.sum(axis=(0, 1))
    assert expected.sum() > 0
    assert_allclose(list(earned.values()), expected)


def test_a_policy_forgets_an_abandoned_episode():
    market = lem_gym.batch_env(CDA, 2, homes=10)
    policy, observation = baselines.make("zip", market), market.reset(1)
    for _ in range(13 * market.rounds + 2):
        observation = market.step(policy(observation))[0]
    assert_array_equal(play(market, policy, seed=1).reward, play(market, "zip", seed=1).reward)


def test_an_unknown_baseline_names_the_near_match():
    with pytest.raises(InputError, match="Did you mean 'zip'"):
        baselines.make("zipp", lem_gym.parallel_env(CDA))
