"""Choosing the day, on every id."""

import datetime

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lem_gym
from lem_gym import InputError
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.training import compare, evaluate

CALL = "lem/CallAuction-v0"
SMALL = {"homes": 6}
TRAIN_DAY, TEST_DAY = "2016-08-02", "2016-08-24"


def test_every_id_plays_the_day_that_is_asked_for_or_says_that_it_has_none(env_id, case):
    env = lem_gym.parallel_env(env_id, **{**case, "split": "all"})
    drawn = env.reset(seed=0)[0]
    calendar, drawn_day = env.market.day_calendar(), env.day
    if calendar is None:
        assert (env.day, env.date) == (None, None)
        with pytest.raises(InputError, match="has no days"):
            env.reset(options={"day": 0})
        return
    assert_array_equal(list(env.reset(seed=0, options={"day": drawn_day})[0].values()), list(drawn.values()))
    for day in (calendar.train[0], calendar.train[-1], calendar.test[0], calendar.test[-1]):
        env.reset(options={"day": calendar.date(day) or day})
        assert (env.day, env.date) == (day, calendar.date(day))
    env.reset(seed=0)
    assert env.day == drawn_day  # a choice holds for one episode

    for split, other in (("train", "test"), ("test", "train")):
        env = lem_gym.parallel_env(env_id, **{**case, "split": split})
        for day in calendar.days(split)[[0, -1]]:
            env.reset(options={"day": day})
            assert env.day == day
        for day in np.setdiff1d(calendar.days(other), calendar.days(split))[:1]:
            with pytest.raises(InputError, match=f"belongs to the {other} split"):
                env.reset(options={"day": day})


@pytest.mark.parametrize(
    "day", [TRAIN_DAY, 1, np.int64(1), datetime.date(2016, 8, 2), np.datetime64(f"{TRAIN_DAY}T13:00")]
)
def test_a_day_is_a_number_or_any_kind_of_date(day):
    env = gymnasium.make(CALL, **SMALL)
    env.reset(seed=0, options={"day": day})
    assert (env.unwrapped.day, env.unwrapped.date) == (1, TRAIN_DAY)


@pytest.mark.parametrize(
    ("day", "message"),
    [
        (TEST_DAY, f"Day {TEST_DAY} belongs to the test split.*split='all'"),
        ("2016-07-14", r"day 2016-07-14\..*2016-08-01 to 2017-07-31"),
        (365, r"day 365\..*from 0 to 364"),
        (-1, "day -1"),
        ("2016-02-30", "not '2016-02-30'"),
        (1.5, "not 1.5"),
        (True, "not True"),
        ([1, 2], "one for each of 1 markets"),
    ],
)
def test_a_bad_day_is_named_and_changes_nothing(day, message):
    env = lem_gym.aec_env(CALL, **SMALL)
    env.reset(seed=0)
    state = env.state()
    with pytest.raises(InputError, match=message):
        env.reset(seed=1, options={"day": day})
    assert_array_equal(env.state(), state)


@pytest.mark.parametrize("workers", [1, 2])
def test_vector_views_take_a_day_for_each_market(workers):
    vector = gymnasium.make_vec(CALL, 3, workers=workers, **SMALL)
    vector.reset(seed=0, options={"day": [4, TRAIN_DAY, 2]})
    assert vector.market.playing_dates() == ["2016-08-05", TRAIN_DAY, "2016-08-03"]
    vector.reset(seed=0)
    assert vector.market.playing_day().tolist() != [4, 1, 2]
    slots = MarketVecEnv(CALL, 2, workers=workers, **SMALL)
    slots.set_options([{"day": 3}] * 6 + [{"day": 5}] * 6)
    slots.reset()
    assert slots.market.playing_day().tolist() == [3, 5]


def test_each_test_day_is_evaluated_exactly_once():
    result = evaluate(CALL, "zic", against="truthful", days="all", trace=True, options=SMALL)
    days = result.trace.groupby("episode")["day"].first()
    assert days.tolist() == [day for day in range(365) if day // 7 % 4 == 3]
    usual = evaluate(CALL, "truthful", **result.setting())
    assert_array_equal(usual.by_episode["seat_reward"], result.by_episode["baseline_seat_reward"])
    assert evaluate(CALL, days="all", options={**SMALL, "split": "all"}).episodes == 365
    both = compare(CALL, ["zic", "zip"], days=[TEST_DAY, 21], options=SMALL)
    assert [entry.days.tolist() for entry in both.entries.values()] == [[23, 21]] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"days": [TEST_DAY, TRAIN_DAY]}, f"{TRAIN_DAY} belongs to the train split"),
        ({"days": "all", "episodes": 5}, "not both"),
        ({"days": []}, "empty"),
    ],
)
def test_an_evaluations_days_are_checked_before_it_plays(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(CALL, lambda observation: pytest.fail("it played"), **arguments)
