"""What SB3, Gymnasium, SuperSuit and notebooks expect of the views."""

import pickle
import warnings

import gymnasium
import numpy as np
import pytest
import supersuit
from numpy.testing import assert_array_equal
from stable_baselines3.common.vec_env import DummyVecEnv

import lem_gym
from lem_gym import InputError, ResultWarning
from lem_gym.baselines.zic import Zic
from lem_gym.envs import extensions, registry
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.markets import rewards
from lem_gym.markets.households.call_auction import CallAuction
from lem_gym.testing import play

CALL = "lem/CallAuction-v0"
SMALL = {"homes": 6}
TOTALS = ("welfare", "traded_kwh", "operator_balance")


def reset_sb3(options):
    env = MarketVecEnv(CALL, **SMALL)
    env.set_options(options)
    env.reset()


@pytest.mark.parametrize(
    "reset",
    [
        lambda options: lem_gym.parallel_env(CALL, **SMALL).reset(options=options),
        lambda options: lem_gym.aec_env(CALL, **SMALL).reset(options=options),
        lambda options: gymnasium.make(CALL, **SMALL).reset(options=options),
        lambda options: gymnasium.make_vec(CALL, 2, **SMALL).reset(options=options),
        reset_sb3,
    ],
)
def test_each_unused_option_of_reset_is_named(reset):
    with pytest.warns(ResultWarning) as caught:
        reset({"split": "test", "day": 1, "dya": 2})
    assert [str(warning.message) for warning in caught] == [
        "reset() ignores the option 'split'. Give it when you make the environment.",
        "reset() ignores the option 'dya'. Its only option is 'day'.",
    ]


def last_info(kind, env_id, **options):
    """Of market 0's first episode, in which every seat gives the plain action."""
    options["opponents"] = lem_gym.baselines.Truthful
    if kind == "vector":
        env, ended = gymnasium.make_vec(env_id, 2, **options), False
        env.reset(seed=0)
        while not ended:
            *_, terminated, truncated, infos = env.step(np.zeros(env.action_space.shape))
            ended = terminated[0] or truncated[0]
        return env, {name: values[0] for name, values in infos.items() if infos.get(f"_{name}", [0])[0]}
    single = [lambda: gymnasium.make(env_id, **options)]
    env, done = MarketVecEnv(env_id, 2, **options) if kind == "sb3" else DummyVecEnv(single), [False]
    env.seed(0)
    env.reset()
    while not done[0]:
        *_, done, infos = env.step(np.zeros((env.num_envs, *env.action_space.shape)))
    return env, infos[0]


def test_a_finished_episodes_totals_survive_every_autoreset(env_id, small, monkeypatch):
    options = {**small, "max_cycles": 14}
    market = lem_gym.batch_env(env_id, **options)
    play(market, lambda _: np.zeros(market.action_shape))
    monkeypatch.setattr(type(market), "_optimal_welfare", lambda _: pytest.fail("nobody asked for it"))
    for kind in ("sb3", "dummy", "vector"):
        info = last_info(kind, env_id, **options)[1]
        assert [info[name] for name in TOTALS] == pytest.approx([market.totals()[name][0] for name in TOTALS])


@pytest.mark.parametrize("kind", ["sb3", "dummy", "vector"])
def test_all_kpis_are_in_the_last_info_if_asked_for(kind):
    market = lem_gym.batch_env(CALL, **SMALL)
    play(market, "truthful")
    env, info = last_info(kind, CALL, final_kpis=True, **SMALL)
    assert info["welfare"] > 0
    assert all(info[name] == values[0] for name, values in market.kpis().items())
    if kind != "vector":
        with pytest.warns(ResultWarning, match="no step yet"):
            env.env_method("kpis")


def copies(market):
    return supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(market), 2, base_class="stable_baselines3"
    )


