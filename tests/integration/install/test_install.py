"""Installs from a wheel and from a git URL, each in a new environment outside the checkout."""

import json
import math
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.training.policies import shipped_runs

ROOT = Path(__file__).parents[3]
PLAY = (Path(__file__).with_name("play_every_id.py"), ROOT / "tests" / "cases")
READ_ONLY = (
    'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && ! touch "$0/x" 2>/dev/null && exec "$@"'
)


class Install:
    def __init__(self, folder, requirement):
        self.venv, self.work = folder / "venv", folder / "work"
        self.work.mkdir()
        subprocess.run([sys.executable, "-m", "venv", self.venv], check=True)
        self.add(requirement)

    def add(self, requirement):
        self.run(
            "pip", "install", "-q", "--no-compile", "--constraint", ROOT / "constraints.txt", requirement
        )

    def run(self, program, *arguments, status=0, read_only=False):
        command = [self.venv / "bin" / program, *arguments]
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        if read_only:  # and so is the home folder, which leaves numba nowhere for its cache
            command = ["unshare", "--map-root-user", "--mount", "sh", "-c", READ_ONLY, self.venv, *command]
            variables = {"PATH": os.environ["PATH"], "HOME": str(self.venv)} | {
                name: value for name, value in variables.items() if name.startswith(("OMP_", "OPENBLAS_"))
            }
        done = subprocess.run(
            command, cwd=self.work, env=variables, capture_output=True, text=True, check=False
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    def check_every_id(self, read_only=False):
        played = json.loads(self.run("python", "-P", *PLAY, read_only=read_only))
        assert Path(played["file"]).is_relative_to(self.venv)
        expected = [
            f"{env_id} {name}" for env_id in lem_gym.env_ids() for name in registration(env_id).baselines
        ]
        assert list(played["welfare"]) == expected
        assert all(map(math.isfinite, played["welfare"].values()))

    def check_top_level(self):
        (record,) = self.venv.glob("lib/*/site-packages/lem_gym-*.dist-info/RECORD")
        tops = {line.split("/")[0] for line in record.read_text().splitlines()}
        assert tops == {"lem_gym", record.parent.name, ".."}  # the last holds the command
        for module in ("baselines", "training", "tests", "tools", "examples", "torch", "ray"):
            assert "ModuleNotFoundError" in self.run("python", "-c", f"import {module}", status=1)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working files as a new repository: no stale build folder, and changes not yet committed count."""
    copy = tmp_path_factory.mktemp("source")
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for step in (("init", "-q"), ("add", "."), (*author, "commit", "-q", "-m", "Copy")):
        subprocess.run(["git", *step], cwd=copy, check=True)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, source], check=True
    )
    (built,) = folder.glob("*.whl")
    return built


def test_the_wheel_is_small_and_holds_every_file_of_the_package(wheel, source):
    assert wheel.stat().st_size < 10_000_000
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    wanted = {
        (path.relative_to(source) if top == "lem_gym" else "lem_gym" / path.relative_to(source)).as_posix()
        for top in ("lem_gym", "baselines", "training")
        for path in (source / top).rglob("*")
        if path.is_file()
    }
    assert "lem_gym/py.typed" in wanted
    assert {name for name in names if ".dist-info/" not in name} == wanted
    licences = {Path(name).name for name in names if ".dist-info/licenses/" in name}
    assert licences == {"LICENSE", *(Path(name).name for name in wanted if name.endswith(".LICENSE"))}


def test_from_the_wheel_without_extras_and_then_with_train(wheel, tmp_path):
    install = Install(tmp_path, wheel)
    install.check_top_level()
    install.check_every_id()
    for env_id in lem_gym.env_ids():
        for name in shipped_runs(env_id):
            judged = install.run("lem-gym", "evaluate", env_id, "--policy", name, "--episodes", "2", "--json")
            assert math.isfinite(json.loads(judged)["metrics"]["welfare"]["mean"])
    install.run("lem-gym", "sweep", ROOT / "examples" / "sweep.toml", "--out", "sweep", "--workers", "1")
    assert "pip install '.[train]'" in install.run("lem-gym", "demo", status=2)
    rllib = ("train", "lem/CDA-v0", "--backend", "rllib", "--out", "run")
    assert "pip install '.[rllib]'" in install.run("lem-gym", *rllib, status=2)

    install.add(f"{wheel}[train]")
    install.run("lem-gym", "demo", "--steps", "50000", "--episodes", "8")
    assert "advantage over ZIP" in (install.work / "runs" / "demo" / "report.html").read_text()


def test_from_a_git_url_and_read_only(source, tmp_path):
    install = Install(tmp_path, f"git+{source.as_uri()}")
    install.check_every_id(read_only=True)
    install.run(
        "lem-gym", "evaluate", "lem/CallAuction-v0", "--episodes", "2", "--report", "r.html", read_only=True
    )
    assert "<img" in (install.work / "r.html").read_text()
    install.check_top_level()
