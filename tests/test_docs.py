"""The manual's examples run, its links resolve, and it names every option."""

import re
import subprocess
import sys
from pathlib import Path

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


@pytest.mark.parametrize("page", ["README.md", "docs/interface.md"])
def test_examples_run(page, tmp_path):
    assert "efficiency" in run_python("-c", "\n".join(python_blocks(page)), folder=tmp_path)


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
