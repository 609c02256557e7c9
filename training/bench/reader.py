"""Loading a year of half-hourly data for 300 homes, and for ten times as many, in several layouts."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lem_gym.training.bench import Measurement
from lem_gym.training.bench._memory import memory_row

HOMES = 300
LAYOUTS = ("wide", "long", "Ausgrid", "scenario")
"""The last is a wide file, loaded through a scenario file into a market."""
FULL_SIZE_SECONDS = 5.0
"""The tenfold files take minutes and 2 GB of disk, so they need a time budget of at least this."""

# A fresh process, so that the peak is the reader's own.
_LOAD = """
import sys, time
from lem_gym import batch_env
from lem_gym.scenarios import read_series
from lem_gym.training.bench._memory import peak_megabytes
start = time.process_time()
if sys.argv[1].endswith(".toml"):
    kwh = batch_env("lem/CallAuction-v0", scenario=sys.argv[1]).community.profiles.load_kwh
else:
    kwh = read_series(sys.argv[1], "UTC")
seconds = time.process_time() - start
print(seconds, peak_megabytes(), kwh.sum().sum())
"""
_SCENARIO = 'format_version = 1\nkind = "homes"\ntimezone = "UTC"\ndata.meters = "homes.csv"\n'
_BATTERY = "battery_kwh = 5\nbattery_kw = 3\n"


def measure(seconds: float) -> Iterator[Measurement]:
    for homes in (HOMES, 10 * HOMES) if seconds >= FULL_SIZE_SECONDS else (HOMES,):
        for layout in LAYOUTS:
            yield from load(layout, homes)


def load(layout: str, homes: int) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "homes.csv"
        written = _write(path, "wide" if layout == "scenario" else layout, homes)
        if layout == "scenario":
            path = path.with_suffix(".toml")
            entries = (f'[[homes]]\nload = "home {home} (kWh)"\n{_BATTERY}' for home in range(homes))
            path.write_text(_SCENARIO + "".join(entries), encoding="utf-8")
        printed = subprocess.check_output([sys.executable, "-c", _LOAD, str(path)], text=True)
    seconds, peak, total = map(float, printed.split())
    if not np.isclose(total, written, rtol=1e-9):
        raise RuntimeError(f"The {layout} file holds {written} kWh, but {total} were read.")
    yield Measurement(f"{homes} homes, {layout}: time", seconds, "s")
    yield memory_row(f"{homes} homes, {layout}: peak memory", peak)


def _write(path: Path, layout: str, homes: int) -> float:
    """Returns the kWh in the file. Ausgrid's layout has three channels for each home."""
    rng = np.random.default_rng(0)
    spelt = np.array([f"{wh / 1000:.3f}" for wh in range(5000)], dtype=object)
    starts = np.arange("2023-01-01", "2024-01-01", 30, dtype="datetime64[m]")
    stamps, total_wh = starts.astype(str).tolist(), 0

    def cells(*shape: int) -> list[list[str]]:
        nonlocal total_wh
        wh = np.minimum(rng.exponential(400, shape).astype(int), len(spelt) - 1)
        total_wh += int(wh.sum())
        return list(spelt[wh].tolist())

    with path.open("w", encoding="utf-8") as file:
        if layout == "wide":
            file.write(",".join(["time", *(f"home {home} (kWh)" for home in range(homes))]) + "\n")
            file.writelines(f"{stamp},{','.join(cells(1, homes)[0])}\n" for stamp in stamps)
        elif layout == "long":
            file.write("home,time,load (kWh)\n")
            for home in range(homes):
                rows = zip(stamps, cells(1, len(stamps))[0], strict=True)
                file.write("".join(f"H{home},{stamp},{cell}\n" for stamp, cell in rows))
        else:
            ends = [stamp[-5:] for stamp in stamps[1:49]]
            file.write(",".join(["Customer", "Consumption Category", "date", *ends]) + "\n")
            for home in range(homes):
                for channel in ("GC", "CL", "GG"):
                    days = zip(stamps[::48], cells(365, 48), strict=True)
                    file.writelines(f"{home},{channel},{day[:10]},{','.join(row)}\n" for day, row in days)
    return total_wh / 1000
