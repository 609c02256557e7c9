"""The contract that every environment keeps, for the bundled markets and for your own.

`check_env(env_id)` runs it all. With pytest, parametrise over `CHECKS`. A check raises `AssertionError`.
"""

import copy
import pickle
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import env_checker
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo import test as pettingzoo_test

from lem_gym import baselines
from lem_gym.envs.episode import play_steps
from lem_gym.envs.factories import aec_env, parallel_env
from lem_gym.envs.registry import batch_env, registration
from lem_gym.errors import EpisodeError, InputError, ResultWarning
from lem_gym.markets.bounds import OBSERVATION_BOUND
from lem_gym.markets.market import AnyMarket

__all__ = ["CHECKS", "check_env", "play"]

CORE_KPIS = {"welfare", "optimal_welfare", "efficiency", "traded_kwh", "operator_balance"}
CHECKS: list[Callable[..., None]] = []


def check_env(env_id: str, **options: Any) -> None:
    """Run every check of the contract on a registered id.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        **options: The market's options. Small ones keep it quick.

    Raises:
        AssertionError: At the first check that fails.
    """
    for check in CHECKS:
        check(env_id, **options)


def play(market: AnyMarket, policy: Any = "random", seed: int | None = 0, **reset: Any) -> SimpleNamespace:
    """Play one episode in every market of a batch.

    Args:
        market: The batch.
        policy: A baseline's name, or a function from the batch's observations to its actions.
        seed: For the reset.
        **reset: The reset's other arguments.

    Returns:
        `observation`, `reward` and `cost`, each `[step, market, agent, ...]`. The first observation is the
        reset's.
    """
    policy = baselines.make(policy, market) if isinstance(policy, str) else policy
    observations = [market.reset(seed, **reset)]
    rewards: list[Any] = []
    costs: list[Any] = []
    for step in play_steps(market, policy, observations[0], always_observe=True):
        observations.append(step.observation)
        rewards.append(step.reward)
        assert len(rewards) <= market.horizon, "the episode runs past its horizon"
        costs.append(market.cost)
    return SimpleNamespace(observation=np.array(observations), reward=np.array(rewards), cost=np.array(costs))


def _check(function: Callable[..., None]) -> Callable[..., None]:
    CHECKS.append(function)
    return function


@contextmanager
def _raises(kind: type[Exception], text: str) -> Iterator[None]:
    try:
        yield
    except kind as error:
        message = str(error)
    else:
        raise AssertionError(f"expected a {kind.__name__} that mentions {text!r}")
    assert text in message, f"the error doesn't mention {text!r}: {message}"


def _same_state(first: Any, second: Any) -> None:
    assert_array_equal(first.state(), second.state())


