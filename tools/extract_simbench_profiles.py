"""Rebuild the bundled 15-minute community from the simbench wheel: python tools/extract_simbench_profiles.py

The profiles are those of the households and PV systems in SimBench's grid 1-LV-rural2.
"""

import tempfile

import numpy as np
from extract_simbench import VERSION
from wheels import DATA, open_wheel

from lem_gym.scenarios import read_series
from lem_gym.scenarios.files.loader import load_scenario

FOLDER = "simbench/networks/1-complete_data-mixed-all-0-sw"
LOADS = [f"H0-{letter}_pload" for letter in "ABCGL"]
PLANTS = ["PV1", "PV3", "PV4", "PV7"]
LOAD_KW = 3.0
"""The median rating of SimBench's low-voltage households."""
PV_KW = 5.0
CREDIT = f"""\
simbench_homes.npz contains information from the SimBench database, which is made available under the
Open Database License (ODbL) 1.0; this extract is under the same licence. It holds the year 2016 of
the profiles {", ".join(LOADS + PLANTS)}.
Source: Steffen Meinecke and others, SimBench, as shipped in the PyPI package simbench {VERSION}.
Changes: loads rated at {LOAD_KW:g} kW and PV at {PV_KW:g} kW; rounded to 0.1 Wh; cut into local days.
That package's licence follows.

"""


def main() -> None:
    with open_wheel(f"simbench=={VERSION}") as wheel, tempfile.TemporaryDirectory() as folder:
        licence = wheel.read(f"simbench-{VERSION}.dist-info/licenses/LICENSE").decode().replace("\r\n", "\n")
        load = read_series(wheel.extract(f"{FOLDER}/LoadProfile.csv", folder), rating_kw=LOAD_KW)[LOADS]
        pv = read_series(wheel.extract(f"{FOLDER}/RESProfile.csv", folder), rating_kw=PV_KW)[PLANTS]
    homes = [{"load": name} for name in LOADS] + [{"pv": name} for name in PLANTS]
    profiles = load_scenario({"data": {"load": load, "pv": pv}, "homes": homes}, "homes").scenario.profiles
    path = DATA / "simbench_homes.npz"
    np.savez_compressed(
        path,
        load_deciwh=np.rint(1e4 * profiles.load_kwh[:, :, : len(LOADS)]).astype(np.uint16),
        pv_deciwh=np.rint(1e4 * profiles.pv_kwh).astype(np.uint16),
        clock_minute=np.rint(60 * profiles.clock_hour).astype(np.uint16),
        periods=profiles.periods,
        weekday=profiles.weekday,
    )
    path.with_suffix(".LICENSE").write_text(CREDIT + licence)
    print(f"{path.name}: {path.stat().st_size:,} bytes. kWh in the year:\n{load.sum()}\n{pv.sum()}")


if __name__ == "__main__":
    main()
