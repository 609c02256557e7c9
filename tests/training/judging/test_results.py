"""What an evaluation says besides its numbers, and its flags on the command line."""

import pickle
import warnings

import pandas as pd
import pytest

from lem_gym import ResultWarning
from lem_gym.training import compare, evaluate
from lem_gym.training.judging.warnings import warn_of_idle_seats

CALL, TWO_STEP = "lem/CallAuction-v0", "lem/TwoStep-v0"
SMALL = {"homes": 8}


def test_a_seat_that_never_trades_is_named():
    with pytest.warns(ResultWarning, match="^prosumer_0 never traded in 3 episodes") as caught:
        result = evaluate(TWO_STEP, against="truthful", seats="prosumer_0,prosumer_4", episodes=3, trace=True)
    assert result.to_json()["warnings"] == [str(warning.message) for warning in caught]
    traded = result.trace.groupby("agent", observed=True)["energy_kwh"].any()
    assert traded[result.seats].tolist() == [False, True]
    with pytest.warns(ResultWarning, match="^prosumer_0 never traded in 16 trial episodes"):
        warn_of_idle_seats(TWO_STEP, seats="prosumer_0,prosumer_4")


def test_a_fallback_is_reported_with_its_kpi():
    def withhold(observation):
        return [0.0, -1.0]

    with pytest.warns(ResultWarning, match="used a fallback in 2 of 2 episodes"):
        result = evaluate("lem/Consensus-v0", withhold, episodes=2, options={"workers": 2})
    assert all(result.by_episode[name].all() for name in result.fallbacks)
    assert "fallback" in repr(result)


def test_an_ordinary_evaluation_warns_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert evaluate(CALL, "zip", against="zic", episodes=9).warnings == []


def test_results_display_briefly_keep_names_as_text_and_pickle():
    policies = {"<b>bold</b>": lambda observation: [0.1, 0.0], "zip": "zip"}
    both = compare(CALL, policies, against="zic", episodes=30, options=SMALL)
    one = both.entries["<b>bold</b>"]
    for result in (one, both):
        assert len(repr(result)) < 700
        assert f"{one.metrics['advantage'].mean:.4g}" in repr(result)
        assert "&lt;b&gt;bold" in result._repr_html_()
    assert pickle.loads(pickle.dumps(one)).metrics == one.metrics


def test_the_command_line_takes_mixtures_days_transforms_and_a_trace(cli, tmp_path):
    (tmp_path / "views_own.py").write_text(
        "import lem_gym\nonly_side = lem_gym.Transform(keep=['side'])\n"
        "bid = lambda seen: [seen.item() / 4, 0]\n"
    )
    own = ("--policy", "views_own:bid", "--transform", "views_own:only_side")
    setting = ("--against", "zip=0.3,zic=0.7", "--days", "2016-08-24,21", "--set", "homes=8")
    done = cli("evaluate", CALL, *own, *setting, "--trace", "t.parquet", "--json")
    assert (done.json["against"], done.json["days"]) == ("zip=0.3,zic=0.7", [23, 21])
    trace = pd.read_parquet("t.parquet")
    assert set(trace["policy"]) == {"views_own:bid", "zip", "zic"}
    earned = trace.query("policy == 'views_own:bid'")["reward"].sum() / 2
    assert earned == pytest.approx(done.json["metrics"]["seat_reward"]["mean"])
    assert "named twice" in cli("evaluate", CALL, "--trace", "t.csv", "--out", "t.csv", status=2).err


@pytest.mark.filterwarnings("always::lem_gym.ResultWarning")
def test_a_repeated_flag_is_warned_about(cli):
    repeated = ("--against", "zip", "--against=zic", "--set", "homes=8", "--set", "pv_scale=2")
    done = cli("evaluate", CALL, *repeated, "--episodes", 9, "--json")
    assert "--against is given 2 times" in done.err
    assert "--set" not in done.err
    assert done.json["against"] == "zic"


@pytest.mark.parametrize("depth", [500, 100_000])
def test_deep_nesting_gets_a_message(cli, depth):
    assert (
        "nested too deeply"
        in cli("evaluate", CALL, "--set", f"homes={'[' * depth}{']' * depth}", status=2).err
    )
