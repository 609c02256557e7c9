import copy
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import EpisodeError, InputError
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.testing import play

CDA, CALL = "lem/CDA-v0", "lem/CallAuction-v0"


def test_importing_the_package_loads_nothing_heavy(tmp_path):
    heavy = ("torch", "pandapower", "matplotlib", "numba", "pandas")
    code = f"import sys, lem_gym; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).strip() == "[]"


def test_the_single_agent_view_is_a_seat_of_the_batch():
    env = gymnasium.make("lem_gym:lem/CallAuction-v0", agent="consumer_2", opponents="zic", homes=10)
    market = lem_gym.batch_env(CALL, homes=10)
    others, seat = lem_gym.baselines.make("zic", market), market.agents.index("consumer_2")
    mine = np.arange(10)[:, None] == seat
    expected = play(market, lambda observation: np.where(mine, 0.0, others(observation)), seed=4)
    env.reset(seed=4)
    steps = [env.step(np.zeros(2, dtype=np.float32)) for _ in range(24)]
    assert_array_equal([step[0] for step in steps], expected.observation[1:, 0, seat])
    assert_array_equal([step[1] for step in steps], expected.reward[:, 0, seat])
    assert expected.reward[:, 0, seat].sum() > 0
    assert env.unwrapped.kpis()["welfare"] == market.kpis()["welfare"][0]


def test_a_refused_action_leaves_the_opponents_as_they_were():
    env = gymnasium.make(CDA, homes=10, rounds=2).unwrapped
    env.reset(seed=0)
    twin, action = copy.deepcopy(env), np.zeros(2)
    for _ in range(48):
        with pytest.raises(ValueError, match="prosumer_0 must be finite"):
            env.step([np.nan, 0])
        assert_array_equal(env.step(action)[0], twin.step(action)[0])


def test_the_aec_view_refuses_a_bad_action_on_that_agents_turn():
    env = lem_gym.aec_env(CALL, homes=3)
    with pytest.raises(EpisodeError, match="reset"):
        env.step(np.zeros(2))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="prosumer_0 must have shape"):
        env.step(np.zeros(3))
    assert env.agent_selection == "prosumer_0"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lem_gym.parallel_env("lem/CDA-v1"), "Did you mean 'lem/CDA-v0'"),
        (lambda: gymnasium.make(CDA, agent="prosumer0"), "Did you mean 'prosumer_0'"),
        (lambda: gymnasium.make(CDA, opponents="ZIP"), "Did you mean 'zip'"),
        (lambda: lem_gym.parallel_env(CDA, render_mode="rgb"), "Unknown render mode"),
        (lambda: lem_gym.batch_env(CDA, 0), "num_markets must be a whole number"),
        (lambda: lem_gym.batch_env(CDA).reset(seed=-1), "seed must be a whole number"),
        (lambda: lem_gym.register(CDA, "elsewhere:Market"), "already registered"),
    ],
)
def test_unknown_names_get_their_near_matches(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_unseeded_copies_of_an_env_differ():
    env = lem_gym.parallel_env(CALL)
    first, second = (copy.deepcopy(env).reset()[0]["prosumer_0"] for _ in range(2))
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("max_cycles", [None, 14])
def test_sb3_slots_are_markets_by_seats_and_reset_in_the_same_step(max_cycles):
    options = {"homes": 6, "max_cycles": max_cycles}
    env = MarketVecEnv(CALL, 2, seats=["consumer_1", "prosumer_0"], opponents="truthful", **options)
    market = lem_gym.batch_env(CALL, 2, **options)
    expected, seats = play(market, "truthful", seed=3), [3, 0]
    env.seed(3)
    observation = env.reset()
    for step, rewards in enumerate(expected.reward):
        assert_array_equal(observation, expected.observation[step][:, seats].reshape(4, -1))
        observation, reward, done, infos = env.step(np.zeros((4, 2), dtype=np.float32))
        assert_allclose(reward, rewards[:, seats].ravel(), rtol=1e-6)
    assert done.all()
    last = [info["terminal_observation"] for info in infos]
    assert_array_equal(last, expected.observation[-1][:, seats].reshape(4, -1))
    assert [info["TimeLimit.truncated"] for info in infos] == [max_cycles is not None] * 4
    assert_array_equal(observation, market.reset()[:, seats].reshape(4, -1))
