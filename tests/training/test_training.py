import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError
from lem_gym.envs.sb3 import MarketVecEnv
from lem_gym.training import evaluate, load_run, resume, train
from lem_gym.training.policies import player
from lem_gym.training.runs.run import read_arrays
from lem_gym.training.sb3 import checkpoints as sb3_checkpoints
from lem_gym.training.sb3.pairing import PairedVecEnv
from lem_gym.training.sb3.plain import new_model
from lem_gym.training.sb3.scaling import Scaled, measure_scales
from lem_gym.training.settings import Settings

CALL = "lem/CallAuction-v0"
TINY = {"slots": 8, "rollout": 64, "batch_size": 32, "width": 8, "epochs": 1}


def tiny_run(folder, **arguments):
    return train(CALL, folder, **{"steps": 400, "options": {"homes": 4}, "settings": TINY, **arguments})


def weights(run):
    return np.concatenate([part.ravel() for layer in run.networks["shared"].layers for part in layer])


def test_every_id_trains_and_a_seed_repeats(env_id, small, tmp_path):
    arguments = {"steps": 16, "seed": 1, "options": small, "settings": {**TINY, "slots": 1}}
    first, again = (train(env_id, tmp_path / name, **arguments) for name in "ab")
    assert_array_equal(weights(first), weights(again))
    assert np.isfinite(evaluate(env_id, tmp_path / "a", episodes=1).metrics["welfare"].mean)


def test_ppo_learns_to_beat_zip(tmp_path):
    options = {"homes": 30, "rounds": 4}
    run = train(
        "lem/CDA-v0",
        tmp_path,
        against="zip",
        steps=150_000,
        options=options,
        settings={"slots": 48, "rollout": 4000},
    )
    result = evaluate("lem/CDA-v0", run, against="zip", episodes=200)
    truthful = evaluate("lem/CDA-v0", "truthful", against="zip", episodes=200, options=options)
    assert result.metrics["advantage"].low > 0
    assert result.metrics["advantage"].mean > truthful.metrics["advantage"].mean  # where it starts from


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_saved_weights_act_as_the_model_does_and_a_checkpoint_restores_it_whole(algo):
    env = MarketVecEnv(CALL, 2, homes=4)
    scaled, settings = Scaled(env, measure_scales(env, 0.9, 0)), Settings.parse({**TINY, "steps": 400})
    model = new_model(algo, scaled, settings, 24, seed=0).learn(400)
    seen = np.random.default_rng(0).uniform(-1, 1, (50, len(env.market.observation_names))).astype(np.float32)
    expected = model.predict((seen - scaled.scales.centre) / scaled.scales.spread, deterministic=True)[0]
    assert_allclose(sb3_checkpoints.actor_network(model, scaled.scales)(seen), expected, atol=1e-5)

    saved, other = (
        sb3_checkpoints.snapshot(model, scaled.scales),
        new_model(algo, scaled, settings, 24, seed=1),
    )
    sb3_checkpoints.restore(other, saved)
    assert any("exp_avg" in name for name in saved)
    np.testing.assert_equal(sb3_checkpoints.snapshot(other, scaled.scales), saved)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_an_interrupted_run_resumes(algo, tmp_path):
    def interrupt(done, total):
        if done > 500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tiny_run(
            tmp_path, algo=algo, against="zip", seats="prosumer_0,consumer_1", steps=1000, progress=interrupt
        )
    stopped, reports = load_run(tmp_path), []
    before = read_arrays(tmp_path / "checkpoint.npz")
    assert 500 < stopped.record.steps_done < 1000
    finished = resume(tmp_path, progress=lambda done, total: reports.append(done))
    assert reports[0] > stopped.record.steps_done
    assert finished.record.steps_done >= 1000
    assert finished.record.seats == ["prosumer_0", "consumer_1"]
    after = read_arrays(tmp_path / "checkpoint.npz")
    assert any((after[name] != before[name]).any() for name in before if name.startswith("policy/"))
    assert_array_equal(weights(resume(tmp_path)), weights(finished))
    assert resume(tmp_path, steps=1500).record.steps_done >= 1500


def test_a_terminated_command_saves_a_checkpoint(tmp_path):
    command = ["train", CALL, "--set", "homes=4", "--steps", "1000000000", "--out", str(tmp_path)]
    with subprocess.Popen(
        [sys.executable, "-m", "lem_gym.training.cli", *command], stderr=subprocess.PIPE
    ) as process:
        try:
            while process.poll() is None and not list(tmp_path.glob("tensorboard/*")):
                time.sleep(0.1)
            time.sleep(1)
            process.send_signal(signal.SIGTERM)
            errors = process.communicate(timeout=120)[1].decode()
        finally:
            process.kill()
    assert process.returncode == 130
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert load_run(tmp_path).record.steps_done == read_arrays(tmp_path / "checkpoint.npz")["steps_done"]


def test_a_run_records_how_it_was_made(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    run = tiny_run(tmp_path, seed=5)
    record = json.loads((tmp_path / "run.json").read_text())
    assert {key: record[key] for key in ("format_version", "env_id", "options", "seed")} == {
        "format_version": 1,
        "env_id": CALL,
        "options": {"homes": 4},
        "seed": 5,
    }
    assert record["versions"]["lem-gym"] == lem_gym.__version__
    assert record["versions"]["numpy"] == np.__version__
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("rollout/episode_reward")
    assert_allclose([(event.step, event.value) for event in logged], run.record.curve, rtol=1e-5)
    assert (weights(run) != weights(tiny_run(tmp_path / "other", seed=6))).any()


def test_paired_rewards_are_gains_over_the_baseline_on_the_same_draws():
    lineup = {"seats": ["prosumer_0", "consumer_1"], "opponents": "truthful"}
    paired = PairedVecEnv(player(CALL, "truthful"), CALL, 3, lineup, homes=5)
    plain = MarketVecEnv(CALL, 3, homes=5, **lineup)

    def rewards(env, margin):
        env.seed(1)
        env.reset()
        return np.array([env.step(np.full((6, 2), margin))[1] for _ in range(48)])

    assert not rewards(paired, 0.0).any()
    assert sum(paired.usual_returns) == pytest.approx(rewards(plain, 0.0).sum(), rel=1e-5)
    assert_allclose(rewards(paired, 0.2), rewards(plain, 0.2) - rewards(plain, 0.0), atol=1e-6)


def test_a_run_never_overwrites_anything(tmp_path):
    tiny_run(tmp_path / "run")
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "mine.txt").write_text("keep")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    for taken in ("run", "notes", "notes/mine.txt"):
        with pytest.raises(InputError, match="already exists"):
            tiny_run(tmp_path / taken)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "pp0"}, "Did you mean 'ppo'"),
        ({"against": "zipp"}, "Did you mean 'zip'"),
        ({"against": "zip", "seats": "prosumer_9"}, "Unknown agent"),
        ({"seats": "prosumer_0"}, "nobody plays the others"),
        ({"settings": {"gama": 1}}, "Did you mean 'gamma'"),
        ({"steps": 0}, "steps=0"),
        ({"against": lambda observation: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_bad_arguments_leave_no_folder(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        tiny_run(tmp_path / "run", **arguments)
    assert not list(tmp_path.iterdir())
