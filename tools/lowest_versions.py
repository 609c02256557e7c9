"""Print the lowest version that `pyproject.toml` allows of each library, as pins for pip."""

import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"
IN_STEP = ("sb3-contrib",)
"""Tools of the tests that must match a library's version."""


def lowest_pins() -> list[str]:
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    companions = [requirement for requirement in extras["dev"] if requirement.startswith(IN_STEP)]
    requirements = [*project["dependencies"], *extras["train"], *companions]
    if unbounded := [requirement for requirement in requirements if ">=" not in requirement]:
        raise SystemExit(f"These have no lower bound: {', '.join(unbounded)}")
    return [requirement.replace(">=", "==") for requirement in requirements]


if __name__ == "__main__":
    print("\n".join(lowest_pins()))
