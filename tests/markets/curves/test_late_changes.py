"""Attempts to cheat the negotiations. A plan is one seat's action in each round; the others are honest."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import baselines
from lem_gym.mechanisms.balance import balance
from lem_gym.mechanisms.two_step import exchange_curves
from lem_gym.testing import play

TWO_STEP, CONSENSUS = "lem/TwoStepNegotiation", "lem/ConsensusNegotiation"
PROSUMER_3, PROSUMER_4, CONSUMER_8 = 3, 4, 24


def plan(rounds, before, after=None, *, last=1, ramp=1, wobble=0.0, beat=1):
    """`before`, with a wobble that stalls agreement, and then `after` for the `last` rounds."""
    clock = np.arange(rounds)
    changed = ((clock + 1 - (rounds - last)) / ramp).clip(0, 1) * (after is not None)
    wobbling = np.clip(before, wobble - 1, 1 - wobble) + wobble * (-1.0) ** (clock // beat)
    return (1 - changed) * wobbling + changed * (after or 0.0)


def random_plans(rounds, count, seed):
    """Jumps and ramps in both directions, from the last round to most of the way back."""
    rng, plans = np.random.default_rng(seed), []
    for _ in range(count):
        before, after = rng.choice([-1, 0, 1, *rng.uniform(-1, 1, 4)], 2)
        last = int((0.7 * rounds) ** rng.uniform())
        stall = {"wobble": rng.choice([0.003, 0.03, 0.3]), "beat": rng.choice([1, 1, 3, 10])}
        plans.append(plan(rounds, before, after, last=last, ramp=rng.choice([1, last]), **stall))
    return plans


def tried(name, seats, plans, others="dual-decomposition", seed=0, **options):
    """Each seat tries each plan, in a copy of one market. Arrays are `[seat, plan, ...]`."""
    shape, rounds = (len(seats), len(plans)), len(plans[0])
    seat, actions_of = np.repeat(seats, len(plans)), np.tile(plans, (len(seats), 1))
    market, copies = lem_gym.batch_env(name, len(seat), max_rounds=rounds, **options), np.arange(len(seat))
    market.itemised = True
    honest, observation = baselines.make(others, market), market.reset(seed, copies=len(seat))
    reward, fee = np.zeros((2, len(seat), market.num_agents))
    while not market.done.all():
        clock = np.rint(market.learning_hints().period_progress * rounds).astype(int)
        actions = np.array(honest(observation), dtype=float)  # these baselines read the announcement alone
        actions[copies, seat, 0] = actions_of[copies, clock]
        outcome = market.step_outcome(actions)
        reward, fee = reward + outcome.surplus, fee + outcome.columns["fee"]
    is_honest = np.arange(market.num_agents) != seat[:, None]
    return SimpleNamespace(
        market=market,
        reward=reward[copies, seat].reshape(shape),
        fee=fee[copies, seat].reshape(shape),
        others_reward=(reward * is_honest).reshape(*shape, -1),
        others_fee=(fee * is_honest).reshape(*shape, -1),
    )


def held_at(curves, seat, demand):
    least, most = curves.least.copy(), curves.most.copy()
    least[:, seat] = most[:, seat] = demand
    return curves._replace(least=least, most=most)


def best_steady_in_areas(market, seat, points=41):
    """The most that a seat earns by direct clearing, with any fixed quantity in each of the two steps."""
    venue, curves = market.venue, market.curves.of(np.zeros(points**2, dtype=int))
    full, shares = (curves.least + curves.most)[0, seat], np.linspace(0, 1, points)
    in_area = full * np.repeat(shares, points)
    first, area_price = balance(held_at(curves, seat, in_area), venue.areas)
    left, _ = exchange_curves(curves, market.side, venue.areas, first, area_price, venue.variant)
    added, price = balance(held_at(left, seat, (full - in_area) * np.tile(shares, points)), venue.everyone)
    payment = area_price[:, venue.areas.of] * first + price * added
    return (curves.welfare(first + added) - payment)[:, seat].max()


def best_steady_on_feeder(market, seat, points=25):
    """The most that a seat earns by direct clearing, with any fixed quantity."""
    curves = market.curves.of(np.zeros(points, dtype=int))
    demand = np.linspace(curves.least[0, seat], curves.most[0, seat], points)
    trades = market.venue.clear(held_at(curves, seat, demand))
    return (curves.welfare(trades.demand) - trades.payment)[trades.converged, seat].max()


def test_dumping_in_the_last_round_pays_in_v0_alone():
    plans = [plan(300, -1, -0.45, wobble=0.02), *(plan(300, steady) for steady in np.linspace(-1, 1, 21))]
    old, new = (tried(f"{TWO_STEP}-{version}", [PROSUMER_4], plans, variation=0) for version in ("v0", "v1"))
    assert old.reward[0, 0] > 1.5 * old.reward[0, 1:].max()
    assert old.others_fee[0, 0, PROSUMER_3] > 0.9 * old.fee[0, 0]

    assert new.reward[0, 0] < new.reward[0, 1:].max()
    assert new.fee[0, 0] == pytest.approx(old.fee[0, 0] + old.others_fee[0, 0].sum())
    assert not new.others_fee.any()
    assert new.market.last_demand[0, PROSUMER_3] == pytest.approx(-106.41)  # all that it offered


def test_dodging_the_congestion_price_pays_in_v0_alone():
    plans = [plan(400, 0.3, -0.4, wobble=0.03)]
    old, new = (tried(f"{CONSENSUS}-{version}", [CONSUMER_8], plans, seed=2) for version in ("v0", "v1"))
    steady = best_steady_on_feeder(new.market, CONSUMER_8)
    assert old.reward[0, 0] > 1.5 * steady > 0
    assert new.reward[0, 0] < steady
    assert old.others_fee.any()
    assert not new.others_fee.any()


@pytest.mark.parametrize(
    ("others", "rounds", "options"),
    [
        ("dual-decomposition", 300, {}),
        ("dual-decomposition", 20, {}),
        ("dual-decomposition", 60, {"variant": "paper"}),
        ("admm", 150, {}),
    ],
)
def test_no_plan_beats_a_steady_quantity_in_each_step(others, rounds, options):
    seats = np.arange(20)
    found = tried(f"{TWO_STEP}-v1", seats, random_plans(rounds, 16, seed=rounds), others, **options)
    steady = np.array([best_steady_in_areas(found.market, seat) for seat in seats])
    assert found.market.kpis()["unconverged_periods"].mean() > 0.5
    assert (found.reward.max(axis=1) <= 1.005 * steady + 0.01).all()  # the margin is for the grid of shares
    assert not found.others_fee.any()


@pytest.mark.parametrize("direction", [-1, 1])
def test_a_change_pays_at_no_distance_from_the_limit(direction):
    """With one step, the measure is simply the best steady action."""
    rounds, seats = 100, [1, 4, 6, 11, 15, 19]
    steady = [plan(rounds, action) for action in np.linspace(-1, 1, 81)]
    late = [
        plan(rounds, direction, after, last=last, ramp=ramp, wobble=0.02)
        for after in (-direction, -0.45, 0)
        for last in (1, 2, 3, 5, 10, 20, 50)
        for ramp in {1, last}
    ]
    found = tried(f"{TWO_STEP}-v1", seats, steady + late, variant="one-step")
    best_steady, best_late = (part.max(axis=1) for part in np.split(found.reward, [len(steady)], axis=1))
    assert (best_late <= 1.005 * best_steady + 0.01).all()
    assert found.others_reward.min() > -0.25  # the margin by which a bid wins a tie, on 200 kW


def test_no_plan_beats_a_steady_quantity_on_the_feeder():
    """Within the precision of the protocol's own prices, which are still settling after 1,000 rounds."""
    seats, rounds = [0, 1, 9, 18, 24, 26, 28, 31], 1000
    plans = [
        plan(rounds, 0.3, -0.4, last=10, wobble=0.03),
        plan(rounds, -1, 0.3, wobble=0.03),
        plan(rounds, -1, 0, last=30, ramp=30, wobble=0.03),
        plan(rounds, 1, -1, last=3, wobble=0.03),
        *random_plans(rounds, 3, seed=0),
    ]
    found = tried(f"{CONSENSUS}-v1", seats, plans, seed=2)
    steady = np.array([best_steady_on_feeder(found.market, seat) for seat in seats])
    assert (found.reward.max(axis=1) <= steady + 0.25).all()
    assert not found.others_fee.any()
    assert found.market.kpis()["operator_balance"].min() >= 0


