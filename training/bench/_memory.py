"""This process's resident memory, which counts the solvers' own too. It is NaN where the system won't say."""

import math
import sys
from pathlib import Path

from lem_gym.training.bench import Measurement

STATUS = Path("/proc/self/status")


def resident_megabytes() -> float:
    return _from_status("VmRSS")


def peak_megabytes() -> float:
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return _from_status("VmHWM")  # on Linux, getrusage would report the parent's peak, if that is higher


def memory_row(name: str, megabytes: float, unit: str = "MB", at_most: float | None = None) -> Measurement:
    if math.isnan(megabytes):
        return Measurement.skip(name, "this system does not report it")
    return Measurement(name, megabytes, unit, at_most=at_most)


def _from_status(field: str) -> float:
    if not STATUS.exists():
        return math.nan
    return int(STATUS.read_text(encoding="utf-8").split(f"{field}:")[1].split()[0]) * 1024 / 1e6
