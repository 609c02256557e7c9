"""A scenario file to start from, for a meter or price file. Series get their roles from their names."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.files.loader import FORMAT_VERSION, KINDS
from lem_gym.scenarios.files.schema import plain
from lem_gym.scenarios.files.tariffs import tariff_document
from lem_gym.scenarios.files.toml import comment, toml_text
from lem_gym.scenarios.homes.tariffs import TIME_OF_USE
from lem_gym.scenarios.readers.reading import Reading

# The first role that a name matches is its own. GC, CL and GG are Ausgrid's channels; E1 and B1 are NEM12's.
ROLES = {
    "export": r"(grid[ _])?export\w*|feed[ _-]?in|\w*einspeisung|(?<=:)B\d$",
    "import": r"(grid[ _])?import\w*|\w*bezug|(?<=:)E\d$",
    "pv": r"(pv|solar)([ _](generation|production|output))?|gen|generation|production|erzeugung|(?<=:)GG$",
    "load": r"p?load|use|usage|consumption|demand|(gemessener )?verbrauch|(?<=:)(GC|CL)$",
    "net": r"net|grid",
}
UNIT = r"[(\[].*?[)\]]|(?<![a-z])[km]?wh?$"
REAL_TIME = r"(?i)(?<![a-z])(rt|real[ _-]?time|imbalance)(?![a-z])"
BASES = {"micro-market": "four-bus", "microgrids": "ieee123"}
NEIGHBOURS = 9
"""How many homes join a lone one, so that it has someone to trade with."""


def starter_text(
    reading: Reading, file: Path, options: Mapping[str, Any], out: Path, kind: str | None
) -> str:
    """`options` are those that `file` was read with, and `out` is where the text will be saved."""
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
        homes, remarks = _homes(energy, reading)
        used = [name for home in homes for key in ("load", "pv") for name in _listed(home.get(key))]
        parts = {
            "data": {"meters": data},
            "tariffs": {"standard": tariff_document(TIME_OF_USE)},
            "homes": homes,
        }
    else:
        chosen = _prices(prices, kind)
        used, parts = list(chosen.values()), {"base": BASES[kind], **chosen, "data": {"wholesale": data}}
        remarks = ["All but the prices comes from the bundled scenario under base."]
    if gappy := [name for name in used if reading.series[name].missing]:
        document["skip_days_with_gaps"] = True
        remarks.append(f"{len(gappy)} series have gaps, so the days with one are left out.")
    if left_out := sorted(reading.series.keys() - used):
        remarks.append(f"Not used: {', '.join(left_out[:12])}{', and others' * (len(left_out) > 12)}.")
    remarks = [f"A scenario for {KINDS[kind]}. Check it with `lem-gym data`.", *remarks]
    return "".join(map(comment, remarks)) + toml_text(plain(document | parts))


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _prices(names: list[str], kind: str) -> dict[str, str]:
    real_time = [name for name in names if re.search(REAL_TIME, name)]
    day_ahead = [name for name in names if name not in real_time]
    if kind == "microgrids" and real_time and day_ahead:
        return {"prices": day_ahead[0], "real_time_prices": real_time[0]}
    return {"prices": (day_ahead or names)[0]}


def _owner_and_role(name: str) -> tuple[str, str | None]:
    bare = re.sub(UNIT, "", name, flags=re.IGNORECASE).strip(" _")
    for role, words in ROLES.items():
        if found := re.search(rf"(?<![a-z])({words})(?![a-z])", bare, flags=re.IGNORECASE):
            rest = bare[: found.start()] + bare[found.end() :]
            return (name.rpartition(":")[0] or rest.strip(" _-.:")), role
    return name, None


def _homes(names: list[str], reading: Reading) -> tuple[list[dict[str, Any]], list[str]]:
    owners: dict[str, dict[str | None, list[str]]] = {}
    for name in names:
        owner, role = _owner_and_role(name)
        owners.setdefault(owner, {}).setdefault(role, []).append(name)
    with_roles = tuple(owner + mark for owner, own in owners.items() if None not in own for mark in ":_ ")
    homes = []
    for owner, own in owners.items():
        if None in own and owner.startswith(with_roles):
            continue  # one circuit of a home that has its whole load metered
        # With import and export at the meter, the PV behind it is already counted.
        load = own.get("load") or own.get("import") or own.get("net") or own.get(None)
        pv = (own.get("pv") or own.get("export")) if "load" in own or not load else own.get("export")
        home: dict[str, Any] = {"name": owner or "home"}
        home |= {
            key: some[0] if len(some) == 1 else some for key, some in (("load", load), ("pv", pv)) if some
        }
        if pv and reading.frame[pv].sum().sum() < 0:
            home["pv_scale"] = -1
        homes.append(home)
    remarks = [
        "Which series is whose load or PV is a guess from their names, and the tariff is the bundled one.",
        "A home can also have battery_kwh and battery_kw, and a bus if the scenario has a grid.",
    ]
    if len(homes) == 1 and "load" in homes[0]:
        net_meter = reading.frame[_listed(homes[0]["load"])].min().min() < 0
        if not net_meter:
            neighbours = {
                "name": "neighbour",
                "load": homes[0]["load"],
                "count": NEIGHBOURS,
                "shift_weeks": True,
            }
            homes.append(neighbours)
            remarks.append(
                "The file has one home, so its neighbours are made up: they have its load in other weeks."
            )
    if not any("pv" in home for home in homes):
        remarks.append("No PV was found. Unless a load is negative, nobody sells until a home is given a pv.")
    return homes, remarks
