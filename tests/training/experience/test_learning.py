"""The default learner on a game whose best policy is known, and what it keeps of a run."""

import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError, Transform
from lem_gym.errors import ResultWarning
from lem_gym.training import evaluate, load_run, resume, train
from lem_gym.training.experience import validation
from lem_gym.training.runs.run import read_arrays
from lem_gym.training.runs.validation_record import ValidationPoint
from lem_gym.training.sb3.ppo import HintedPPO
from lem_gym.training.settings import settings_for

X = np.linspace(-0.4, 0.4, 5, dtype=np.float32)
SHORT = {"steps": 1000}


def order(run):
    return run.networks["shared"](np.stack([X, 0 * X], axis=1))[:, 0]


@pytest.mark.parametrize("settings", [{}, {"critic": "central", "copies": 4, "team": 0.5}])
def test_it_finds_the_best_policy_and_leaves_alone_a_component_that_no_seat_has(orders, settings, tmp_path):
    run = train(orders, tmp_path, settings=settings)
    assert_allclose(order(run), (1 + X) / 2, atol=0.06)
    assert run.record.decisions == run.record.steps_done / 2
    arrays = read_arrays(tmp_path / "checkpoint.npz")
    assert arrays["policy/log_std"][1] == pytest.approx(np.log(0.3))
    critic_inputs = arrays["policy/mlp_extractor.value_net.0.weight"].shape[1]
    assert critic_inputs == (6 if settings else 2)


def test_a_limit_on_cost_finds_its_lagrange_multiplier(orders, tmp_path):
    """At a price p, the best order is (1 + x - p) / 2. A mean of 0.2 takes p = 0.6, and costs 2.4."""
    run = train(orders, tmp_path, steps=50_000, settings={"cost_limit": 2.4, "cost_rate": 1.0})
    price = read_arrays(tmp_path / "checkpoint.npz")["cost_price"][0]
    assert price == pytest.approx(0.6, abs=0.1)
    assert_allclose(order(run), (0.4 + X) / 2, atol=0.08)
    resume(tmp_path, steps=run.record.steps_done + 1)
    assert read_arrays(tmp_path / "checkpoint.npz")["cost_price"][0] == pytest.approx(price, abs=0.05)


def test_an_ignored_feature_changes_no_action(orders, tmp_path):
    assert np.ptp(order(train(orders, tmp_path, settings={"ignore": ["x"]}, **SHORT))) == 0


def test_a_component_that_is_left_at_zero_stays_there(orders, tmp_path):
    assert not order(train(orders, tmp_path, settings={"zero_actions": ["a"]}, **SHORT)).any()


def test_the_run_keeps_the_policy_that_validated_best_on_training_days(orders, tmp_path, monkeypatch):
    def go_astray(learner, rollout, rate, update=HintedPPO.update):
        update(learner, rollout, rate)
        if learner.model.num_timesteps > 3000:
            learner.model.policy.action_net.bias.data -= 0.3

    monkeypatch.setattr(HintedPPO, "update", go_astray)
    run = train(orders, tmp_path, against="low", seats="agent_1", steps=5000)
    record = run.record.validation
    best = max(record.points[1:], key=lambda point: point.gain)
    assert record.points[0].steps == 0
    assert record.kept_steps == best.steps < run.record.steps_done
    same_episodes = {"episodes": record.episodes, "seed": validation.SEED, "options": {"split": "train"}}
    gain = evaluate(orders, tmp_path, against="low", seats="agent_1", **same_episodes).metrics["seat_gain"]
    assert (best.gain, best.low, best.high) == pytest.approx((gain.mean, gain.low, gain.high), abs=1e-6)
    longer = resume(tmp_path, steps=6000).record.validation
    assert longer.points[: len(record.points)] == record.points
    assert longer.points[-1].steps >= 6000


def test_a_run_that_only_does_harm_keeps_the_plain_action(orders, tmp_path, monkeypatch):
    monkeypatch.setattr(
        HintedPPO, "update", lambda learner, *_: learner.model.policy.action_net.bias.data.sub_(0.3)
    )
    train(orders, tmp_path, against="low", steps=2000)
    run = resume(tmp_path, steps=3000)
    assert run.record.validation.kept_steps == 0
    assert not order(run).any()


def test_a_seat_that_never_trades_is_warned_of(tmp_path):
    game = {"against": "truthful", "seats": "prosumer_0,prosumer_6", "options": {"variation": 0}}
    with pytest.warns(ResultWarning, match="^prosumer_0 never traded"):
        train("lem/TwoStep-v0", tmp_path, steps=16, settings={"slots": 2}, **game)


