"""Run mypy and import-linter on a copy of the source laid out as it is when installed.

Neither tool can follow the mapping of `baselines/` and `training/` into `lem_gym`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "lem_gym", stage / "lem_gym", ignore=skip)
        for folder in ("baselines", "training"):
            shutil.copytree(ROOT / folder, stage / "lem_gym" / folder, ignore=skip)
        shutil.copy(ROOT / "pyproject.toml", stage)
        commands = (
            [sys.executable, "-m", "mypy", "--cache-dir", str(ROOT / ".mypy_cache"), "lem_gym"],
            [str(Path(sys.executable).with_name("lint-imports")), "--no-cache", "--no-logo"],
        )
        return max(subprocess.run(command, cwd=stage, check=False).returncode for command in commands)


if __name__ == "__main__":
    sys.exit(main())