def test_supersuits_copies_of_a_seeded_market_are_warned_about_and_the_recipe_works():
    market = lem_gym.parallel_env(CALL, final_kpis=True, **SMALL)
    market.reset(seed=0)
    with pytest.warns(ResultWarning, match="same episodes"):
        assert_array_equal(*np.split(copies(market).reset(), 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ResultWarning)
        envs, again = copies(market), copies(market)
        envs.venv.reset(seed=0)
        again.venv.reset(seed=0)
        first = envs.reset()
        assert_array_equal(first, again.reset())
        assert not np.array_equal(*np.split(first, 2))
        infos = [envs.step(np.zeros((12, 2)))[3] for _ in range(24)]
    assert infos[-1][0]["efficiency"] == pytest.approx(1)
    assert infos[-1][0]["welfare"] != infos[-1][6]["welfare"]


def test_random_frame_skips_repeat_with_the_seed():
    def steps_played(seed):
        env = supersuit.frame_skip_v0(lem_gym.parallel_env(CALL, **SMALL), (1, 4))
        env.reset(seed=seed)
        played = []
        while env.agents:
            env.step(dict.fromkeys(env.agents, np.zeros(2)))
            played.append(int(env.unwrapped.market.steps[0]))
        return played

    assert steps_played(0) == steps_played(0) != steps_played(1)


def test_the_vector_view_takes_a_time_limit_and_prints_for_humans(capsys):
    env = gymnasium.make_vec(CALL, 2, max_episode_steps=2, render_mode="human", **SMALL)
    env.reset(seed=0)
    endings = [env.step(np.zeros((2, 2)))[2:4] for _ in range(2)]
    assert np.array(endings).sum(axis=2).tolist() == [[0, 0], [0, 2]]
    assert capsys.readouterr().out.count(f"{CALL}  step") == 4


def test_the_sb3_view_renders_and_answers_for_its_spaces(capsys):
    envs = {mode: MarketVecEnv(CALL, 2, render_mode=mode, **SMALL) for mode in ("human", "ansi", "rgb_array")}
    for env in envs.values():
        env.reset()
        env.step(np.zeros((12, 2)))
    assert capsys.readouterr().out.count("step 1/24") == envs["ansi"].render().count("step 1/24") == 2
    assert env.render().dtype == np.uint8
    assert env.get_attr("action_space", [0, 5]) == [env.action_space] * 2
    assert env.get_attr("observation_space", 0) == [env.observation_space]


def test_a_batch_with_workers_has_what_its_market_has():
    one, two = (lem_gym.batch_env("lem/TwoStepNegotiation-v0", 3, workers=workers) for workers in (1, 2))
    for market in (one, two):
        play(market, "dual-decomposition")
    for index in range(3):
        assert_array_equal(two.history(index).price, one.history(index).price)
    assert two.fallback_kpis == one.fallback_kpis
    one, two = (lem_gym.batch_env(CALL, 3, workers=workers, **SMALL) for workers in (1, 2))
    assert_array_equal(one.reset(0), two.reset(0))
    assert (two.home_names, two.day.tolist()) == (one.home_names, one.day.tolist())
    with pytest.raises(AttributeError, match="several workers"):
        _ = pickle.loads(pickle.dumps(two)).schedule


def test_environments_display_briefly(env_id, small):
    views = (lem_gym.batch_env, lem_gym.parallel_env, lem_gym.aec_env, gymnasium.make_vec, MarketVecEnv)
    for env in (*(make(env_id, **small) for make in views), gymnasium.make(env_id, **small).unwrapped):
        assert env_id in repr(env)
        assert len(repr(env)) < 100
        assert all(name in env._repr_html_() for name in (env_id, *env.action_names))


def test_a_registering_cell_runs_again_but_cannot_replace_what_is_bundled(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", dict(registry._REGISTRY))
    monkeypatch.setattr(extensions, "_ADDED", set())
    monkeypatch.setattr(rewards, "REWARDS", dict(rewards.REWARDS))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for version in (1, 2):
            lem_gym.register("again/Call-v0", type("Mine", (CallAuction,), {"version": version}))
            lem_gym.register_reward("mine", lambda outcome, version=version: version)
            for _ in range(2):
                lem_gym.register_baseline("again/Call-v0", "mine", Zic)
    assert gymnasium.make("again/Call-v0").unwrapped.market.version == rewards.REWARDS["mine"](None) == 2
    with pytest.warns(ResultWarning, match="replaced by one from elsewhere"):
        lem_gym.register_baseline("again/Call-v0", "mine", "elsewhere:Policy")
    with pytest.raises(InputError, match="already a baseline"):
        lem_gym.register_baseline(CALL, "zip", Zic)
