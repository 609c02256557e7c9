"""The manual's examples run, its tables are current, and it builds into a site that stands alone."""

import contextlib
import io
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import lem_gym
from lem_gym.envs.registry import registration

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", read(page), flags=re.DOTALL)


def shortened(code):
    """The same calls, with too few samples and episodes to take long."""
    return re.sub(r"episodes=\d{3,}", "episodes=4", re.sub(r"steps=\d[\d_]+", "steps=500", code))


def run_python(*arguments, folder):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def readers_folder(tmp_path):
    """A working folder with the files that the manual's examples suppose a reader to have."""
    time = pd.date_range("2024-06-03", periods=8 * 96, freq="15min", name="time")
    columns = ["mill load (kWh)", "mill pv (kWh)", "flat load (kWh)"]
    meters = pd.DataFrame(np.random.default_rng(0).uniform(0, 0.4, (len(time), 3)), time, columns)
    meters.to_csv(tmp_path / "meters.csv")
    meters[columns[:1]].to_csv(tmp_path / "meter.csv")
    shutil.copytree(ROOT / "training" / "shipped" / "CDA-v0" / "ppo", tmp_path / "runs" / "among-zip")
    return tmp_path


@pytest.mark.parametrize("page", [name_of(page) for page in PAGES if python_blocks(page)])
def test_every_python_block_runs(page, readers_folder):
    """A page's blocks run in order, as one program."""
    program = "\n".join([*map(shortened, python_blocks(page)), "print('the end')"])
    printed = run_python("-c", program, folder=readers_folder)
    assert printed.endswith("the end\n")
    assert "efficiency" in printed or page != "README.md"


def test_the_notebook_runs_and_finds_what_it_says():
    notebook = nbformat.read(ROOT / "docs/tutorials/first-market.ipynb", as_version=4)
    nbformat.validate(notebook)
    names = {}
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                assert not cell.outputs, "stored outputs would go out of date"
                exec(cell.source, names)
    assert "efficiency" in printed.getvalue()
    look_ahead = names["result"].table().query("metric == 'efficiency'").iloc[-1]
    assert look_ahead["difference_low"] < 0 < look_ahead["difference_high"]


def test_the_extension_guide_passes_the_contract_and_reaches_the_command_line(tmp_path):
    parts, market = python_blocks("docs/guide/extending.md")
    assert len(market.splitlines()) < 80
    (tmp_path / "mine.py").write_text(parts + market)
    command = ("--import", "mine", "compare", "my/MidMarketRate-v0", "--policy", "idle", "--policy", "random")
    assert "Differences from idle" in run_python("-m", "lem_gym.training.cli", *command, folder=tmp_path)


def test_a_bundled_name_cannot_be_replaced():
    for register, name in ((lem_gym.register_reward, "social"), (lem_gym.register_pricing, "vcg")):
        with pytest.raises(lem_gym.InputError, match="already"):
            register(name, print)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve_in_plain_markdown(page):
    for file, anchor in LINK.findall(read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_generated_tables_are_current():
    refreshed = runpy.run_path(str(ROOT / "tools" / "manual_tables.py"))["refreshed"]
    stale = [name_of(page) for page in PAGES if refreshed(read(page)) != read(page)]
    assert stale == [], "run: python tools/manual_tables.py"
    assert "| `workers` | `1` | 1 to 256 |" in refreshed("<!-- options -->\nout of date\n<!-- end -->")


def test_an_id_has_a_page_with_a_picture_its_options_and_its_baselines(env_id):
    (page,) = [read(p) for p in ROOT.glob("docs/envs/*.md") if f"`{env_id}`" in read(p).split("\n")[0]]
    assert "](../images/" in page
    entry, common = registration(env_id), read("docs/guide/interface.md")
    for name in entry.market_type.options_type.model_fields:
        assert f"| `{name}` |" in page + common
    for name in entry.baselines:
        assert f"`{name}`" in page
    assert f"`{env_id}`" in read("README.md")


def test_the_site_builds_strictly_and_loads_nothing_from_elsewhere(tmp_path):
    run_python("-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path, folder=ROOT)
    pages = {page.relative_to(tmp_path).as_posix(): read(page) for page in tmp_path.rglob("*.html")}
    assert "Play a market" in pages["tutorials/first-market.html"]
    assert "Judge a policy" in pages["reference/api/training.html"]
    for name, html in pages.items():
        assert re.findall(r"<(?:script|link|img|iframe)\b[^>]*=\"(?:https?:)?//[^>]*>", html) == [], name
