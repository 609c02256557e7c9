"""The benchmarks run, check their answers and report rightly. No time is asserted."""

import importlib
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import lem_gym
from lem_gym import baselines
from lem_gym.training import bench
from lem_gym.training.bench import Measurement, _memory
from lem_gym.training.bench._plain_zip import play_plainly, record_day
from lem_gym.training.bench.envs import long_episode

ROOT = Path(__file__).parents[3]
CALL = "lem/CallAuction-v0"
SMALL = {
    "auctions": {"MARKETS": 2, "PLAIN_DAYS": 1, "EVALUATED_DAYS": 2},
    "envs": {"MARKETS": 2, "env_ids": lambda: [CALL]},
    "scale": {
        "ORDERS": (20, 200),
        "HOMES": (4, 40),
        "peak_memory": lambda name, *_, **__: Measurement(name, 1, ""),
    },
    "power-flow": {"CASES": 40, "COPIES": (2, 20)},
    "startup": {"bundled_ids": lambda: [CALL]},
    "workers": {"BATCHES": [("threads", CALL, 2, 1.7)]},
}


@pytest.fixture
def peers(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return importlib.import_module("bench_peers")


@pytest.mark.parametrize("topic", SMALL)
def test_a_topic_gives_named_figures_and_judges_its_targets(topic, cli, monkeypatch):
    for name, value in SMALL[topic].items():
        monkeypatch.setattr(f"{bench.__name__}.{topic.replace('-', '_')}.{name}", value)
    rows = [row for row in cli("bench", topic, "--seconds", 0, "--json").json["rows"] if not row["skipped"]]
    assert len({row["name"] for row in rows}) == len(rows)
    assert all(row["value"] > 0 and row["topic"] == topic for row in rows)
    assert any(row["met"] is not None for row in rows)


def test_ppo_is_timed_on_a_market_and_on_nothing():
    pytest.importorskip("stable_baselines3")
    from lem_gym.training.bench._ppo import samples_a_second

    assert [rate > 0 for rate in samples_a_second(CALL, 0.0)] == [True, True]


def test_a_missing_extra_is_skipped_and_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert "skipped: it needs the train extra" in cli("bench", "learning").out


def test_a_plain_run_leaves_out_the_slow_topics(cli, monkeypatch):
    monkeypatch.setattr(bench, "run", lambda topic, seconds: [Measurement("one", 1.0, "s")])
    assert set(bench.topics()) - {row["topic"] for row in cli("bench", "--json").json["rows"]} == {
        "compile",
        "sweep",
    }


def test_a_target_is_judged_before_rounding():
    assert Measurement("a", 1999.9, "x", at_least=2e3).cells() == ("a", "2,000 x", "at least 2,000", "NO")
    assert Measurement("a", 0.012345, "s", at_most=3).cells() == ("a", "0.0123 s", "at most 3", "yes")
    assert Measurement("a", 7654321.0, "x").cells() == ("a", "7,650,000 x", "", "")
    assert Measurement("a", math.nan, "x", at_most=1).met is False


@pytest.mark.parametrize(
    "options", [{"homes": 9}, {"homes": 37, "arrivals_per_step": 50, "battery": "reserve"}]
)
def test_a_day_among_zip_traders_equals_plain_python(options):
    market = lem_gym.batch_env("lem/CDA-v0", 3, **options)
    days, surplus, _ = record_day(market, baselines.make("zip", market), 3)
    assert surplus.sum() > 0
    np.testing.assert_allclose([play_plainly(day) for day in days], surplus, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("markets", "options", "limit"),
    [
        (20_001, {}, "2,000,000"),
        (5_001, {"period_minutes": 15}, "500,000"),
        (5_001, {"period_minutes": 15, "workers": 2}, "500,000"),
    ],
)
def test_a_batch_beyond_the_pages_limit_is_refused(markets, options, limit):
    with pytest.raises(lem_gym.InputError, match=f"limit of {limit} seats"):
        lem_gym.batch_env(CALL, markets, **options)


FAKE_PEER = """
import sys, numpy as np
np.savez(sys.argv[2] + "/answers.npz", filled=np.load(sys.argv[2] + "/inputs.npz")["quantity"] * {})
print("1.0", flush=True)
for _ in sys.stdin:
    print(0.5, flush=True)
"""


def test_a_peer_is_timed_only_if_its_answers_agree(peers):
    calls, quantity = [], np.arange(3.0)
    contest = peers.Contest(
        "job", "theirs", 2, {"quantity": quantity}, calls.clear, 1, 10, {"filled": quantity}
    )
    _, theirs, ratio = peers.race("fake", contest, [sys.executable, "-c", FAKE_PEER.format(1)])
    assert (theirs.name, theirs.value, ratio.at_least) == ("fake 1.0, theirs", pytest.approx(5e4), 2)
    calls.append("kept, unless ours is timed")
    with pytest.raises(RuntimeError, match="disagree on filled"):
        peers.race("fake", contest, [sys.executable, "-c", FAKE_PEER.format(1.001)])
    assert calls
    with pytest.raises(RuntimeError, match="The job of fake failed"):
        peers.race("fake", contest, [sys.executable, "-c", "pass"])


def test_writing_the_page_replaces_its_tables_alone(peers, tmp_path):
    write, page = (
        peers.performance_page.write,
        Path(shutil.copy(ROOT / "docs/validation/performance.md", tmp_path)),
    )

    def prose():
        return [
            line for line in page.read_text(encoding="utf-8").splitlines() if line[:1] not in ("", "|", "M")
        ]

    before = prose()
    write({"peers": [Measurement("stale, speed over none", 1.0, "times")]}, page)
    batch = "lem/New-v0, 8 markets of 3"
    ids = [
        Measurement(batch, 5e3, "agent-steps/s", at_least=1),
        Measurement(f"{batch}, memory", 200, "MB at peak"),
        Measurement("lem/New-v0, PettingZoo", 70, "steps/s"),
    ]
    write({"envs": ids, "peers": [Measurement("a job, speed over them", 3.0, "times", at_least=2)]}, page)
    text = page.read_text(encoding="utf-8")
    assert prose() == before
    assert "stale" not in text
    assert "| `lem/New-v0` | 8 markets of 3 | 5,000 agent-steps/s | 200 MB | 70 steps/s |" in text
    assert "| a job | them | 3 times |" in text
    page.write_text("No markers.")
    with pytest.raises(RuntimeError, match="lacks the markers"):
        write({}, page)
    assert page.read_text() == "No markers."


def test_memory_is_skipped_on_a_system_that_does_not_report_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(_memory, "STATUS", tmp_path / "missing")
    for megabytes in (_memory.peak_megabytes(), _memory.resident_megabytes()):
        row = _memory.memory_row("memory", megabytes, at_most=1)
        assert row.skipped
        assert row.met is None


def test_every_id_takes_the_options_of_its_long_episode(env_id):
    market = lem_gym.batch_env(env_id)
    assert lem_gym.batch_env(env_id, **long_episode(market)).horizon >= market.horizon
