import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import lem_gym
from lem_gym import InputError, training
from lem_gym.training.rllib import checkpoints as rllib_checkpoints
from lem_gym.training.rllib import learner as rllib_learner
from lem_gym.training.rllib.cluster import WorkerSetup, ray_session
from lem_gym.training.rllib.env import Game, SeatsEnv
from lem_gym.training.rllib.settings import RllibSettings
from lem_gym.training.runs.run import read_arrays
from lem_gym.training.sb3.checkpoints import saved_scales

CDA = "lem/CDA-v0"


def seats_env(env_id, options):
    agents = list(lem_gym.batch_env(env_id, **options).agents)
    game = Game(env_id, options, 3, agents, None, 7, np.float32(0), np.float32(1), 2.0)
    return SeatsEnv(game.env_config(WorkerSetup()))


def test_rllib_accepts_the_environment(env_id, small):
    check_multiagent_environments(ParallelPettingZooEnv(lem_gym.parallel_env(env_id, **small)))
    check_multiagent_environments(seats_env(env_id, small))


@pytest.mark.parametrize("cut", [{}, {"max_cycles": 1}], ids=["whole", "truncated"])
def test_the_backends_environment_plays_as_the_batch(env_id, small, cut):
    env, batch = seats_env(env_id, small | cut), lem_gym.batch_env(env_id, 3, **small | cut)
    place = dict(enumerate(np.ndindex(3, batch.num_agents)))
    noise, total, samples, ended = np.random.default_rng(0), 0.0, 0, set()
    batch.reset(7)
    batch.reset()
    env.reset()
    while not batch.done.all():
        actions = noise.normal(0, 0.1, batch.action_shape)
        seen, rewards, terminated, truncated, _ = env.step(
            {agent: actions[at] for agent, at in place.items()}
        )
        observation, reward, done = batch.step(actions)
        assert seen.keys() == place.keys() - ended
        for agent, at in ((agent, place[agent]) for agent in seen):
            assert (seen[agent] == observation[at]).all()
            assert rewards[agent] == reward[at] / 2
            assert (terminated[agent], truncated[agent]) == (batch.terminated[at[0]], batch.truncated[at[0]])
        assert (terminated["__all__"] or truncated["__all__"]) == done.all()
        ended |= {agent for agent in seen if done[place[agent][0]]}
        total, samples = total + reward.sum(), samples + len(seen)
    counted, returns = env.take_tally()
    assert (counted, len(returns), sum(returns)) == (samples, len(place), pytest.approx(total))


def test_the_example_trains_on_the_cda(tmp_path):
    command = [sys.executable, Path(__file__).parents[3] / "examples" / "rllib_ppo.py", "2"]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=600).splitlines()
    welfare = [float(line.rpartition(": ")[2]) for line in lines if line.startswith("welfare")]
    assert len(welfare) == 2
    assert np.isfinite(welfare).all()


def test_a_stopped_run_resumes_and_has_learnt_to_beat_truthful_bids(start, until, tmp_path):
    command = ("train", CDA, "--backend", "rllib", "--against", "truthful", "--out", "run", "--workers", 1)
    command += ("--set", "homes=40", "--set", "rounds=2", "--steps", 24_000)
    command += ("--tune", "rollout=3000", "--tune", "batch_size=256", "--tune", "learning_rate=0.003")
    record = tmp_path / "run" / "run.json"
    first = start(*command)
    until(lambda: record.exists() and json.loads(record.read_text() or "{}").get("steps_done"), first)
    first.send_signal(signal.SIGTERM)
    first.finish(status=130)
    stopped = json.loads(record.read_text())
    assert 0 < stopped["steps_done"] < 24_000

    done = start(*command, "--resume").finish()
    assert done["steps_done"] >= 24_000
    assert done["curve"][: len(stopped["curve"])] == stopped["curve"]
    before, points = (one["validation"]["points"] for one in (stopped, done))
    assert points[: len(before)] == before
    assert (points[0]["steps"], points[-1]["steps"]) == (0, done["steps_done"])
    assert points[-1]["gain"] > points[0]["gain"]
    assert training.evaluate(CDA, record.parent, against="truthful").metrics["advantage"].low > 0
    assert training.exploit(CDA, record.parent, seats="consumer_0", episodes=4).to_json()["metrics"]["gain"]


@pytest.fixture(scope="class")
def session():
    with ray_session(None, 1):
        yield


@pytest.mark.usefixtures("session")
class TestInOneSession:
    def test_a_network_for_each_agent_is_saved_as_rllib_plays_it_and_restored_whole(self, tmp_path):
        options, settings = {"homes": 4, "rounds": 2}, {"policies": "agent", "workers": 1, "rollout": 384}
        run = training.train(CDA, tmp_path, backend="rllib", steps=700, options=options, settings=settings)
        market = lem_gym.batch_env(CDA, 5, **options)
        assert sorted(run.networks) == sorted(market.agents)

        saved = read_arrays(tmp_path / "checkpoint.npz")
        assert any(name.endswith("exp_avg_sq") for name in saved)
        scales, chosen = saved_scales(saved), RllibSettings.parse(run.record.settings)
        with contextlib.closing(rllib_learner.Trainer(run, chosen, None, WorkerSetup(), saved)) as trainer:
            np.testing.assert_equal(rllib_checkpoints.snapshot(trainer.learner, scales, 768), saved)
            observation = market.reset(0)
            scaled = torch.tensor((observation - scales.centre) / scales.spread)
            batch = {agent: {"obs": scaled[:, seat]} for seat, agent in enumerate(market.agents)}
            (played,) = trainer.algorithm.env_runner_group.foreach_env_runner(
                lambda runner: runner.module.forward_inference(batch), local_env_runner=False
            )
        means = [played[agent]["action_dist_inputs"][:, : market.action_shape[2]] for agent in market.agents]
        ours = run.policy(market)(observation)
        np.testing.assert_allclose(ours, torch.stack(means, 1).detach().clip(-1, 1), atol=1e-5)
        assert np.abs(ours).max() > 0.01

    def test_markets_may_end_at_different_steps(self, tmp_path):
        options, settings = {"periods": 1, "max_rounds": 12}, {"workers": 1, "rollout": 2000}
        run = training.train(
            "lem/TwoStepNegotiation-v0",
            tmp_path,
            backend="rllib",
            steps=3000,
            options=options,
            settings=settings,
        )
        assert run.record.steps_done >= 3000

    @pytest.mark.parametrize(
        ("dies", "message"), [(False, "opponent failed at step 0.*ZeroDivisionError"), (True, "died")]
    )
    def test_a_failing_worker_ends_the_run_with_its_cause(self, tmp_path, dies, message):
        driver = os.getpid()

        def opponent(observation):
            if os.getpid() != driver:
                return os._exit(1) if dies else 1 / 0
            return np.zeros((len(observation), 2))

        given = {"against": training.batched(opponent), "options": {"homes": 4}, "settings": {"workers": 1}}
        with pytest.raises(InputError, match=f"(?s)A Ray worker failed.*{message}"):
            training.train(CDA, tmp_path, backend="rllib", steps=100, **given)
        assert training.load_run(tmp_path).record.steps_done == 0

    def test_more_workers_than_processors_are_refused(self, tmp_path):
        with pytest.raises(InputError, match="3 workers need as many CPUs"):
            training.train(CDA, tmp_path / "run", backend="rllib", settings={"workers": 3})
        assert not (tmp_path / "run").exists()
