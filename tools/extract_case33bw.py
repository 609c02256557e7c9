"""Rebuild the bundled 33-bus feeder from the pandapower wheel: python tools/extract_case33bw.py"""

import numpy as np
import pandapower as pp
from wheels import DATA, open_wheel

from lem_gym.grid import Grid

VERSION = "3.5.6"
CREDIT = f"""\
case33bw.npz holds the 33-bus feeder of M. E. Baran and F. F. Wu, "Network reconfiguration in distribution
systems for loss reduction and load balancing" (1989), with its loads and its five open tie lines.
Source: MATPOWER's case33bw, as shipped in the PyPI package pandapower {VERSION}. Changes: stored as arrays,
costs and the placeholder line ratings left out. That package's licence follows.

"""


def main() -> None:
    with open_wheel(f"pandapower=={VERSION}") as wheel:
        text = wheel.read("pandapower/networks/power_system_test_case_jsons/case33bw.json").decode()
        licence = wheel.read(f"pandapower-{VERSION}.dist-info/licenses/LICENSE").decode()
    net = pp.from_json_string(text, convert=True)
    for table in ("bus", "line"):  # the file lists them in the order of text: 0, 1, 10, 11
        net[table] = net[table].sort_index()
    grid = Grid.from_pandapower(net).with_limits()
    np.savez_compressed(DATA / "case33bw.npz", **grid.to_arrays())
    (DATA / "case33bw.LICENSE").write_text(CREDIT + licence.replace("\r\n", "\n"))


if __name__ == "__main__":
    main()