def test_of_two_that_change_their_answers_the_larger_change_is_cut_first():
    rounds, market = 100, lem_gym.batch_env(f"{TWO_STEP}-v1", variant="one-step", max_rounds=100, variation=0)
    plans = {1: plan(rounds, -0.05, wobble=0.02), 6: plan(rounds, -0.7, 0.3, wobble=0.02)}
    market.reset(0)
    for clock in range(rounds):
        actions = np.zeros(market.action_shape)
        actions[0, list(plans), 0] = [each[clock] for each in plans.values()]
        market.step(actions)
    asked = market.announcement().last_answer[0]
    assert asked.sum() < -50
    assert_allclose(market.last_demand[0] - asked, -asked.sum() * (np.arange(20) == 6), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "baseline", "options"),
    [
        (TWO_STEP, "dual-decomposition", {}),
        (TWO_STEP, "admm", {}),
        (CONSENSUS, "dual-decomposition", {"voltage": "none"}),
    ],
)
def test_honest_play_that_agrees_is_the_same_in_both_versions(name, baseline, options):
    markets = [lem_gym.batch_env(f"{name}-{version}", 2, periods=2, **options) for version in ("v0", "v1")]
    old, new = (play(market, baseline) for market in markets)
    assert markets[1].kpis()["converged"].all()
    assert_array_equal(new.observation, old.observation)
    assert_array_equal(new.reward, old.reward)


