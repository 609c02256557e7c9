import json
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from lem_gym.training.bench import reader
from lem_gym.training.cli.data import data


def run(*arguments):
    app = typer.Typer()
    app.command()(data)
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture
def path(write):
    return write(
        ["time;load;spot", "01/02/2024 00:00;2;50", "01/02/2024 00:30;4;70", "01/02/2024 01:30;2;60"]
    )


FLAGS = ("--day-first", "--unit", "load=kW", "--unit", "spot=EUR/MWh", "--timezone", "Europe/Paris")


def test_json(path):
    summary = json.loads(run(path, *FLAGS, "--json").stdout)
    assert (summary["step_minutes"], summary["first_start"]) == (30, "2024-02-01T00:00:00+01:00")
    load, spot = summary["series"]
    assert (load["total"], load["file_unit"], spot["unit"]) == (4, "kW", "EUR/kWh")
    assert spot["mean"] == pytest.approx(0.06)
    assert load["gaps"] == [{"start": "2024-02-01T01:00:00+01:00", "intervals": 1}]


def test_text_and_plot(path, tmp_path):
    printed = run(path, *FLAGS, "--fill-gaps", 1, "--plot", tmp_path / "plot.png").stdout
    assert "4 intervals of 30 minutes" in printed
    assert "2 interval(s) in short gaps are filled" in printed
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "cannot be written" in str(run(path, *FLAGS, "--plot", tmp_path / "absent" / "plot.png").exception)


def test_advice_names_flags(path):
    assert "Pass --day-first or --month-first" in str(run(path).exception)


def test_a_rating_from_the_command_line(path):
    result = run(path, "--month-first", "--unit", "pu", "--rating-kw", 3, "--columns", "load", "--json")
    assert json.loads(result.stdout)["series"][0]["total"] == 12


def test_pandas_waits_until_a_file_is_read():
    modules = "sys, lem_gym.scenarios.resampling, lem_gym.training.cli.data"
    code = f"import {modules}; assert 'pandas' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_benchmark_reads_what_it_writes():
    assert [measured.unit for measured in reader.load("Ausgrid", homes=2)] == ["s", "MB"]
    assert [measured.unit for measured in reader.load("scenario", homes=2)] == ["s", "MB"]
