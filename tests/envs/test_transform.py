import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError, Transform
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.training import evaluate

CALL = "lem/CallAuction-v0"


def test_a_stack_is_gymnasiums_own_across_episodes_on_every_id(env_id, small):
    options = {**small, "max_cycles": 4}
    first = lem_gym.batch_env(env_id, **options).agents[0]
    ours = MarketVecEnv(env_id, 1, seats=[first], opponents="random", transform=Transform(stack=3), **options)
    theirs = FrameStackObservation(gymnasium.make(env_id, agent=first, opponents="random", **options), 3)
    ours.seed(0)
    assert_array_equal(ours.reset()[0], theirs.reset(seed=0)[0].ravel())
    action = np.zeros(theirs.action_space.shape, dtype=np.float32)
    for _ in range(6):
        observation, _, done, infos = ours.step(action[None])
        expected = theirs.step(action)[0]
        if done[0]:
            assert_array_equal(infos[0]["terminal_observation"], expected.ravel())
            expected = theirs.reset()[0]
        assert_array_equal(observation[0], expected.ravel())


def test_features_are_kept_and_added_by_name():
    transform = Transform(keep=["side", "time_of_day"], add=lambda seen: {"kwh": 50 * seen["position"]})
    plain, changed = (gymnasium.make(CALL, homes=6, transform=one) for one in (None, transform))
    assert changed.unwrapped.observation_names == ("side", "time_of_day", "kwh")
    raw = dict(zip(plain.unwrapped.observation_names, plain.reset(seed=0)[0], strict=True))
    seen = changed.reset(seed=0)[0]
    assert_allclose(seen, [raw["side"], raw["time_of_day"], 50 * raw["position"]])
    assert seen in changed.observation_space

    def earned(policy, **given):
        return evaluate(CALL, policy, episodes=2, options={"homes": 6}, **given).by_episode["seat_reward"]

    assert_array_equal(earned(lambda obs: [obs[1], 0], transform=transform), earned(lambda obs: [obs[0], 0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lambda rows: rows[:, 0], r"given shape \(7, 15\), it must return .* not \(7,\)"),
        (lambda: lambda rows: rows[:2], r"not \(2, 15\)"),
        (lambda: Transform(keep=["positon"]), "Did you mean 'position'"),
        (lambda: Transform(keep="side"), "list of features"),
        (lambda: Transform(keep=[]), "no feature"),
        (lambda: Transform(add=lambda seen: {"x": seen["price"]}), "KeyError: 'price'"),
        (lambda: Transform(add=lambda seen: {"x": np.zeros(3)}), r"feature x must have shape \(7,\)"),
        (lambda: Transform(add=lambda seen: seen["side"]), "must return a dict"),
        (lambda: Transform(stack=0), "stack must be a whole number"),
        (lambda: 3, "not 3"),
    ],
)
def test_a_bad_transform_is_named_before_anything_is_played(make, message):
    with pytest.raises(InputError, match=message):
        evaluate(CALL, lambda observation: pytest.fail("it played"), transform=make())
    with pytest.raises(InputError, match=message):
        gymnasium.make(CALL, transform=make())


def test_a_feature_that_is_not_finite_and_a_transformed_baseline_are_refused():
    gaps = Transform(add=lambda seen: {"gap": np.where(seen["time_of_day"] == 0, np.nan, 1.0)})
    with pytest.raises(InputError, match="feature gap is not finite"):
        gymnasium.make(CALL, transform=gaps).reset()
    with pytest.raises(InputError, match="not zip"):
        evaluate(CALL, "zip", transform=Transform(stack=2))


def test_a_stored_name_imports_nothing_and_calls_only_a_transform():
    market = lem_gym.batch_env(CALL, homes=2)
    record = Transform(function=np.tanh).record(market)
    for name in ("this:s", "numpy:tanh"):
        with pytest.raises(InputError, match=f"transform {name}, and can't be played without it"):
            record.model_copy(update={"code": name}).restored(market)
