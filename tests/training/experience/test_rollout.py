import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lem_gym.training.experience.arena import Arena
from lem_gym.training.experience.game import Game
from lem_gym.training.experience.rollout import Collector, Explorer
from lem_gym.training.policies import player
from lem_gym.training.runs.networks import Network
from lem_gym.training.settings import Settings


def constant_network(value, features=2, actions=2):
    return Network([(np.zeros((features, actions), "f4"), np.full(actions, value, "f4"))], "relu", "clip")


def explorer(arena, value=0.5, deviation=0.1):
    features, actions = arena.market.observation_shape[2], arena.market.action_shape[2]
    return Explorer(constant_network(value, features, actions), np.full(actions, deviation, "f4"))


def collector(env_id, seats=(0, 2), against="low", population=(), options=None, **settings):
    members = [name and player(env_id, name) for name in population]
    game = Game(env_id, options or {}, np.array(seats), against and player(env_id, against), members)
    chosen = Settings.parse({"hints": True, "slots": 8, **settings})
    return Collector(Arena(game, chosen, seed=0), noise=chosen.noise, crowd=True, seed=0)


def test_only_decisions_are_kept_and_the_potential_pays_them_at_once(orders):
    gatherer, samples = collector(orders), []
    rollout = gatherer.collect(explorer(gatherer.arena), episodes=3, samples=1000, on_step=samples.append)
    assert (sum(samples), len(rollout.actions)) == (3 * 4 * 8, 3 * 2 * 8)
    x, order = rollout.features[:, 0], rollout.actions[:, 0]
    worth = order * (1 + x) - order**2
    assert_allclose(rollout.reward[rollout.decides], worth / 2, atol=1e-6)
    assert_allclose(rollout.reward[~rollout.decides], 0, atol=1e-12)
    assert_allclose(rollout.earned, 2 * worth.reshape(3, -1).mean(axis=1), atol=1e-6)
    assert_allclose(rollout.cost, 2 * (1 + order).reshape(3, -1).mean(axis=1), atol=1e-6)
    assert not rollout.cut.any()


def test_a_team_shares_its_reward_and_copies_share_their_draws(orders):
    gatherer = collector(orders, team=1.0, copies=2)
    rollout = gatherer.collect(explorer(gatherer.arena), episodes=2, samples=1000)
    assert_allclose(rollout.reward[..., 0], rollout.reward[..., 1])
    x, order = (rows[:, 0].reshape(4, 2, 2, 2) for rows in (rollout.features, rollout.actions))
    assert_array_equal(x[:, :, 0], x[:, :, 1])
    assert len(np.unique(x)) == x.size // 2
    assert len(np.unique(order)) == order.size


@pytest.mark.parametrize(("options", "samples"), [({"max_cycles": 3}, 1000), ({}, 24)])
def test_play_that_stops_within_a_return_is_marked_as_cut(orders, options, samples):
    gatherer = collector(orders, options=options)
    rollout = gatherer.collect(explorer(gatherer.arena), episodes=1, samples=samples)
    assert rollout.cut.all(axis=1).tolist() == [False, False, True]
    everyone = gatherer.arena.market.observe()
    assert_array_equal(rollout.features_at_cuts, everyone[:, [0, 2]])
    assert_allclose(rollout.crowd_at_cuts[:, 0], everyone.mean(axis=1))


def test_opponents_take_turns_and_an_earlier_self_plays_its_own_weights(orders):
    gatherer = collector(orders, population=["high", None])
    gatherer.arena.remember(constant_network(-0.5))
    gatherer.collect(explorer(gatherer.arena), episodes=6, samples=1000)
    first_steps = np.array(gatherer.arena.market.played[::4])[:, :, [1, 3], 0]
    assert [np.unique(episode).tolist() for episode in first_steps] == [[0.25], [0.75], [-0.5]] * 2


def test_in_self_play_a_member_takes_half_the_seats_and_nothing_is_learnt_there(orders):
    gatherer = collector(orders, seats=range(4), against=None, population=["high"])
    rollout = gatherer.collect(explorer(gatherer.arena), episodes=2, samples=1000)
    own_turn, members_turn = gatherer.arena.market.played[::4]
    assert rollout.decides[0].all()
    assert not (own_turn == 0.75).any()
    assert_array_equal(members_turn[:, :, 0] == 0.75, ~rollout.decides[4])
    assert rollout.decides[4].mean() == 0.5


def test_noise_that_holds_lets_a_negotiation_settle_in_two_decisions():
    gatherer = collector("lem/TwoStepNegotiation-v0", against="dual-decomposition", noise="period")
    rollout = gatherer.collect(explorer(gatherer.arena, 0.0, 0.05), episodes=1, samples=10**6)
    assert gatherer.arena.market.kpis()["converged"].all()
    assert (rollout.decides.sum(axis=0) == 2).all()
