"""Any policy, anywhere: as opponents, in one's own loop, in mixtures and by seat."""

import pickle

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError, baselines
from lem_gym.baselines.zic import Zic
from lem_gym.envs.registry import registration
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.testing import play
from lem_gym.training import batched, evaluate, yardsticks
from lem_gym.training.policies import SHIPPED, imports_in, player

CDA, CALL = "lem/CDA-v0", "lem/CallAuction-v0"
SMALL = {"homes": 10}


def shade(seen):
    return [0.3 * seen[0], 0.0]


FORMS = {
    "shipped": "ppo",
    "folder": SHIPPED / "CallAuction-v0" / "ppo-social",
    "function": shade,
    "batched": batched(lambda rows: rows[:, :2] / 4),
    "class": Zic,
    "import": "lem_gym.baselines.zic:Zic",
    "mixture": [(shade, 0.5), ("zic", 0.5)],
    "by seat": "consumer=(zip=0.5,zic=0.5),prosumer_1=ppo",
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_plays_as_it_does_in_evaluate(form, workers):
    options = {**SMALL, "split": "test", "workers": workers}
    result = evaluate(CALL, "truthful", against=form, seats="prosumer_0", episodes=2, options=options)
    env = gymnasium.make_vec(CALL, 2, opponents=form, **result.options)
    env.reset(seed=0)
    earned = sum(env.step(np.zeros((2, 2)))[1] for _ in range(24))
    assert earned.any()
    assert_allclose(earned, result.by_episode["seat_reward"], rtol=1e-5)

    market = lem_gym.batch_env(CALL, 2, **result.options)
    everywhere = play(market, baselines.make(form, market)).reward[:, :, 0].sum(axis=0)
    assert_allclose(everywhere, result.by_episode["baseline_seat_reward"], rtol=1e-5)


def test_opponents_may_still_be_a_function_from_a_market_to_a_policy():
    def rewards(opponents):
        env = pickle.loads(pickle.dumps(MarketVecEnv(CALL, 2, opponents=opponents, **SMALL)))
        env.seed(0)
        env.reset()
        return [env.step(np.zeros((2, 2)))[1] for _ in range(24)]

    assert_array_equal(rewards(lambda market: Zic(market)), rewards("zic"))
    assert_array_equal(rewards(lambda m: baselines.make("zic", m)), rewards("zic"))
    with pytest.raises(KeyError):
        rewards(lambda market: {}["its own error"])


def test_a_mixture_is_drawn_for_each_seat_and_episode_in_its_shares():
    mixture = {"truthful": 0.3, shade: 0.7, "zic": 0.0}
    options = {"homes": 20, "max_cycles": 3}
    trace = evaluate(CALL, mixture, episodes=100, trace=True, options=options).trace
    assert trace.groupby(["episode", "agent"], observed=True)["policy"].nunique().max() == 1
    last = trace.query("step == 2")
    assert_array_equal(last["action_margin"] > 0, last["policy"] == "shade")
    truthful = (last["policy"] == "truthful").to_numpy().reshape(100, 20)
    assert truthful.mean() == pytest.approx(0.3, abs=0.03)  # three standard errors
    assert len(np.unique(truthful, axis=0)) > 95
    assert (np.abs(truthful.mean(axis=0) - 0.3) < 0.2).all()


def test_a_mixture_inside_another_is_drawn_apart_from_it():
    market = lem_gym.batch_env(CALL, 40)
    market.reset(0)
    nested = player(CALL, "(zip=0.5,zic=0.5)=0.5,truthful=0.5")
    assert_allclose(np.bincount(nested.who_plays(market).ravel()) / 4000, [0.25, 0.25, 0.5], atol=0.025)


def test_a_mixture_plays_on_every_id_and_has_no_advantage_over_itself(env_id, small):
    mixture = {registration(env_id).default_baseline: 0.5, "random": 0.5}
    market = lem_gym.batch_env(env_id, 2, **{**small, "max_cycles": 14})
    env = gymnasium.make_vec(env_id, 2, opponents=mixture, **{**small, "max_cycles": 14})
    expected = play(market, baselines.make(mixture, market)).reward[:, 0, market.agents.index(env.agent)]
    same, (observation, _) = baselines.make(mixture, env), env.reset(seed=0)
    for reward in expected[: market.steps[0]]:
        observation, earned, *_ = env.step(same(observation))
        assert earned[0] == reward


def test_the_most_specific_seat_counts_and_a_groups_name_reads_back():
    group = player(CALL, {"consumer": "zic", "consumer_1": {"zip": 0.25, "ppo": 0.75}})
    assert group.name == "consumer=zic,consumer_1=(zip=0.25,ppo=0.75),others=truthful"
    assert player(CALL, group.name).name == group.name
    first = evaluate(CALL, group.name, episodes=1, trace=True, options={"homes": 5}).trace.head(5)
    assert first["policy"].astype(str).replace("ppo", "zip").tolist() == [
        "truthful",
        "truthful",
        "zic",
        "zip",
        "zic",
    ]
    assert imports_in("consumer=(a.b:c=0.5,zip=0.5),others=d:e") == ["a.b:c", "d:e"]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"zip": 0.3, "zic": 0.6}, "zip=0.3,zic=0.6 add up to 0.9"),
        ("zip=30,zic=70", "zip=30,zic=70 must be from 0 to 1"),
        ("zip=nan,zic=1", "from 0 to 1"),
        ({"zip": 0.5, "zik": 0.5}, "Unknown policy .* 'zik'"),
        ({"consumer_99": "zip"}, "Unknown seat 'consumer_99'"),
        ("consumers=zip", "Did you mean 'consumer'"),
        ("consumer=zip,consumer=zic", "each seat once"),
        ({"zip": 1.0, "consumer": "zic"}, "mixes them"),
        ("zip=0.3,zic", "its part 'zic'"),
        (["zip", "zic"], "is not a policy"),
        ({}, "is not a policy"),
        ("others=(" * 5000, "nested"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_group_is_named_before_anything_is_played(policy, message):
    for use in (
        lambda: evaluate(CALL, lambda seen: pytest.fail("it played"), against=policy, options=SMALL),
        lambda: gymnasium.make(CALL, opponents=policy, **SMALL),
        lambda: baselines.make(policy, lem_gym.parallel_env(CALL, **SMALL)),
    ):
        with pytest.raises(InputError, match=message):
            use()


def test_a_baseline_demonstrates_in_the_learners_seat_of_each_view():
    options = {"homes": 5, "rounds": 3}
    expected = play(lem_gym.batch_env(CDA, **options), "zip").reward[:, 0]
    assert expected[:, 3].any()

    env = gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make(CDA, agent="consumer_1", **options))
    trader, (observation, _) = baselines.make("zip", env), env.reset(seed=0)
    for reward in expected[:, 3]:
        action = trader(observation)
        assert action in env.action_space
        observation, earned, *_ = env.step(action)
        assert earned == reward
    with pytest.raises(InputError, match=r"not an array of shape \(3,\)"):
        trader(np.zeros(3))

    env = lem_gym.aec_env(CDA, **options)
    trader, earned = baselines.make("zip", env), dict.fromkeys(env.possible_agents, 0.0)
    env.reset(seed=0)
    for agent in env.agent_iter():
        observation, reward, terminated, truncated, _ = env.last()
        earned[agent] += reward
        env.step(None if terminated or truncated else trader(observation))
    assert_allclose(list(earned.values()), expected.sum(axis=0))

    env = MarketVecEnv(CDA, seats=["consumer_1", "prosumer_0"], opponents="zip", **options)
    env.seed(0)
    trader, observation = baselines.make("zip", env), env.reset()
    for reward in expected[:, [3, 0]]:
        observation, earned, *_ = env.step(trader(observation))
        assert_allclose(earned, reward, rtol=1e-6)


def test_a_yardstick_is_searched_for_the_seats_and_opponents_in_question(monkeypatch):
    asked = []

    def quick_search(name, market, seats, against):
        found = yardsticks.search(name, market, seats, against, episodes=60)
        asked.append((name, len(found.seats), found.against))
        return found

    monkeypatch.setattr("lem_gym.training.policies.searched.yardstick", quick_search)
    options = {"homes": 4}
    result = evaluate(CALL, "best-constant", against="zic", seats="prosumer_0", episodes=2, options=options)
    baselines.make("best-clock", gymnasium.make(CALL, opponents="zip", **options))
    gymnasium.make(CALL, opponents="best-constant", **options)
    assert asked == [("best-constant", 1, "zic"), ("best-clock", 1, "zip"), ("best-constant", 4, None)]

    found = result.lineup.policy.source.yardstick
    assert evaluate(CALL, found, **result.setting()).metrics["seat_gain"] == result.metrics["seat_gain"]
    with pytest.raises(InputError, match="can't play consumer_0"):
        evaluate(CALL, found, options=options)
