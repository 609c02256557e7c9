"""An SB3 model is played as SB3 itself would play it in its training environment, or it is refused."""

import warnings

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from numpy.testing import assert_allclose
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from lem_gym import InputError, ResultWarning, Transform
from lem_gym.envs.discrete import DiscreteActions
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.training import evaluate, transformed

CALL = "lem/CallAuction-v0"
OPTIONS = {"homes": 6, "split": "test"}
QUICK = {"seed": 0, "device": "cpu"}


def slots(**arguments):
    return MarketVecEnv(CALL, 3, seats=["prosumer_0", "consumer_0"], opponents="zic", **OPTIONS, **arguments)


def single(wrapper=lambda env: env):
    return DummyVecEnv([lambda: wrapper(gymnasium.make(CALL, opponents="zic", **OPTIONS))])


def briefly_trained(kind, env, policy="MlpPolicy"):
    model = kind(policy, env, n_steps=16, batch_size=16, n_epochs=1, **QUICK).learn(1)
    with torch.no_grad():  # so that its actions depend on what it sees
        model.policy.action_net.weight *= 50
    return model


def own_loop(model):
    """Each market's mean earnings in one episode, in the way that SB3's documentation plays a model."""
    env, state, earned = model.get_env(), None, 0.0
    env.training = env.norm_reward = False
    env.seed(0)
    observation, starts = env.reset(), np.ones(env.num_envs, dtype=bool)
    for _ in range(24):
        action, state = model.predict(observation, state=state, episode_start=starts, deterministic=True)
        observation, reward, starts, _ = env.step(action)
        earned += reward
    return earned.reshape(-1, min(2, env.num_envs)).mean(axis=1)


def evaluated(policy, seats="prosumer_0,consumer_0", episodes=3, **arguments):
    result = evaluate(
        CALL, policy, against="zic", seats=seats, episodes=episodes, options=OPTIONS, **arguments
    )
    return result.by_episode["seat_reward"]


def forgetful(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


def test_normalisation_is_repeated_and_a_model_that_has_lost_it_is_refused(tmp_path):
    env = VecNormalize(slots())
    model = briefly_trained(PPO, env)
    found, count = evaluated(model), env.obs_rms.count
    assert_allclose(found, own_loop(model), atol=1e-5)
    assert not np.allclose(found, evaluated(forgetful(model)), atol=1e-3)
    assert env.obs_rms.count == count

    model.save(tmp_path / "model")
    env.save(tmp_path / "statistics")
    for lacking in (None, slots()):
        with pytest.raises(InputError, match="trained behind VecNormalize"):
            evaluated(PPO.load(tmp_path / "model", env=lacking))
    restored = PPO.load(tmp_path / "model", env=VecNormalize.load(tmp_path / "statistics", slots()))
    assert_allclose(evaluated(restored), found)


@pytest.mark.parametrize("kind", [PPO, SAC])
def test_a_saved_model_that_saw_raw_observations_plays_without_a_word(kind, tmp_path):
    env = VecNormalize(slots(), norm_obs=False) if kind is PPO else slots()
    model = (
        briefly_trained(PPO, env) if kind is PPO else SAC("MlpPolicy", env, buffer_size=99, **QUICK).learn(12)
    )
    model.save(tmp_path / "model")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Policy")
        assert_allclose(evaluated(kind.load(tmp_path / "model")), evaluated(model))


def test_a_saved_off_policy_model_that_shows_signs_of_normalisation_is_warned_about(tmp_path):
    SAC("MlpPolicy", VecNormalize(slots()), buffer_size=99, **QUICK).learn(12).save(tmp_path / "model")
    with pytest.warns(ResultWarning, match="may have been trained behind VecNormalize"):
        evaluated(SAC.load(tmp_path / "model"))


def test_a_recurrent_model_keeps_its_state_through_an_episode_and_no_longer():
    model = briefly_trained(RecurrentPPO, slots(), "MlpLstmPolicy")
    assert_allclose(evaluated(model), own_loop(model), atol=1e-5)
    assert not np.allclose(evaluated(model), evaluated(forgetful(model)), atol=1e-3)

    env = gymnasium.make(CALL, opponents=model, **OPTIONS)
    days = [[env.reset(seed=1)[0], *(env.step([0, 0])[0] for _ in range(24))] for _ in range(2)]
    assert_allclose(*days)


def test_a_discrete_model_plays_its_choices(tmp_path):
    model = DQN("MlpPolicy", single(lambda env: DiscreteActions(env, {"margin": [0.1, 0.2, 0.3]})), **QUICK)
    played = evaluate(CALL, model, episodes=1, options=OPTIONS).replay(observations=True)
    choices = model.predict(played.filter(like="observed_").to_numpy(), deterministic=True)[0]
    assert_allclose(played["action_margin"], np.array([0.1, 0.2, 0.3])[choices], rtol=1e-6)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="its actions are discrete"):
        evaluated(DQN.load(tmp_path / "model"))


@pytest.mark.parametrize(
    ("make", "wrapper"),
    [
        (lambda: VecFrameStack(slots(), 2), "VecFrameStack"),
        (lambda: single(wrappers.NormalizeObservation), "NormalizeObservation"),
        (
            lambda: single(lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
            "RescaleAction",
        ),
    ],
)
def test_a_wrapper_that_cannot_be_repeated_is_refused_by_name(make, wrapper):
    with pytest.raises(InputError, match=wrapper):
        evaluated(PPO("MlpPolicy", make(), **QUICK))


def test_a_model_is_never_played_without_its_transform(tmp_path):
    doubled, stacked = (
        Transform(function=lambda rows: 2 * rows),
        Transform(keep=["side", "position"], stack=3),
    )
    for name, transform in (("doubled", doubled), ("stacked", stacked)):
        model = briefly_trained(PPO, slots(transform=transform))
        expected = own_loop(model)
        assert_allclose(evaluated(model), expected, atol=1e-5)
        model.save(tmp_path / name)
        assert_allclose(evaluated(transformed(PPO.load(tmp_path / name), transform)), expected, atol=1e-5)
    assert_allclose(evaluated(PPO.load(tmp_path / "stacked")), expected, atol=1e-5)  # it needs no code
    with pytest.raises(InputError, match="can't be played without it"):
        evaluated(PPO.load(tmp_path / "doubled"))
    with pytest.raises(InputError, match="computes other values"):
        evaluated(PPO.load(tmp_path / "doubled"), transform=lambda rows: 3 * rows)
