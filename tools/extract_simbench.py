"""Rebuild the bundled low-voltage feeders from the simbench wheel: python tools/extract_simbench.py

The wheel is unpacked into a temporary folder, where its own reader builds the nets. So the bus indices are
those that `simbench.get_simbench_net` gives.
"""

import importlib
import sys
import tempfile

import numpy as np
import pandapower as pp
from wheels import DATA, open_wheel

from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import FILES

VERSION = "1.6.3"
NAMES = ("1-LV-rural2", "1-LV-semiurb5")
CREDIT = """\
{file} contains information from the SimBench database, which is made available under the
Open Database License (ODbL) 1.0; this extract is under the same licence. It holds the grid {code}.
Source: Steffen Meinecke and others, SimBench, as shipped in the PyPI package simbench {version}.
Changes: stored as arrays; loads and generators summed by bus; profiles, names and coordinates left out.
That package's licence follows.

"""


def main() -> None:
    with open_wheel(f"simbench=={VERSION}") as wheel, tempfile.TemporaryDirectory() as folder:
        wheel.extractall(
            folder, [name for name in wheel.namelist() if "-sw/" not in name or "-0-sw/" in name]
        )
        licence = wheel.read(f"simbench-{VERSION}.dist-info/licenses/LICENSE").decode().replace("\r\n", "\n")
        sys.path.insert(0, folder)
        simbench = importlib.import_module("simbench")
        for name in NAMES:
            code, path = f"{name}--0-sw", DATA / FILES[name]
            net = simbench.get_simbench_net(code)
            grid = Grid.from_pandapower(net)
            pp.runpp(net, numba=False)
            np.testing.assert_allclose(
                grid.power_flow().vm_pu, net.res_bus.vm_pu[grid.bus], atol=1e-8, rtol=0
            )
            np.savez_compressed(path, **grid.to_arrays())
            credit = CREDIT.format(file=path.name, code=code, version=VERSION)
            path.with_suffix(".LICENSE").write_text(credit + licence)
            vm_pu = net.res_bus.vm_pu
            print(f"{name}: {grid}, {net.load.bus.nunique()} buses with loads,", end=" ")
            print(f"{vm_pu.min():.6f} to {vm_pu.max():.6f} pu by pandapower")


if __name__ == "__main__":
    main()
