"""What a report says is what happened, worked out here from known policies and from the trace."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lem_gym
from lem_gym.training import batched, compare, evaluate, load_run
from lem_gym.training.judging.results import Evaluation
from lem_gym.training.reports import summaries
from lem_gym.training.reports.bids import bids_section
from lem_gym.training.reports.headline import policy_headline, verdict
from lem_gym.training.reports.metrics import describe
from lem_gym.training.reports.replay import replay_first
from lem_gym.training.reports.seats import seats_section
from lem_gym.training.reports.yardsticks import Yardsticks, judge_yardsticks

CALL = "lem/CallAuction-v0"
SAMPLE = Path(__file__).parents[1] / "samples" / "run-v1"
HOMES = {"options": {"homes": 8}, "episodes": 6}
NOISE = np.array([-1.0, 1.0, -1.0, 1.0])


def earning(seat_reward, usual=10.0):
    """An evaluation of four episodes among zip, in which zip itself earns `usual`."""
    ones = np.ones(4)
    by_episode = {"welfare": ones, "optimal_welfare": 2 * ones, "traded_kwh": ones, "gini": ones}
    by_episode |= {"seat_reward": seat_reward * ones, "baseline_seat_reward": usual * ones}
    return Evaluation(CALL, "mine", "zip", ["a_0", "a_1"], {}, 0, by_episode, [])


@pytest.mark.parametrize(
    ("result", "sentence"),
    [
        (earning(12), "mine earns 20.0% more than zip does in the same seats."),
        (earning(7 + NOISE / 10), "mine earns 30.0% (28.2% to 31.8%) less than zip"),
        (earning(-8, usual=-10), "mine earns 20.0% more"),
        (earning(10), "mine earns the same as zip"),
        (earning(11 + 5 * NOISE), "neither clearly more nor less than zip"),
        (earning(10 + NOISE), "neither clearly more nor less than zip"),
        (earning(3, usual=0), "mine earns 3 more per seat and episode than zip"),
        (replace(earning(3), against=None), "the market reaches 50.0% of its optimal welfare"),
    ],
)
def test_the_verdict(result, sentence):
    assert sentence in verdict("mine", result)


def test_a_policy_is_set_against_its_best_yardstick_on_paired_episodes():
    own, rule = 12 + 3 * NOISE, 13 + 3.1 * NOISE
    section = policy_headline("mine", earning(own), {"poor": earning(9), "rule": earning(rule)}, "")
    low, high = stats.ttest_rel(10 * rule, 10 * own).confidence_interval()
    assert (
        f"10 ({low:.2g} to {high:.2g}) percentage points behind the best yardstick, rule." in section.answer
    )
    (chart,) = section.charts
    assert [bar.x[0] for bar in chart.series] == [row[0] for row in section.rows] == ["rule", "mine", "poor"]
    assert [bar.y[0] for bar in chart.series] == pytest.approx([30, 20, -10])


def test_yardsticks_play_the_same_seats_and_episodes():
    setting = {"against": "zip", "seats": ["prosumer_1"], "seed": 3, **HOMES}
    found = judge_yardsticks(evaluate(CALL, "truthful", **setting), ["truthful", "zic", "nobody"])
    assert list(found.results) == ["zic"]
    assert found.results["zic"].metrics == evaluate(CALL, "zic", **setting).metrics
    assert "nobody is left out" in found.notes[0]


def test_the_policys_seats_stand_apart_from_the_others():
    result = evaluate(CALL, "zic", against="truthful", seats=["consumer_1"], trace=True, **HOMES)
    own, *others = seats_section("zic", result, replay_first(result, result.lineup)).rows
    rows = result.trace[result.trace["agent"] == "consumer_1"]
    assert own[:3] == ["zic", "consumer", 1]
    assert float(own[3]) == pytest.approx(result.metrics["seat_reward"].mean, rel=5e-3)
    assert float(own[4]) == pytest.approx(rows["energy_kwh"].sum() / 6, rel=5e-3)
    assert float(own[6]) == pytest.approx(rows["payment"].sum() / rows["energy_kwh"].sum(), rel=5e-3)
    assert own[7] == "n/a"
    assert ({row[0] for row in others}, sum(row[2] for row in others)) == ({"truthful"}, 7)


def test_the_report_finds_the_rule_by_which_a_policy_bids():
    names = lem_gym.batch_env(CALL).observation_names

    def rule(seen):
        side, forecast = seen[:, names.index("side")], seen[:, names.index("time_of_day")]
        return np.column_stack([0.5 * forecast + 0.05 * side, np.full(len(seen), 0.25)])

    result = evaluate(CALL, batched(rule), **HOMES)
    section = bids_section("rule", replay_first(result, result.lineup))
    margin, share = section.rows
    assert margin[3].startswith("time_of_day")
    assert share[1:3] == ["0.25", "always the same"]
    lines = {line.name: line for line in section.charts[0].series if line.name}
    assert lines.keys() == {"side = -1", "side = 1"}  # homes with nothing to trade make no decision
    for side in (-1, 1):
        line = lines[f"side = {side}"]
        assert line.y == pytest.approx(0.5 * np.array(line.x) + 0.05 * side, abs=1e-6)


def test_no_rule_is_found_in_random_bids():
    result = evaluate(CALL, "random", **HOMES)
    section = bids_section("random", replay_first(result, result.lineup))
    assert ([row[3] for row in section.rows], section.charts) == (["no one feature"] * 2, [])


def test_the_shown_episode_has_its_date():
    result = evaluate(CALL, trace=True, **HOMES)
    shown = result.trace[result.trace["episode"] == result.by_episode["optimal_welfare"].argmax()]
    assert summaries.episode_section("it", result).title.startswith(f"{shown['date'].iloc[0]:%Y-%m-%d}")


def test_the_voltages_along_the_feeder_are_the_shown_episodes():
    options = {"periods": 3}
    result = evaluate("lem/Consensus-v0", against="truthful", episodes=2, options=options, trace=True)
    section = summaries.episode_section("it", result)
    shown = result.trace[result.trace["episode"] == result.shown_episode]
    marks = {series.name: series for series in section.charts[-1].series}
    assert max(marks["highest"].y) == shown["voltage_pu"].max()
    assert min(marks["lowest"].y) == shown["voltage_pu"].min()
    assert max(marks["the policy's seats"].y) == shown[shown["agent"].isin(result.seats)]["voltage_pu"].max()
    assert marks[""].y == [1.05, 1.05]


def test_the_learning_curve_is_the_validated_gain_beside_the_baseline(tmp_path):
    (old,) = summaries.learning_sections([("old", load_run(SAMPLE)), ("zip", "zip")])
    assert "without validation" in old.text

    record = shutil.copytree(SAMPLE, tmp_path / "run") / "run.json"
    gains = {0: -1.0, 500: 2.0, 1000: 1.5}
    points = [
        {"steps": steps, "reward": 5 + gain, "gain": gain, "low": gain - 1, "high": gain + 1, "cost": 0}
        for steps, gain in gains.items()
    ]
    validation = {"episodes": 8, "baseline": "zip", "baseline_reward": 5, "points": points, "kept_steps": 500}
    record.write_text(json.dumps({**json.loads(record.read_text()), "validation": validation}))
    (section,) = summaries.learning_sections([("new", load_run(record.parent))])
    marks = {series.name: series for series in section.charts[0].series}
    assert dict(zip(marks["new"].x, marks["new"].y, strict=True)) == gains
    assert (marks["zip"].y, marks["the saved policy"].x) == ([0, 0], [500])
    assert "to +2 (+1 to +3) after 500 samples" in section.text


def test_a_comparison_names_its_best_entry():
    result = compare(CALL, ["zic", "truthful"], **HOMES)
    assert summaries.comparison_report(result)[0].answer.startswith("'truthful' has the highest efficiency")


@pytest.mark.filterwarnings("ignore::lem_gym.errors.ResultWarning")
def test_every_id_has_a_report_that_explains_each_metric(env_id, small):
    result = evaluate(env_id, "random", against="random", episodes=1, options=small)
    assert [name for name in result.metrics if not all(describe(name))] == []
    sections = summaries.evaluation_report("random", result, Yardsticks({}, []))
    assert sections[0].answer
    assert {row[0] for section in sections[-2:] for row in section.rows} == result.metrics.keys()