def test_rivals_in_self_play_keep_their_latest_policy(orders, tmp_path):
    assert train(orders, tmp_path / "a", **SHORT).record.validation.kept_steps is None
    assert train(orders, tmp_path / "b", options={"reward": "social"}, **SHORT).record.validation.kept_steps


def test_under_a_limit_the_best_point_keeps_it_or_comes_closest():
    points = [
        ValidationPoint(steps=steps, reward=0, gain=gain, low=0, high=0, cost=cost)
        for steps, (gain, cost) in enumerate([(9, 5), (2, 2), (1, 1)])
    ]
    assert [validation.best_point(points, limit).steps for limit in (None, 3, 0.5)] == [0, 1, 2]


def test_a_population_is_recorded_validated_among_and_resumed(orders, cli, tmp_path):
    command = ("train", orders, "--out", "run", "--against", "low", "--population", "high,self")
    assert "validation episodes" in cli(*command, "--steps", 1000).out
    record = cli(*command, "--steps", 4000, "--resume", "--json").json
    assert (record["settings"]["population"], record["validation"]["baseline"]) == (
        ["high", "self"],
        "low, high",
    )
    assert "another population" in cli(*command, "--population", "none", "--resume", status=2).err


def test_a_population_imports_no_code_that_came_with_the_run(orders, tmp_path, monkeypatch):
    train(orders, tmp_path, against="low", **SHORT)
    record = json.loads((tmp_path / "run.json").read_text())
    record["settings"]["population"] = ["came_along:policy"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    (tmp_path / "came_along.py").write_text("policy = lambda observation: [0, 0]")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="was not imported"):
        resume(tmp_path, steps=5000)
    assert "came_along" not in sys.modules


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_run_rebuilds_a_transform_that_has_no_code(orders, algo, tmp_path):
    transform = Transform(keep=["x"], stack=3)
    train(orders, tmp_path, algo=algo, steps=600, transform=transform)
    run, market = resume(tmp_path, steps=1200), lem_gym.batch_env(orders, 2)
    assert (run.record.format_version, run.record.feature_names) == (2, ["x[-2]", "x[-1]", "x"])
    policy, history = load_run(tmp_path).policy(market), [market.reset(0)]
    for _ in range(2):
        history.append(market.step(policy(history[-1]))[0])
    assert_array_equal(policy(history[-1]), run.networks["shared"](np.stack(history, axis=3)[:, :, 0]))


def test_a_policy_is_never_played_or_resumed_without_its_own_code(orders, tmp_path):
    def doubled(rows):
        return 2 * rows

    train(orders, tmp_path / "run", transform=doubled, **SHORT)
    for use in (
        lambda **given: evaluate(orders, tmp_path / "run", episodes=2, **given),
        lambda **given: resume(tmp_path / "run", steps=3000, **given),
    ):
        with pytest.raises(InputError, match="can't be played without it"):
            use()
        with pytest.raises(InputError, match="computes other values"):
            use(transform=lambda rows: 3 * rows)
        use(transform=doubled)
    with pytest.raises(InputError, match="trained without an observation transform"):
        evaluate(orders, train(orders, tmp_path / "plain", **SHORT), transform=doubled)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": {"ignore": ["y"]}}, "feature to ignore"),
        ({"settings": {"zero_actions": ["b"]}}, "Unknown action"),
        ({"population": ["hihg"]}, "Did you mean 'high'"),
        ({"population": [len]}, "names and saved runs"),
        ({"algo": "sac", "population": ["self"]}, "population needs PPO with hints"),
        ({"algo": "sac", "settings": {"hints": True}}, "hints is for ppo"),
        ({"settings": {"paired": True, "cost_limit": 1}}, "cost_limit needs PPO with hints"),
        ({"backend": "rllib", "settings": {"critic": "central"}}, "critic needs PPO with hints"),
        ({"backend": "rllib", "transform": Transform(stack=2)}, "for the sb3 backend"),
        ({"transform": lambda rows: rows[0]}, "must return shape"),
    ],
)
def test_bad_arguments_are_named_before_anything_is_written(orders, arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(orders, tmp_path / "run", **arguments)
    assert not list(tmp_path.iterdir())


def test_settings_that_count_on_hints_are_not_used_without_them():
    assert settings_for("lem/CDA-v0", "ppo", {}).gamma == 1  # as a return ends with its hour
    for given in ({"hints": False}, {"paired": True}):
        plain = settings_for("lem/CDA-v0", "ppo", given)
        assert (plain.hints, plain.gamma, plain.copies) == (False, 0.8, 1)


def test_seats_that_are_a_team_among_others_are_rivals_in_self_play(tmp_path):
    assert settings_for("lem/TwoStep-v1", "ppo", {}).team == 1
    assert train("lem/TwoStep-v1", tmp_path, steps=1, settings={"slots": 1}).record.settings["team"] == 0