@_check
def pettingzoo_api(env_id: str, **options: Any) -> None:
    make_parallel, make_aec = partial(parallel_env, env_id, **options), partial(aec_env, env_id, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # advice on style, such as an observation that is all zeros
        pettingzoo_test.parallel_api_test(make_parallel(), num_cycles=10)
        pettingzoo_test.api_test(make_aec(max_cycles=10), num_cycles=10)
        pettingzoo_test.parallel_seed_test(make_parallel, num_cycles=5)
        pettingzoo_test.seed_test(make_aec, num_cycles=5)
        pettingzoo_test.state_test(make_aec(), make_parallel(), num_cycles=3)
    assert all(re.fullmatch(r"[a-z_]+_\d+", agent) for agent in make_parallel().possible_agents)


@_check
def gymnasium_api(env_id: str, **options: Any) -> None:
    env = gymnasium.make(env_id, **options).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        env_checker.check_env(env, skip_render_check=True)


@_check
def renders(env_id: str, **options: Any) -> None:
    env = parallel_env(env_id, render_mode="rgb_array", **options)
    env.reset(seed=0)
    first = env.render()
    play(env.market)
    last = env.render()
    assert first.dtype == np.uint8
    assert first.shape == last.shape == (*first.shape[:2], 3)
    assert (first != last).any(), "the picture doesn't change over an episode"
    env.render_mode = "ansi"
    assert env_id in env.render()


@_check
def extreme_actions_stay_in_bounds(env_id: str, **options: Any) -> None:
    market = batch_env(env_id, 3, **options)
    signs = np.random.default_rng(0)

    def extremes(observation: Any) -> Any:
        actions = signs.choice([-1e30, 1e30], market.action_shape)
        actions[0], actions[1] = -1e30, 1e30
        return actions

    episode = play(market, extremes)
    assert episode.observation.dtype == np.float32
    assert episode.observation.shape[1:] == market.observation_shape
    assert (np.abs(episode.observation) <= OBSERVATION_BOUND).all()
    assert episode.reward.dtype == np.float64
    assert np.isfinite(episode.reward).all()
    assert (episode.cost >= 0).all()
    assert all(np.isfinite(values).all() for values in market.kpis().values())


@_check
def seed_fixes_each_market(env_id: str, **options: Any) -> None:
    """Market i depends on the seed and i alone: not on the batch, nor on the episodes before."""
    whole = play(batch_env(env_id, 2, **options), seed=7)
    market = batch_env(env_id, 1, **options)
    other = play(market, seed=8)
    assert not np.array_equal(other.observation, whole.observation[: len(other.observation), :1])
    for index in range(2):
        alone = play(market, seed=7, first_market=index)
        assert_array_equal(alone.observation[:, 0], whole.observation[: len(alone.observation), index])
        assert_array_equal(alone.reward[:, 0], whole.reward[: len(alone.reward), index])
        assert not whole.reward[len(alone.reward) :, index].any(), "a market that has ended still pays"


@_check
def draws_are_apart_from_actions(env_id: str, **options: Any) -> None:
    """Whatever was played, the next episode starts the same: nothing survives a reset."""
    played, idle = batch_env(env_id, 1, **options), batch_env(env_id, 1, **options)
    play(played, seed=3)
    idle.reset(seed=3)
    name = registration(env_id).default_baseline
    after_play, after_idling = play(played, name, seed=None), play(idle, name, seed=None)
    assert_array_equal(after_play.observation, after_idling.observation)
    assert_array_equal(after_play.reward, after_idling.reward)


@_check
def money_adds_up(env_id: str, **options: Any) -> None:
    market = batch_env(env_id, 1, **options)
    for name in registration(env_id).baselines:
        rewards = play(market, name).reward.sum(axis=(0, 2))
        kpis = market.kpis()
        assert kpis.keys() >= CORE_KPIS
        scale = 1.0 + np.abs(kpis["welfare"]).max()
        assert_allclose(rewards + kpis["operator_balance"], kpis["welfare"], atol=1e-7 * scale, err_msg=name)
        # A market may beat an optimum that keeps limits which the market broke.
        within_limits = all(
            kpis.get(limit, np.zeros(1))[0] < 1e-3 for limit in ("voltage_violation_pu", "overload")
        )
        if within_limits:
            assert kpis["welfare"][0] <= kpis["optimal_welfare"][0] + 1e-3 * scale, (
                f"{name} beats the optimum"
            )


@_check
def reward_modes_share_one_game(env_id: str, **options: Any) -> None:
    markets = {mode: batch_env(env_id, 1, **{**options, "reward": mode}) for mode in ("social", "marginal")}
    social, marginal = (play(market) for market in markets.values())
    assert_array_equal(social.observation, marginal.observation)
    assert np.isfinite(marginal.reward).all()
    assert (social.reward == social.reward[:, :, :1]).all()
    assert_allclose(social.reward.sum(), markets["social"].totals()["welfare"][0], atol=1e-7)


@_check
def kpis_change_nothing(env_id: str, **options: Any) -> None:
    asked, left_alone = batch_env(env_id, 1, **options), batch_env(env_id, 1, **options)
    policy, keys = baselines.make("random", asked), []

    def curious(observation: Any) -> Any:
        if asked.steps[0] in (0, 1):
            keys.append(list(asked.kpis()))
        return policy(observation)

    assert_array_equal(play(asked, curious).reward, play(left_alone).reward)
    assert all(seen == list(asked.kpis()) for seen in keys)


@_check
def copies_in_mid_episode(env_id: str, **options: Any) -> None:
    env: Any = gymnasium.make(env_id, **options).unwrapped
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(env.market.horizon // 2):
        if any(env.step(env.action_space.sample())[2:4]):
            env.reset()
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(5):
        action = env.action_space.sample()
        observation, reward, *ending, _ = env.step(action)
        for twin in copies:
            twin_observation, twin_reward, *_ = twin.step(action)
            assert_array_equal(twin_observation, observation)
            assert twin_reward == reward
        if any(ending):
            break


@_check
def returns_are_new_and_plain(env_id: str, **options: Any) -> None:
    """Scribbling on what a step returned changes nothing, and the views agree with the batch."""
    name = registration(env_id).default_baseline
    expected = play(batch_env(env_id, 1, **options), name)
    env = parallel_env(env_id, **options)
    policy = baselines.make(name, env)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        observations, infos = env.reset(seed=0, options={"unknown": 1})
    keys = {agent: list(info) for agent, info in infos.items()}
    for step, reward in enumerate(expected.reward):
        assert_array_equal(list(observations.values()), expected.observation[step, 0])
        actions = policy(observations)
        for agent in env.agents:
            observations[agent][:] = np.nan
            infos[agent].clear()
        observations, rewards, terminated, truncated, infos = env.step(actions)
        assert_array_equal(list(rewards.values()), reward[0])
        assert {agent: list(info) for agent, info in infos.items()} == keys
        assert all(np.isfinite(value) for info in infos.values() for value in info.values())
    assert not env.agents
    assert all(terminated.values())
    assert not any(truncated.values())


@_check
def truncation_is_not_termination(env_id: str, **options: Any) -> None:
    env = parallel_env(env_id, **{**options, "max_cycles": 1})
    observations, _ = env.reset(seed=0)
    _, _, terminated, truncated, _ = env.step(baselines.make("random", env)(observations))
    game_over = env.market.horizon == 1
    assert set(terminated.values()) == {game_over}
    assert set(truncated.values()) == {not game_over}
    assert not env.agents


@_check
def vector_env_resets_on_the_next_step(env_id: str, **options: Any) -> None:
    vector = gymnasium.make_vec(env_id, num_envs=2, **options)
    single = gymnasium.make(env_id, **options)
    assert vector.metadata["autoreset_mode"] == gymnasium.vector.AutoresetMode.NEXT_STEP
    vector.reset(seed=5)
    single.reset(seed=5)
    vector.action_space.seed(0)
    ended, steps_after_end = False, 0
    while steps_after_end < 2:
        actions = vector.action_space.sample()
        observations, rewards, terminated, truncated, _ = vector.step(actions)
        steps_after_end += ended or steps_after_end > 0
        expected = (single.reset()[0], 0.0, False, False) if ended else single.step(actions[0])[:4]
        assert_array_equal(observations[0], expected[0])
        assert (rewards[0], terminated[0], truncated[0]) == expected[1:]
        ended = expected[2] or expected[3]


@_check
def bad_input_loses_nothing(env_id: str, **options: Any) -> None:
    env = parallel_env(env_id, **options)
    agent, size = env.possible_agents[-1], len(env.action_names)
    good = {name: np.zeros(size, dtype=np.float32) for name in env.possible_agents}
    with _raises(EpisodeError, "reset"):
        env.step(good)
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    for bad in ([np.nan] * size, [np.inf] * size, [0.0] * (size + 1), ["0"] * size, None):
        with _raises(ValueError, agent):
            env.step({**good, agent: bad})
    with _raises(ValueError, agent):
        env.step({name: action for name, action in good.items() if name != agent})
    with _raises(ValueError, agent):
        env.step({**good, agent + "x": good[agent]})
    with _raises(InputError, "'reward'"):
        parallel_env(env_id, rewrd="social")
    with _raises(InputError, "limit"):
        batch_env(env_id, 10**9, **options)
    env.step(good)
    untouched.step(good)
    _same_state(env, untouched)
    env.max_cycles = 1
    while env.agents:
        env.step(good)
    with _raises(EpisodeError, "reset"):
        env.step(good)


@_check
def state_does_not_grow(env_id: str, **options: Any) -> None:
    market = batch_env(env_id, 1, **options)
    sizes = []
    for seed in (0, None, 0):
        play(market, seed=seed)
        sizes.append(len(pickle.dumps(market)))
    assert sizes[2] <= 1.02 * sizes[0], "the environment keeps something from every episode"
