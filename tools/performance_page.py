"""The tables of docs/validation/performance.md. Each stands between `<!-- name -->` and `<!-- end -->`."""

import importlib.metadata
import json
import math
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from lem_gym.training.bench import Measurement
from lem_gym.training.bench._play import ONE_THREAD
from lem_gym.training.files import write_text

PAGE = Path(__file__).resolve().parent.parent / "docs" / "validation" / "performance.md"
FAILED = "the benchmark failed"
HEADER = ("", "measured", "target", "met")
TOPICS = ("envs", "micro-market")
"""Those of `lem-gym bench` that the page shows."""
IDS_HEADER = ("id", "batch", "batched", "memory", "one market, by PettingZoo")
PEERS_HEADER = ("job", "beside", "lem-gym is faster by")
RATIO = ", speed over "


def measured(topic):
    """In a process of its own, so that one topic's threads and garbage don't slow the next."""
    command = [sys.executable, "-m", "lem_gym.training.cli", "bench", topic, "--json"]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, check=False)
    if done.returncode:  # the other topics' minutes are not lost
        return [Measurement.skip(f"every figure of {topic}", FAILED)]
    rows = json.loads(done.stdout)["rows"]
    for row in rows:
        del row["topic"], row["met"]
        row["value"] = math.nan if row["value"] is None else row["value"]
    return [Measurement(**row) for row in rows]


def write(results, page=PAGE):
    """`results` are lists of measurements by topic."""
    ratios = [row for topic, rows in results.items() if topic != "envs" for row in rows if RATIO in row.name]
    blocks = {
        "machine": machine(),
        "ids": _table(IDS_HEADER, _by_id(results.get("envs", []))),
        "peers": _table(PEERS_HEADER, [(*row.name.split(RATIO), row.cells()[1]) for row in ratios]),
    }
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        before, opening, rest = text.partition(f"<!-- {name} -->")
        _, closing, after = rest.partition("<!-- end -->")
        if not closing:
            raise RuntimeError(f"{page} lacks the markers of its {name}.")
        text = f"{before}{opening}\n\n{block}\n\n{closing}{after}"
    write_text(page, text)


def _by_id(rows):
    """The `envs` topic names its rows "ID, BATCH", "ID, BATCH, memory" and "ID, PettingZoo"."""
    figures = {row.name: row.cells()[1] for row in rows}
    for name, rate in figures.items():
        if found := re.fullmatch(r"(\S+), ([\d,]+ markets of [\d,]+)", name):
            env_id, batch = found.groups()
            memory = figures.get(f"{name}, memory", "").removesuffix(" at peak")
            yield f"`{env_id}`", batch, rate, memory, figures.get(f"{env_id}, PettingZoo", "")


def machine():
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", details.read_text()) if details.exists() else None
    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}" for name in ("lem-gym", "numpy", "numba")
    )
    return (
        f"Measured on {os.cpu_count()} cores of {named[1] if named else platform.processor()} "
        f"({platform.system()}, {platform.machine()}), with Python {platform.python_version()}, {versions}."
    )


def _table(header, rows):
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
