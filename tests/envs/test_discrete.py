import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

import lem_gym
from lem_gym import InputError
from lem_gym.envs.discrete import DiscreteActions, ParallelDiscreteActions

CALL = "lem/CallAuction-v0"


def test_a_choice_plays_as_its_continuous_action_on_every_id(env_id, small):
    plain = lem_gym.parallel_env(env_id, **small)
    env = ParallelDiscreteActions(lem_gym.parallel_env(env_id, **small), {plain.action_names[0]: 5})
    plain.reset(seed=1)
    env.reset(seed=1)
    picks = {agent: place % 5 for place, agent in enumerate(env.agents)}
    rest = [0.0] * (len(plain.action_names) - 1)
    expected = plain.step({agent: [pick / 2 - 1, *rest] for agent, pick in picks.items()})
    np.testing.assert_equal(env.step(picks), expected)
    assert env.kpis() == plain.kpis()


def test_choices_are_the_combinations_of_the_levels():
    market = gymnasium.make(CALL, homes=4)
    env = DiscreteActions(market, {"margin": [0.0, 0.25, 0.5], "share": 2})
    assert env.choices.tolist() == [[0, -1], [0, 1], [0.25, -1], [0.25, 1], [0.5, -1], [0.5, 1]]
    assert DiscreteActions(market).action_space.n == 25
    assert DiscreteActions(market, 7).choices[24].tolist() == [0, 0]

    env.reset(seed=0)
    plain = copy.deepcopy(market)
    for action in (3, np.int64(3), np.array(3), np.array([3])):
        np.testing.assert_equal(env.step(action), plain.step([0.25, 1]))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_the_libraries_accept_the_wrappers():
    check_env(DiscreteActions(gymnasium.make(CALL, homes=4)), skip_render_check=True)
    parallel_api_test(ParallelDiscreteActions(lem_gym.parallel_env(CALL, homes=4)), num_cycles=30)


@pytest.mark.parametrize("action", [-1, 25, 1.0, True, None, [1, 2]])
def test_a_bad_choice_names_its_agent_and_changes_nothing(action):
    env = ParallelDiscreteActions(lem_gym.parallel_env(CALL, homes=4))
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"{env.agents[1]} must be a whole number from 0 to 24"):
        env.step({**dict.fromkeys(env.agents, 0), env.agents[1]: action})
    assert env.unwrapped.market.steps[0] == 0


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (0, "from 1 to"),
        (1000, "limit of 100,000 choices"),
        ({"margn": 3}, "Did you mean 'margin'"),
        ({"margin": [0, 2]}, "from -1 to 1"),
        ({"margin": []}, "one or more"),
        ({"margin": [np.nan]}, "finite"),
    ],
)
def test_bad_levels(levels, message):
    with pytest.raises(InputError, match=message):
        DiscreteActions(gymnasium.make(CALL, homes=4), levels)


def test_the_wrong_wrapper_names_the_right_one():
    with pytest.raises(InputError, match="ParallelDiscreteActions"):
        DiscreteActions(lem_gym.parallel_env(CALL, homes=4))
