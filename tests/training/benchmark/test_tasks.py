import json
from dataclasses import replace

import numpy as np
import pytest

from lem_gym import InputError, ResultWarning, batch_env
from lem_gym.training import load_run, task, train
from lem_gym.training.benchmark.catalog import TASKS

POOL, UNSEEN = task("homes-pool"), task("book-unseen")


def test_a_task_is_found_with_or_without_its_version():
    assert task("homes-pool-v0") is task(POOL) is POOL
    with pytest.raises(InputError, match="Did you mean 'homes-nodal'"):
        task("home-nodal")
    for other in ("homes-pool-v9", None, ["homes-pool"], replace(POOL, episodes=2)):
        with pytest.raises(InputError, match="Unknown task"):
            task(other)


@pytest.mark.parametrize("chosen", TASKS, ids=lambda each: each.name)
def test_a_tasks_environment_plays_its_game_on_training_episodes(chosen):
    env = chosen.batch_env(2)
    first, plain = env.reset(0), batch_env(chosen.env_id, 2, **chosen.options)
    assert env.names == list(chosen.seats or plain.agents)
    assert env.market.options.split == "train"
    assert np.array_equal(first, plain.reset(0)[:, env.indices])
    assert not np.array_equal(env.market.draws.keys, _test_keys(chosen))


def _test_keys(chosen):
    market = batch_env(chosen.env_id, 2, split="test", **chosen.options)
    market.reset(0)
    return market.draws.keys


@pytest.mark.parametrize("make", [POOL.parallel_env, POOL.batch_env, POOL.vec_env, UNSEEN.gym_env])
def test_no_view_reaches_the_test(make):
    for split in ("test", "all"):
        with pytest.raises(InputError, match="training episodes only"):
            make(split=split)
    with pytest.raises(InputError, match="settles the game"):
        make(homes=5)
    market = make(reward="social").market
    assert market.options.reward == "social"
    with pytest.raises(InputError, match="test"):
        market.reset(0, day=int(market.day_calendar().days("test")[0]))


def test_reset_cannot_change_the_split():
    env = POOL.parallel_env()
    with pytest.warns(ResultWarning, match="ignores the option 'split'"):
        env.reset(seed=0, options={"split": "test"})
    assert env.market.playing_day()[0] in env.market.day_calendar().days("train")


def test_opponents_are_those_of_training():
    assert UNSEEN.batch_env().opponents == dict.fromkeys(["zip", "zic", "aa"], 1 / 3)
    assert UNSEEN.gym_env("consumer_3", opponents="zic").agent == "consumer_3"
    for kept in ("gdx", {"zip": 0.5, "patient": 0.5}, "consumer=(gdx=0.5,zic=0.5),others=zip"):
        with pytest.raises(InputError, match="for its test"):
            UNSEEN.batch_env(opponents=kept)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (POOL.gym_env, "plays them all"),
        (UNSEEN.parallel_env, "has opponents"),
        (lambda: UNSEEN.gym_env("consumer_4"), "Unknown seat"),
        (lambda: POOL.batch_env(opponents="steady"), "self-play"),
    ],
)
def test_a_view_that_would_be_another_game_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("homes-pool", {"options": {"split": "test"}}, "training episodes only"),
        ("homes-pool", {"options": {"rule": "nodal"}}, "settles the game"),
        ("homes-pool", {"seats": "home_0"}, "settles the seats"),
        ("homes-pool", {"algo": "ppo-lagrangian"}, "Unknown learner"),
        ("homes-pool", {"algo": "ppo-central", "settings": {"hints": False}}, "needs the sb3 backend"),
        ("book-unseen", {"against": "patient"}, "for its test"),
        ("book-unseen", {"population": ["zic", "gdx"]}, "for its test"),
        ("book-unseen", {"settings": {"population": ["gdx"]}}, "for its test"),
    ],
)
def test_train_keeps_a_tasks_conditions(name, arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(name, tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_other_learners_get_the_budget_and_every_training_opponent():
    for arguments in ({"algo": "sac"}, {"backend": "rllib"}):
        job = UNSEEN.training(**arguments)
        assert job.settings == {"steps": UNSEEN.steps}
        assert list(job.against) == ["zip", "zic", "aa"]


def test_the_command_trains_and_resumes_by_a_tasks_name(cli):
    command = ["train", "homes-limits", "--algo", "ppo-lagrangian", "--tune", "slots=48", "--out", "run"]
    cli(*command, "--steps", 500)
    record = load_run("run").record
    assert (record.env_id, record.algo) == ("lem/FlexibleHomes-v0", "ppo")
    assert record.options == {"rule": "mid-market", "actions": "power", "homes": 24}
    assert record.settings["cost_limit"] == 0.1
    resumed = json.loads(cli(*command, "--steps", record.steps_done + 1, "--resume", "--json").out)
    assert resumed["steps_done"] > record.steps_done
    assert "another" in cli("train", "homes-nodal", "--out", "run", "--resume", status=2).err
