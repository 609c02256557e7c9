"""Rebuild the bundled measured homes from the CityLearn wheel: python tools/extract_citylearn.py"""

import json

import numpy as np
import pandas as pd
from wheels import DATA, open_wheel

FOLDER = "citylearn/data/citylearn_challenge_2022_phase_all"
HOMES_WITH_LONG_GAPS = (7, 12, 14, 15)
CREDIT = """\
citylearn_homes.npz holds a year of hourly load and PV output of 13 homes in Fontana, California.
Source: Kingsley Nweye, Siva Sankaranarayanan and Zoltan Nagy, "The CityLearn Challenge 2022", as shipped
in the PyPI package citylearn 2.1.2. Changes: four homes left out, PV scaled to each home's rating, values
rounded to whole Wh. That package's licence follows.

"""


def main() -> None:
    homes = [home for home in range(1, 18) if home not in HOMES_WITH_LONG_GAPS]
    load_wh, pv_wh = [], []
    with open_wheel("citylearn==2.1.2") as wheel:
        buildings = json.loads(wheel.read(f"{FOLDER}/schema.json"))["buildings"]
        for home in homes:
            table = pd.read_csv(wheel.open(f"{FOLDER}/Building_{home}.csv"))
            rating_kw = buildings[f"Building_{home}"]["pv"]["attributes"]["nominal_power"]
            load_wh.append(table["Equipment Electric Power [kWh]"] * 1000)
            pv_wh.append(table["Solar Generation [W/kW]"] * rating_kw)
        licence = wheel.read("CityLearn-2.1.2.dist-info/LICENSE").decode().replace("\r\n", "\n")

    # The first row (month 7, hour 24) is read as the hour from 00:00 on 1 August, which puts the PV
    # peak at midday.
    def by_day(series: list[pd.Series]) -> np.ndarray:
        return np.rint(np.column_stack(series)).astype(np.uint16).reshape(365, 24, len(homes))

    np.savez_compressed(
        DATA / "citylearn_homes.npz", home=homes, load_wh=by_day(load_wh), pv_wh=by_day(pv_wh)
    )
    (DATA / "citylearn_homes.LICENSE").write_text(CREDIT + licence)


if __name__ == "__main__":
    main()
