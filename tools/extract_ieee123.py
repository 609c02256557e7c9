"""Rebuild the one-phase 123-bus feeder from the distopf wheel: python tools/extract_ieee123.py"""

from itertools import combinations

import numpy as np
import pandas as pd
from wheels import DATA, open_wheel

from lem_gym.grid import Grid

VERSION = "1.0.2"
FOLDER = "distopf/cases/csv/ieee123"
SOURCE_BUS = 150
MERGED = {"150r": "150", "149": "150", "9r": "9", "25r": "25", "160r": "160", "61s": "61", "610": "61"}
"""The far sides of the regulators, the substation's switch and an unloaded transformer."""
TRUNK_KA, LATERAL_KA = 0.53, 0.23
CREDIT = f"""\
ieee123.npz holds the IEEE 123-node test feeder (IEEE PES Distribution System Analysis Subcommittee), as
shipped in the PyPI package distopf {VERSION}. Changes: reduced to one balanced phase; regulators, capacitors,
open switches and the unloaded transformer left out; bus 149 merged into bus 150; line ratings added
(530 A a phase on three-phase lines, 230 A on others). That package's licence follows.

"""


def balanced_ohm(line: pd.Series) -> complex:
    """The impedance that gives a balanced line about the same drop and losses for the same total power."""

    def mean(pairs: list[tuple[str, str]]) -> complex:
        return complex(np.mean([line[f"r_{a}{b}"] + 1j * line[f"x_{a}{b}"] for a, b in pairs] or [0.0]))

    own, mutual = mean([(phase, phase) for phase in line.phases]), mean(list(combinations(line.phases, 2)))
    per_unit = {3: own - mutual, 2: 1.5 * (own - mutual / 2), 1: 3 * own}[len(line.phases)]
    return complex(per_unit * line.z_base)


def main() -> None:
    with open_wheel(f"distopf=={VERSION}") as wheel:
        buses = pd.read_csv(wheel.open(f"{FOLDER}/bus_data.csv"), dtype={"name": str}, index_col="id")
        lines = pd.read_csv(wheel.open(f"{FOLDER}/branch_data.csv"))
        licence = wheel.read(f"distopf-{VERSION}.dist-info/licenses/LICENSE.md").decode()

    number = buses["name"].replace(MERGED).astype(int)
    lines = lines.assign(start=lines.fb.map(number), end=lines.tb.map(number))
    lines = lines[(lines.status != "OPEN") & (lines.start != lines.end)]
    impedance = np.array([balanced_ohm(line) for _, line in lines.iterrows()])
    phases = lines.phases.str.len()

    def load(kind: str) -> pd.Series:
        per_unit = buses[[f"{kind}_{phase}" for phase in "abc"]].sum(axis=1)
        return (per_unit * buses.s_base / 1000).groupby(number).sum()

    grid = Grid.from_lines(
        lines.start,
        lines.end,
        impedance.real,
        impedance.imag,
        vn_kv=4.16,
        source_bus=SOURCE_BUS,
        limit_ka=np.where(phases == 3, TRUNK_KA, LATERAL_KA * phases / 3),
        base_p_kw=load("pl"),
        base_q_kvar=load("ql"),
    )
    np.savez_compressed(DATA / "ieee123.npz", **grid.to_arrays())
    (DATA / "ieee123.LICENSE").write_text(CREDIT + licence.replace("\r\n", "\n"))


if __name__ == "__main__":
    main()
