"""The manual's examples run, its links resolve, and it names every option."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lem_gym
from lem_gym.envs.registry import registration

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), flags=re.DOTALL)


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


@pytest.mark.parametrize(
    "page", [str(page.relative_to(ROOT)) for page in sorted(PAGES) if python_blocks(page)]
)
def test_every_python_block_runs(page, readers_folder):
    """A page's blocks run in order, as one program."""
    printed = run_python("-c", "\n".join([*python_blocks(page), "print('the end')"]), folder=readers_folder)
    assert printed.endswith("the end\n")
    assert "efficiency" in printed or page not in ("README.md", "docs/interface.md")


def test_the_extension_guide_passes_the_contract_and_reaches_the_command_line(tmp_path):
    parts, market = python_blocks("docs/extending.md")
    assert len(market.splitlines()) < 80
    (tmp_path / "mine.py").write_text(parts + market)
    command = ("--import", "mine", "compare", "my/MidMarketRate-v0", "--policy", "idle", "--policy", "random")
    assert "Differences from idle" in run_python("-m", "lem_gym.training.cli", *command, folder=tmp_path)


def test_a_bundled_name_cannot_be_replaced():
    for register, name in ((lem_gym.register_reward, "social"), (lem_gym.register_pricing, "vcg")):
        with pytest.raises(lem_gym.InputError, match="already"):
            register(name, print)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for file, anchor in LINK.findall(page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings]


def test_an_ids_page_or_one_that_it_links_to_names_every_option_and_baseline(env_id):
    (page,) = [
        p for p in ROOT.glob("docs/envs/*.md") if env_id in p.read_text(encoding="utf-8").split("\n")[0]
    ]
    pages = {page, ROOT / "docs" / "interface.md"}
    for _ in range(2):
        pages |= {
            p.parent / file for p in pages for file, _ in LINK.findall(p.read_text(encoding="utf-8")) if file
        }
    text, entry = (
        "".join(p.read_text(encoding="utf-8") for p in pages if p.suffix == ".md"),
        registration(env_id),
    )
    for name in (*entry.market_type.options_type.model_fields, *entry.baselines):
        assert f"`{name}" in text
