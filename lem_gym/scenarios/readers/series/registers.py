"""Tariff registers that take turns: while one counts, the others count nothing, which is no gap."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.scenarios.readers.cells import folded
from lem_gym.scenarios.readers.request import Request, listed
from lem_gym.scenarios.readers.series.source import Source
from lem_gym.scenarios.readers.spelling.vocabulary import REGISTER

MOST_REGISTERS = 12
# What is left of a name without its register, and how often the registers must then change over. Names that
# differ in a word that isn't known need more proof, as one meter may just have replaced another.
KINSHIPS: tuple[tuple[Callable[[str], str], int], ...] = (
    (lambda name: " ".join(REGISTER.sub("", name).split()), 1),
    (lambda name: re.sub(r"[^\W_]+(\W*(?:[kmg]?wh?)?\W*)$", r"\1", name, count=1), 4),
)


def fill_idle_registers(request: Request, sources: list[Source], values: Floats) -> None:
    """Puts zeros into `values`, `[interval, source]`, where another register of the meter has the reading."""
    for stem_of, least_changes in KINSHIPS:
        meters = defaultdict(list)
        for place, source in enumerate(sources):
            if source.unit.measures != "price" and not source.counter and np.isnan(values[:, place]).any():
                meters[stem_of(folded(source.name))].append(place)
        for places in meters.values():
            if not 1 < len(places) <= MOST_REGISTERS:
                continue
            counts = ~np.isnan(values[:, places])
            read = np.asarray(counts.any(axis=1))
            changes = np.count_nonzero(np.diff(counts[read].argmax(axis=1)))
            if counts.sum(axis=1).max() == 1 and changes >= least_changes:
                values[:, places] = np.where(read[:, None] & ~counts, 0.0, values[:, places])
                names = listed([sources[place].name for place in places])
                request.assume(f"{names} take turns, as tariff registers do. Each is 0 in the others' time.")
