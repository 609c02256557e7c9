"""A scenario file to start from, for a meter or price file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.files.estimated_load import ESTIMATED_LOAD, NIGHT_HOURS, NOON_HOURS, mean_in
from lem_gym.scenarios.files.loader import FORMAT_VERSION, KINDS
from lem_gym.scenarios.files.metered_homes import ADVICE, MeteredHome, homes_in
from lem_gym.scenarios.files.schema import plain
from lem_gym.scenarios.files.tariffs import tariff_document
from lem_gym.scenarios.files.toml import comment, toml_text
from lem_gym.scenarios.homes.tariffs import TIME_OF_USE
from lem_gym.scenarios.readers.reading import Reading

REAL_TIME = r"(?i)(?<![a-z])(rt|real[ _-]?time|imbalance)(?![a-z])"
BASES = {"micro-market": "four-bus", "microgrids": "ieee123"}
NEIGHBOURS = 9
"""How many homes join a lone one, so that it has someone to trade with."""
MOST_IDLE = 0.1
"""A load that is 0 for more than this share of the time around noon is an import behind PV."""
MOST_HOME_KW = 100.0
"""A mean load or PV above this is worth a remark."""


class Starter(NamedTuple):
    text: str
    homes: list[dict[str, Any]]
    """As the text has them."""
    remarks: list[str]


def starter_for(
    reading: Reading,
    file: Path,
    *,
    options: Mapping[str, Any],
    out: Path,
    kind: str | None,
    roles: Mapping[str, str],
) -> Starter:
    """`options` are those that `file` was read with, and `out` is where the text will be saved.

    `roles` has 'ROLE' or 'HOME:ROLE' for the series whose names don't tell.
    """
    energy, prices = ([name for name, k in reading.kinds.items() if k == own] for own in ("energy", "price"))
    kind = kind or ("homes" if energy else "micro-market")
    if kind not in ("homes", *BASES):
        raise unknown("kind for a data file:", kind, ("homes", *BASES))
    if not (energy if kind == "homes" else prices):
        raise InputError(
            f"The kind {kind} starts from {'energy' if kind == 'homes' else 'prices'}: {file} has none."
        )
    given = dict(options)
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "timezone": given.pop("timezone", None),
    }
    data = {"path": _relative(file, out.parent), **given}
    parts: dict[str, Any]
    if kind == "homes":
        metered = homes_in(reading, roles)
        used = [name for home in metered for name in (*home.load, *home.pv)]
        homes = [_home_entry(home, reading) for home in metered]
        remarks = _remarks(metered, reading)
        if not any(home.load for home in metered):
            raise InputError(
                f"{file} has no load, so nobody would buy. Write the scenario from the file with loads, "
                f"and add this one under [data]. Or is a role wrong? {ADVICE}"
            )
        if len(homes) == 1:
            homes.append(_neighbours(metered[0], homes[0], reading, data))
            remarks.append(
                "The file has one home, so its neighbours are made up: they have its load in other weeks."
            )
            if "estimate_load" in data:
                remarks.append(
                    "The meter hides that load by day, so it is estimated as the base load or more."
                )
        parts = {
            "data": {"meters": data},
            "tariffs": {"standard": tariff_document(TIME_OF_USE)},
            "homes": homes,
        }
    else:
        chosen, homes = _prices(prices, kind), []
        used, parts = list(chosen.values()), {"base": BASES[kind], **chosen, "data": {"wholesale": data}}
        remarks = ["All but the prices comes from the bundled scenario under base."]
    if gappy := [name for name in used if reading.series[name].missing]:
        document["skip_days_with_gaps"] = True
        remarks.append(f"{len(gappy)} series have gaps, so the days with one are left out.")
    if left_out := sorted(reading.series.keys() - used):
        remarks.append(f"Not used: {', '.join(left_out[:12])}{', and others' * (len(left_out) > 12)}.")
    comments = map(comment, [f"A scenario for {KINDS[kind]}. Check it with `lem-gym data`.", *remarks])
    return Starter("".join(comments) + toml_text(plain(document | parts)), homes, remarks)


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def _prices(names: list[str], kind: str) -> dict[str, str]:
    real_time = [name for name in names if re.search(REAL_TIME, name)]
    day_ahead = [name for name in names if name not in real_time]
    if kind == "microgrids" and real_time and day_ahead:
        return {"prices": day_ahead[0], "real_time_prices": real_time[0]}
    return {"prices": (day_ahead or names)[0]}


def _home_entry(home: MeteredHome, reading: Reading) -> dict[str, Any]:
    """A scale of -1 turns a series round where the file counts it as negative."""
    entry: dict[str, Any] = {"name": home.name}
    for key, names in (("load", home.load), ("pv", home.pv)):
        if names:
            entry[key] = _one_or_all(names)
            total = reading.frame[names].sum(axis=1)
            # At night a home draws power, whatever its PV gives by day.
            if (mean_in(total, NIGHT_HOURS) if home.is_net else total.sum()) < 0:
                entry[f"{key}_scale"] = -1
    return entry


def _neighbours(
    home: MeteredHome, entry: dict[str, Any], reading: Reading, data: dict[str, Any]
) -> dict[str, Any]:
    """Homes with no PV. Where the meter hides the load by day, `data` is made to ask for an estimate."""
    neighbours: dict[str, Any] = {"name": "neighbour"}
    drawn = entry.get("load_scale", 1) * reading.frame[home.load].sum(axis=1, skipna=False)
    if drawn.min() < 0 or (home.pv and mean_in(drawn == 0, NOON_HOURS) > MOST_IDLE):
        data["estimate_load"], neighbours["load"] = home.load, ESTIMATED_LOAD
    else:
        neighbours |= {key: entry[key] for key in ("load", "load_scale") if key in entry}
    return neighbours | {"count": NEIGHBOURS, "shift_weeks": True}


def _one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _remarks(homes: list[MeteredHome], reading: Reading) -> list[str]:
    remarks = [
        "Whose load or PV a series is comes from its name, and the tariff is the bundled one.",
        "A home can also have battery_kwh and battery_kw, and a bus if the scenario has a grid.",
    ]
    if not any(home.pv or home.is_net for home in homes):
        remarks.append("No PV was found, so nobody sells until a home is given a pv or a battery.")
    mean_kw = reading.frame.mean().abs() * 60 / reading.step_minutes
    if large := [name for home in homes for name in (*home.load, *home.pv) if mean_kw[name] > MOST_HOME_KW]:
        remarks.append(
            f"{large[0]} has a mean of {mean_kw[large[0]]:,.0f} kW, which no house has. Check its unit."
        )
    return remarks
