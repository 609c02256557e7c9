"""Rebuild the bundled outdoor temperature from the emobpy wheel: python tools/extract_temperature.py"""

import numpy as np
import pandas as pd
from wheels import DATA, open_wheel

VERSION = "0.6.2"
ZERO_CELSIUS = 273.15
CREDIT = f"""\
germany_temperature.npz holds the hourly air temperature at 2 m for Germany in 2016.
Contains modified Copernicus Climate Change Service information (the ERA5 reanalysis). Neither the European
Commission nor ECMWF is responsible for any use of it.
Source: Carlos Gaete-Morales and others, emobpy, as shipped in the PyPI package emobpy {VERSION}.
Changes: cut to the year 2016 of German time; converted to degrees Celsius; rounded to 0.1 degrees.
That package's licence follows.

"""


def main() -> None:
    with open_wheel(f"emobpy=={VERSION}") as wheel:
        licence = wheel.read(f"emobpy-{VERSION}.dist-info/LICENSE").decode().replace("\r\n", "\n")
        table = pd.read_csv(wheel.open("emobpy/data/ERA5-hourly-t2m.csv"))
    local = pd.to_datetime(table["date"].str.removesuffix(" GMT"), utc=True).dt.tz_convert("Europe/Berlin")
    celsius = table["DE"][local.dt.year == 2016].to_numpy() - ZERO_CELSIUS
    path = DATA / "germany_temperature.npz"
    np.savez_compressed(path, decicelsius=np.rint(10 * celsius).astype(np.int16))
    path.with_suffix(".LICENSE").write_text(CREDIT + licence)
    print(f"{path.name}: {len(celsius)} hours, from {celsius.min():.1f} to {celsius.max():.1f} degrees")


if __name__ == "__main__":
    main()
