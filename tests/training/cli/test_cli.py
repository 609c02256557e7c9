import csv
import io
import re
import shutil
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import lem_gym
from lem_gym.charts import Chart, Series
from lem_gym.training import files, load_run
from lem_gym.training.cli import COMMANDS, output
from lem_gym.training.reports.page import write_report
from lem_gym.training.reports.sections import Section

CALL = "lem/CallAuction-v0"
SMALL = ("--set", "homes=8", "--episodes", 4)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def sources(self):
        return [found[key] for _, found in self.tags for key in ("src", "href") if key in found]


def test_list_shows_every_id_with_baselines_and_described_options(cli):
    listed = cli("list", "--json").json["environments"]
    assert [entry["id"] for entry in listed] == lem_gym.env_ids()
    assert all("random" in entry["baselines"] for entry in listed)
    assert all(option["description"] for entry in listed for option in entry["options"].values())


def test_list_fits_a_screen_and_leads_with_the_latest_versions(cli, monkeypatch):
    from lem_gym.envs import registry

    for version in (2, 10):
        later = replace(registry.registration(CALL), summary=f"version {version} of the auction")
        monkeypatch.setitem(registry._REGISTRY, CALL.replace("v0", f"v{version}"), later)
    monkeypatch.setattr(output, "PIPED_WIDTH", 80)
    printed = cli("list").out
    table, earlier = printed.split("Earlier versions")
    assert len(printed.splitlines()) <= 24
    assert "lem/CallAuction-v10" in table
    assert "version 10 of the auction" in table
    assert [name in table for name in (CALL, "CallAuction-v2")] == [False, False]
    assert CALL in earlier


def test_list_of_one_id_gives_its_actions_observations_options_and_baselines(cli, env_id):
    market, printed = lem_gym.batch_env(env_id), cli("list", env_id).out
    (entry,) = cli("list", env_id, "--json").json["environments"]
    assert entry["summary"]
    assert (entry["actions"], entry["observations"]) == ([*market.action_names], [*market.observation_names])
    for name in (*market.action_names, *market.observation_names, *entry["options"], *entry["baselines"]):
        assert name in printed


def test_no_help_text_is_cut_off(cli):
    overview = "".join(cli("--help").out.split())
    for name, command in COMMANDS.items():
        assert "".join(command.__doc__.partition("\n\n")[0].split()) in overview
        assert not re.search(r"[a-z](\.\.\.|…)$", cli(name, "--help").out, re.MULTILINE)


def test_a_name_that_the_output_cannot_encode_is_spelt_out(cli, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "samples" / "run-v1", "北京")
    windows_pipe = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", windows_pipe)
    cli("evaluate", CALL, "--policy", "北京", "--episodes", 2, "--report", "r.html")
    assert rb"\u5317\u4eac" in windows_pipe.buffer.getvalue()
    assert "北京" in Page("r.html").text


def test_train_resume_and_evaluate(cli):
    command = ("train", CALL, "--against", "zip", "--set", "homes=8", "--tune", "slots=4", "--out", "run")
    assert cli(*command, "--steps", 200, "--json").json["steps_done"] >= 200
    assert "already exists" in cli(*command, status=2).err
    assert "another seed" in cli(*command, "--resume", "--seed", 9, status=2).err
    assert "another seats" in cli(*command, "--resume", "--seats", "all", status=2).err
    assert "another battery" in cli(*command, "--resume", "--set", "battery=agent", status=2).err
    assert cli(*command, "--resume", "--steps", 600, "--json").json["steps_done"] >= 600

    evaluate = ("evaluate", CALL, "--policy", "run", "--against", "zip", "--episodes", 4)
    result = cli(*evaluate, "--json", "--report", "report.html", "--out", "metrics.csv").json
    assert result["options"] == {"split": "test", "homes": 8}
    assert result["metrics"]["advantage"].keys() == {"mean", "low", "high"}
    assert pd.read_csv("metrics.csv")["metric"].tolist() == list(result["metrics"])
    assert any("Learning curve" in found.get("alt", "") for _, found in Page("report.html").tags)


def test_the_demo_saves_a_policy_a_plot_and_a_report_and_keeps_earlier_ones(cli, tmp_path):
    (tmp_path / "runs" / "demo").mkdir(parents=True)
    printed = cli("demo", "--steps", 2000, "--episodes", 3).out
    folder = tmp_path / "runs" / "demo-2"
    assert all(name in printed for name in ("ppo", "zip", "zic", "truthful", "demo-2"))
    assert load_run(folder).record.against == "zip"
    assert (folder / "day.png").read_bytes().startswith(b"\x89PNG")
    assert "advantage over ZIP" in Page(folder / "report.html").text


