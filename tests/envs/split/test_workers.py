import copy
import gc
import multiprocessing
import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal, assert_equal

import lem_gym
from lem_gym import EpisodeError, InputError, baselines
from lem_gym.envs.registry import baseline, registration
from lem_gym.envs.split import parts
from lem_gym.envs.split.workers import ProcessWorker
from lem_gym.testing import play
from lem_gym.training import evaluate
from lem_gym.training.judging.episodes import play_batch

CDA = "lem/CDA-v0"


def test_workers_give_the_results_of_one_batch(env_id, small):
    one, split = (lem_gym.batch_env(env_id, 3, workers=n, **small) for n in (1, 2))
    for name, seed in ((registration(env_id).default_baseline, 4), ("random", None)):
        assert_equal(vars(play(split, name, seed)), vars(play(one, name, seed)))
    assert_equal(split.kpis(), one.kpis())
    assert_equal(*([series.y for series in market.charts(2)[0].series] for market in (split, one)))


def test_markets_that_end_at_different_steps_restart_alike():
    batches = [lem_gym.batch_env("lem/TwoStepNegotiation-v0", 3, workers=n) for n in (1, 3)]
    policies = [baselines.make("dual-decomposition", batch) for batch in batches]
    seen, staggered = [batch.reset(0) for batch in batches], False
    for _ in range(80):
        steps = [batch.step(policy(now)) for batch, policy, now in zip(batches, policies, seen, strict=True)]
        assert_equal(*steps)
        staggered |= 0 < batches[0].done.sum() < 3
        seen = [batch.reset_finished() for batch in batches]
    assert staggered


def test_an_evaluation_is_the_same_with_workers():
    one, two = (
        evaluate(CDA, "zic", against="zip", episodes=5, options={"homes": 8, "workers": n}) for n in (1, 2)
    )
    assert one.metrics == two.metrics


def state_after_playing(market):
    total = play_batch(market, baseline(market), seed=3, first=5)
    ends = market.steps, market.done, market.terminated, market.cost, market.clock
    return copy.deepcopy((total, ends, market.kpis(), market.observe(), market.reset_finished()))


@pytest.mark.parametrize("limit", [{}, {"max_cycles": 1}])
def test_parts_that_play_at_their_own_pace_end_as_one_batch_does(env_id, small, limit):
    one, split = (lem_gym.batch_env(env_id, 3, workers=n, **small, **limit) for n in (1, 2))
    assert_equal(state_after_playing(split), state_after_playing(one))


@pytest.mark.parametrize("name", [CDA, "lem/ConsensusNegotiation-v0"])
@pytest.mark.parametrize("reward", ["individual", "social"])
def test_a_pause_after_every_step_changes_nothing(name, reward, monkeypatch):
    monkeypatch.setattr(parts, "STRETCH_SECONDS", 0.0)
    one, split = (lem_gym.batch_env(name, 3, workers=n, reward=reward) for n in (1, 3))
    assert_equal(state_after_playing(split), state_after_playing(one))


def test_parts_clip_their_actions_and_none_plays_if_one_is_not_finite():
    one, split = (lem_gym.batch_env(CDA, 4, homes=8, workers=n) for n in (1, 2))
    one.reset(0), split.reset(0)
    rewards = []
    for actions in np.random.default_rng(0).uniform(-3, 3, (150, *one.action_shape)):
        bad = actions.copy()
        bad[3, 2, 0] = np.inf
        with pytest.raises(InputError, match="in market 3 must be finite"):
            split.step(bad)
        rewards.append((split.step(actions), one.step(actions)))
    assert_equal(*zip(*rewards, strict=True))  # also shows that no step wrote over an earlier one's arrays
    assert one.totals()["traded_kwh"].any()


def finish(market, policy, results=None):
    while not market.done.all():
        market.step(policy(market.observe()))
    if results:
        results.put(market.totals()["welfare"])
    return market.totals()["welfare"]


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_carry_on_after_a_copy_or_a_fork_and_beside_torch():
    market = lem_gym.batch_env(CDA, 4, homes=8, rounds=2, workers=2)
    policy, observation = baselines.make("zip", market), market.reset(0)
    for _ in range(25):
        observation = market.step(policy(observation))[0]
        torch.ones(300, 300) @ torch.ones(300, 300)
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=finish, args=(market, policy, results), daemon=True)
    child.start()
    copies = [copy.deepcopy((market, policy)), pickle.loads(pickle.dumps((market, policy)))]
    expected = play(lem_gym.batch_env(CDA, 4, homes=8, rounds=2), "zip").reward.sum(axis=(0, 2))
    outcomes = [results.get(timeout=120), *(finish(*pair) for pair in (*copies, (market, policy)))]
    child.join()
    assert_array_equal(outcomes, [outcomes[0]] * 4)
    np.testing.assert_allclose(outcomes[0], expected)


def test_a_process_worker_copies_passes_errors_on_and_ends_with_its_owner():
    before = set(multiprocessing.active_children())
    worker = ProcessWorker([1])
    worker.run(list.append, 2)
    twin = copy.deepcopy(worker)
    with pytest.raises(ValueError, match="not in list"):
        worker.run(list.remove, 3)
    assert (worker.run(list.pop), worker.run(len), twin.run(len)) == (2, 1, 2)
    del twin
    gc.collect()
    (process,) = set(multiprocessing.active_children()) - before
    process.kill()
    process.join()
    with pytest.raises(EpisodeError, match="has ended"):
        worker.run(len)
