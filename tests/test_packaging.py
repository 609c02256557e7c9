import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_every_source_folder_is_listed_as_a_package():
    folders = {
        ".".join(file.parent.relative_to(ROOT).parts)
        for top in ("lem_gym", "baselines", "training")
        for file in (ROOT / top).rglob("*.py")
    }
    installed = {name if name.startswith("lem_gym") else f"lem_gym.{name}" for name in folders}
    assert installed == set(PROJECT["tool"]["setuptools"]["packages"])


def test_requirements_have_lower_bounds_only_and_are_pinned_in_the_constraints():
    project, pins = PROJECT["project"], (ROOT / "constraints.txt").read_text().lower().replace("_", "-")
    extras = project["optional-dependencies"]
    for requirement in [*project["dependencies"], *extras["train"], *extras["dev"]]:
        assert re.fullmatch(r"[a-z0-9-]+>=[\d.]+", requirement)
        assert f"\n{requirement.split('>=')[0]}==" in pins


def test_every_bundled_data_file_has_its_licence():
    data = ROOT / "lem_gym" / "scenarios" / "data"
    files = [*data.glob("*.npz"), *data.glob("*.json")]
    credits = "".join(licence.read_text() for licence in data.glob("*.LICENSE"))
    assert files
    for file in files:
        assert file.with_suffix(".LICENSE").exists() or file.name in credits