@pytest.mark.parametrize("rounds", [1, 2, 4, 9])
def test_honest_players_that_run_out_of_rounds_pay_no_fee_and_make_no_loss(rounds):
    market = lem_gym.batch_env(f"{TWO_STEP}-v1", 8, max_rounds=rounds)
    reward = play(market, "dual-decomposition").reward.sum(axis=0)
    assert market.kpis()["unconverged_periods"].all()
    assert_allclose(market.kpis()["operator_balance"], 0, atol=1e-9)
    assert reward.min() > -1e-6


@pytest.mark.parametrize(
    ("name", "baseline", "options"),
    [
        (TWO_STEP, "admm", {"max_rounds": 12}),
        (TWO_STEP, "admm", {"max_rounds": 12, "answer": "absolute", "players": 50}),
        (CONSENSUS, "dual-decomposition", {"max_rounds": 50, "answer": "absolute", "message_loss": 0.2}),
        (CONSENSUS, "dual-decomposition", {"max_rounds": 50, "protocol": "paper"}),
        (CONSENSUS, "dual-decomposition", {"max_rounds": 50, "voltage": "paper", "two_stage": True}),
    ],
)
def test_no_baseline_is_taken_for_a_player_that_changed_its_answer(name, baseline, options):
    market = lem_gym.batch_env(f"{name}-v1", 4, **options)
    market.itemised = True
    honest, observation = baselines.make(baseline, market), market.reset(0)
    while not market.done.all():
        actions = honest(observation).astype(np.float32)  # as a Gymnasium view rounds them
        assert not market.step_outcome(actions).columns["fee"].any()
    assert market.kpis()["unconverged_periods"].all()


@pytest.mark.parametrize("name", ["lem/TwoStep-v1", f"{TWO_STEP}-v1"])
def test_the_default_seats_are_traders_that_set_the_price(name):
    market = lem_gym.batch_env(name)
    assert [market.agents[seat] for seat in market.default_seats()] == ["prosumer_6", "consumer_10"]
    generated = lem_gym.batch_env(name, players=200, areas=6, periods=1, variation=0)
    play(generated, lambda _: np.zeros(generated.action_shape))
    assert len(generated.default_seats()) == 20
    assert (np.abs(generated.last_demand[0, generated.default_seats()]) > 1).all()