def test_compare_and_exploit_take_a_policy_from_the_users_module(cli, tmp_path):
    (tmp_path / "my_bidder.py").write_text(
        "print(1)\ndef shade(observation):\n    print(2)\n    return [0.1, 0.0]\n"
    )
    policies = ("--policy", "truthful", "--policy", "my_bidder:shade")
    rows = cli(
        "compare", CALL, *policies, "--vary", "pricing=uniform,vcg", *SMALL, "--json", "--report", "r.html"
    )
    assert len({row["entry"] for row in rows.json["rows"]}) == 4
    sources = Page("r.html").sources
    assert sources
    assert all(source.startswith("data:image/png") for source in sources)
    assert (
        "gain"
        in cli(
            "exploit", CALL, "--policy", "my_bidder:shade", "--seats", "prosumer_0", *SMALL, "--json"
        ).json["metrics"]
    )


def test_one_episode_has_no_interval_and_the_json_stays_strict(cli):
    welfare = cli("evaluate", CALL, "--episodes", 1, "--json").json["metrics"]["welfare"]
    assert (welfare["low"], welfare["high"]) == (None, None)


def test_reproducing_the_double_auction_keeps_the_papers_orderings(cli):
    rows = {row["name"]: row for row in cli("reproduce", "double-auction", "--json").json["rows"]}
    for scenario, paper in ((1, 0.75), (2, 0.67)):
        book = rows[f"scenario {scenario}, P2P surplus over centralised"]
        assert book["paper"] == pytest.approx(paper, abs=0.005)
        assert book["paper"] < book["ours"] < 1
        assert rows[f"scenario {scenario}, VCG surplus over centralised"]["ours"] == pytest.approx(1)
        assert rows[f"scenario {scenario}, VCG savings over centralised"]["ours"] > 1
    assert rows["scenario 2, P2P, profit, hour 19"]["paper"] == 1.04


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("evaluate", "lem/CDA"), "Did you mean 'lem/CDA-v0'"),
        (("evaluate", CALL, "--policy", "zap"), "Did you mean 'zip'"),
        (("evaluate", CALL, "--set", "home=3"), "Did you mean 'homes'"),
        (("evaluate", CALL, "--set", "homes"), "KEY=VALUE"),
        (("evaluate", CALL, "--set", "homes=[bold]"), "homes='[bold]'"),
        (("evaluate", CALL, "--set", "homes=3", "--set", "homes=4"), "twice"),
        (("evaluate", CALL, "--set", "num_markets=3"), "the command chooses it"),
        (("evaluate", CALL, "--episodes", 0), "episodes must be"),
        (("evaluate", CALL, "--against", "zip", "--seats", "consumer0"), "Did you mean 'consumer_0'"),
        (("evaluate", CALL, "--report", "."), "it is a folder"),
        (("evaluate", CALL, "--yardsticks", "all"), "Add --report"),
        (("evaluate", CALL, "--yardsticks", "al", "--report", "r.html"), "Did you mean 'all'"),
        (("evaluate", CALL, "--set", "homes=" + "[" * 100_000), "nested too deeply"),
        (("compare", CALL, "--out", "table.txt"), ".csv or .json"),
        (("exploit", CALL, "--method", "serch"), "Did you mean 'search'"),
        (("train", CALL, "--out", "run", "--resume"), "not a saved run"),
        (("demo", "--episodes", -1), "episodes must be"),
        (("reproduce", "twostep"), "Did you mean 'two-step'"),
        (("bench", "auction"), "Did you mean 'auctions'"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, arguments, message, tmp_path):
    result = cli(*arguments, status=2)
    assert message in result.err
    assert len(result.err.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_users_text_stays_text_in_a_report(tmp_path):
    name = '"><script>alert(1)</script> $\\frac{$'
    chart = Chart(name, name, name, [Series(name, [0, 1], [0, 1])])
    write_report(tmp_path / "page.html", name, [Section(name, name, [name], [[name, name]], [chart])])
    page = Page(tmp_path / "page.html")
    assert "script" not in [tag for tag, _ in page.tags]
    assert page.text.count(name) == 7


def test_users_text_stays_text_in_csv(tmp_path):
    names = ["=1+1", "@x", "-x", " +x", "\tx", "a,b\nc"]
    files.write_table(tmp_path / "table.csv", pd.DataFrame({"=name": names, "value": -1.5}))
    with (tmp_path / "table.csv").open(newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=name", *(f"'{name}" for name in names[:-1]), "a,b\nc")
    assert set(second[1:]) == {"-1.5"}


def test_a_report_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    report = tmp_path / "page.html"
    report.write_text("the last report")

    def disk_full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        write_report(report, "title", [])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["the last report"]
