import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError, ResultWarning
from lem_gym.training import batched, evaluate, load_run, score, task
from lem_gym.training.benchmark import published
from lem_gym.training.benchmark.conditions import breaches
from lem_gym.training.benchmark.playing import Played, play
from lem_gym.training.benchmark.results import Scores, entry
from lem_gym.training.benchmark.scoring import entrants
from lem_gym.training.policies import player

POOL, UNSEEN = task("homes-pool"), task("book-unseen")


def test_a_test_episode_is_one_of_evaluate():
    own = play(POOL, player(POOL.env_id, "uncontrolled"), 2)
    judged = evaluate(POOL.env_id, "uncontrolled", episodes=2, options=POOL.options, trace=True)
    assert own.value[0] == pytest.approx(judged.by_episode["welfare"])
    assert own.cost[0] == pytest.approx(judged.trace.groupby("episode").cost.sum().to_numpy() / 24)


def test_bidders_meet_each_test_population_on_the_same_episodes():
    among = [evaluate(UNSEEN.env_id, "zic", against=name, episodes=3) for name in ("gdx", "patient")]
    expected = np.mean([result.by_episode["seat_reward"] for result in among], axis=0)
    assert play(UNSEEN, player(UNSEEN.env_id, "zic"), 3).value[0] == pytest.approx(expected)


def test_a_score_by_hand():
    def played(*means, cost=0.0):
        value = np.array(means)[:, None] + np.array([-5.0, 5.0])  # the days' luck, which all share
        return Played(value, np.full(value.shape, cost))

    rows = {"best-constant": played(10), "best-clock": played(12)}
    anchors, limited = published.Published(played(30).value[0], rows), task("homes-limits")
    found = entry(limited, anchors, "mine", played(-90, 14, 18, 29, cost=limited.cost_limit + 0.01))
    assert found.run_scores == pytest.approx([-5, 0.2, 0.4, 0.95])
    means = {name: interval.mean for name, interval in found.metrics.items()}
    assert means == pytest.approx(
        {
            "score": 0.3,
            "over_best_clock": 0.2,
            "welfare": 16,
            "efficiency": 16 / 30,
            "cost": found.played.cost[0, 0],
        }
    )
    assert [row.name for row in Scores(limited, {"mine": found}, anchors).ranked()] == [
        *reversed(rows),
        "mine",
    ]

    for means, verdict in (((13, 14, 15), True), ((11, 14, 15), False), ((11, 11, 11), False)):
        learnt = replace(anchors, rows=rows | {"reference-ppo-lagrangian": played(*means)})
        assert Scores(limited, {}, learnt).needs_observations is verdict
    assert Scores(limited, {}, anchors).needs_observations is None


def test_own_policies_are_seeds_and_bundled_ones_are_rows():
    first, second = published.reference_runs(task("book-zip"))["reference-ppo"][0], lambda observation: [0, 0]
    groups = entrants(UNSEEN, ["zic", first, {"zip": 0.5, "aa": 0.5}, second, "ppo"], name="zic")
    assert {name: len(seeds) for name, seeds in groups.items()} == {
        "zic": 1,
        "zic (own)": 2,
        "zip=0.5,aa=0.5": 1,
        "ppo": 1,
    }
    with pytest.raises(InputError, match="policies of your own"):
        entrants(UNSEEN, ["zic"], name="mine")


def test_functions_are_scored_as_seeds():
    seeds = [batched(lambda seen, power=power: np.full((len(seen), 3), power)) for power in (0.0, -0.5)]
    result = score("homes-pool", seeds, name="fixed")
    idle, _ = result.entries["fixed"].run_scores
    assert idle == pytest.approx(result.reference["steady"].metrics["score"].mean)
    assert result.metrics["score"].mean == pytest.approx(np.mean(result.entries["fixed"].run_scores))


def changed(run, **fields):
    return player(run.record.env_id, replace(run, record=run.record.model_copy(update=fields)))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"steps": 10**9, "steps_done": 10**9}, "the budget is 16,000,000"),
        ({"options": {"split": "all"}}, "test days"),
        ({"options": {"homes": 50}}, "another homes"),
        ({"against": "consumer=(gdx=0.5,zic=0.5),others=zip"}, "among gdx"),
        ({"settings": {"population": ["patient"]}}, "among patient"),
        ({"env_id": "lem/CallAuction-v0"}, "trained on lem/CallAuction-v0"),
    ],
)
def test_a_run_that_broke_a_condition_is_named(fields, message):
    run = load_run(published.run_folder(UNSEEN, "ppo", 0))
    (found,) = breaches(UNSEEN, [changed(run, **fields)])
    assert message in found


def test_runs_that_are_not_seeds_of_one_learner_are_named():
    run = load_run(published.run_folder(UNSEEN, "ppo", 0))
    assert not breaches(UNSEEN, [changed(run), changed(run, seed=1)])
    assert "same seed" in breaches(UNSEEN, [changed(run), changed(run)])[0]
    assert "differ in more" in breaches(UNSEEN, [changed(run), changed(run, seed=1, algo="sac")])[0]


def test_a_run_of_another_game_is_warned_of_and_marked():
    with pytest.warns(ResultWarning, match="trained with another actions and homes and rule"):
        result = score("homes-nodal", published.run_folder(POOL, "ppo", 0), name="moved")
    assert r"| moved\* |" in result.markdown()


def test_the_command_writes_every_format(cli):
    outs = [part for ending in ("json", "csv", "md", "tex") for part in ("--out", f"scores.{ending}")]
    printed = cli("score", "homes-pool", "--policy", "random", *outs, "--report", "page.html", "--json").json
    (stored,) = [row for row in printed["reference"] if row["policy"] == "random"]
    assert printed["metrics"]["score"] == pytest.approx(stored["metrics"]["score"])
    assert set(printed["metrics"]["score"]) == {"mean", "low", "high"}
    assert json.loads(Path("scores.json").read_text()) == printed
    assert pd.read_csv("scores.csv").query("not published").policy.tolist() == ["random"]
    shown = f"{printed['metrics']['score']['mean']:.2f}"
    assert f"| random | 1 | {shown} (" in Path("scores.md").read_text()
    assert f"random & 1 & {shown.replace('-', '$-$')} (" in Path("scores.tex").read_text()
    assert f"random scores {shown}" in Path("page.html").read_text()


def test_the_command_lists_tasks_shows_published_rows_and_refuses_before_playing(cli):
    assert "homes-nodal-v0" in cli("score").out
    assert "mpp" in cli("score", "storage").out
    assert "Name the task" in cli("score", "--policy", "zip", status=2).err
    assert "Unknown task" in cli("score", "lem/CDA-v0", status=2).err
    assert "Unknown policy" in cli("score", "storage", "--policy", "zip", status=2).err
    assert "must end in" in cli("score", "storage", "--out", "scores.txt", status=2).err


def test_a_score_says_when_the_market_used_a_fallback(monkeypatch):
    monkeypatch.setattr("lem_gym.mechanisms.community.nodal.MAX_FLOWS", 0)  # no clearing is ever confirmed
    with pytest.warns(ResultWarning, match="fallback in 24 of 24 episodes.*unconverged_periods"):
        result = score("homes-nodal", "steady")
    assert "steady\\*" in result.markdown(reference=False)
