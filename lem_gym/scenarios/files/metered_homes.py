"""The homes that a meter file's series make. Names give the roles, and the values must bear them out."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import get_args

import pandas as pd

from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.files.estimated_load import NIGHT_HOURS, NOON_HOURS, mean_in
from lem_gym.scenarios.files.roles import CODE, Meaning, Role, is_appliance, meaning_of
from lem_gym.scenarios.readers.reading import Reading
from lem_gym.scenarios.readers.request import listed

ROLES: tuple[Role, ...] = get_args(Role)
ADVICE = (
    "Give each its role with --role SERIES=ROLE, where ROLE is load, pv, import, export, net or ignore. "
    "Series given so are of one house; write --role SERIES=HOME:ROLE to name the home."
)
TOLERANCE = 0.05
"""Two records of the same energy differ by less than this share of it."""
MOST_OVERLAP = 0.2
"""The share of their time in which tariff registers may count together, as in the hour of a change."""


@dataclass
class MeteredHome:
    name: str
    load: list[str] = field(default_factory=list)
    pv: list[str] = field(default_factory=list)
    is_net: bool = False
    """Whether the load is a net meter's, which already counts the PV."""


def roles_in(reading: Reading, given: Mapping[str, str]) -> dict[str, Meaning]:
    """The meaning of each series of energy. `given` has 'ROLE' or 'HOME:ROLE' by series, and comes first."""
    names = [name for name, kind in reading.kinds.items() if kind == "energy"]
    codes_are_parts = _codes_are_parts(reading.frame, names)
    meanings = {name: meaning_of(name, codes_are_parts) for name in names}
    for name in _copies(reading, [name for name in names if name not in given]):
        meanings[name] = Meaning(meanings[name].owner, "ignore")
    for name, text in given.items():
        if name not in names:
            raise unknown("series of energy", name, names)
        owner, _, asked = text.rpartition(":")
        role = next((role for role in ROLES if role == asked), None)
        if role is None:
            raise unknown("role", asked, ROLES)
        meanings[name] = Meaning(owner or name.rpartition(":")[0], role, part=name)
    return meanings


def homes_in(reading: Reading, given: Mapping[str, str]) -> list[MeteredHome]:
    """Raises `InputError`, with the flag that settles it, where a role or an owner is unclear."""
    frame = reading.frame
    meanings = {name: one for name, one in roles_in(reading, given).items() if one.role != "ignore"}
    meanings = _with_owners_settled(_with_all_roles(frame, meanings), given)
    owners: dict[str, dict[Role | None, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, meaning in meanings.items():
        owners[meaning.owner][meaning.role].append(name)
    homes = []
    for owner, by_role in owners.items():
        own = {role: _addends(frame, names, meanings, given) for role, names in by_role.items()}
        homes.append(_home(frame, owner or "home", own))
    return homes


def _unclear(names: list[str], doubt: str) -> InputError:
    return InputError(f"The role of {listed(names)} is unclear: {doubt}. {ADVICE}")


def _codes_are_parts(frame: pd.DataFrame, names: list[str]) -> bool:
    """T1 and T2 are registers if they count in turn, and L1 to L3 are phases if there is no L4."""
    if any(re.search(r"(?i)(?<![^\W_])(l[04-9]|[ltpf]\d\d|[tpf][07-9])(?![^\W_])", name) for name in names):
        return False
    by_stem = defaultdict(list)
    for name in names:
        if found := re.search(rf"(?<![^\W_])(?!l)(?:{CODE})(?![^\W_])", name, re.IGNORECASE):
            by_stem[name.replace(found[0], "")].append(name)
    counting = [(frame[group].abs() > 0).sum(axis=1) for group in by_stem.values()]
    return all((count > 1).sum() <= MOST_OVERLAP * (count > 0).sum() for count in counting)


def _agree(first: pd.Series, second: pd.Series) -> bool:
    miss = (first - second).abs()
    return bool(miss.notna().any() and miss.sum() <= TOLERANCE * first[miss.notna()].abs().sum())


def _copies(reading: Reading, names: list[str]) -> list[str]:
    """Counters and powers that repeat a series of energy per interval, and a total of all other series."""
    frame, totals = reading.frame, reading.frame.sum()[names]
    plain = totals[[name for name in names if reading.series[name].file_form == "energy"]]
    copies = []
    for name in totals.index.difference(plain.index):
        nearest = (plain - totals[name]).abs().nsmallest(3).index
        if any(_agree(frame[other], frame[name]) for other in nearest):
            copies.append(name)
    for name in names if len(names) > 2 else ():
        is_named_total = re.search(r"(?i)total|gesamt|\bsum|totaal", name) and not meaning_of(name).owner
        others = (
            [other for other in names if other != name and meaning_of(other).owner] if is_named_total else []
        )
        if others and not any(map(is_appliance, others)) and _agree(frame[name], frame[others].sum(axis=1)):
            copies.append(name)
    return copies


def _with_all_roles(frame: pd.DataFrame, meanings: dict[str, Meaning]) -> dict[str, Meaning]:
    """A series with no role is a load, unless it is a circuit of a home whose whole load is known."""
    metered = {one.owner for one in meanings.values() if one.role in ("load", "import", "net")}
    prefixes = tuple(owner + mark for owner in metered if owner for mark in ":_ ")
    rest = [name for name, one in meanings.items() if one.role is None]
    circuits = {name for name in rest if name.startswith(prefixes) or ("" in metered and is_appliance(name))}
    circuits |= {name for name in rest if meanings[name].owner in metered and not frame[name].any()}
    rest = [name for name in rest if name not in circuits]
    if rest and "" in metered:
        raise _unclear(rest, "each may be another home, or a part of the house that the other series meter")
    if appliances := [name for name in rest if is_appliance(name)]:
        raise _unclear(appliances, "an appliance is no home, and the whole load of its home is not known")
    if sunny := [name for name in rest if not meanings[name].part and _is_sunny(frame[name])]:
        raise _unclear(sunny, "it has energy by day and none at night, as PV and exports have")
    loads = {name: meanings[name]._replace(role="load") for name in rest}
    return {name: one for name, one in (meanings | loads).items() if name not in circuits}


def _with_owners_settled(meanings: dict[str, Meaning], given: Mapping[str, str]) -> dict[str, Meaning]:
    """Where each role comes once, the owners may be just words that aren't known, as in 'Zonnedak opwek'."""
    owners_of = defaultdict(set)
    for meaning in meanings.values():
        owners_of[meaning.role].add(meaning.owner)
    owners = set().union(*owners_of.values())
    is_said = any(":" in text for text in given.values()) or any(":" in name for name in meanings)
    if is_said or len(owners) == 1 or any(len(own) > 1 for own in owners_of.values()):
        return meanings
    if len(owners_of) > 2 or "" in owners:
        return {name: meaning._replace(owner="") for name, meaning in meanings.items()}
    raise _unclear(list(meanings), "they may be of one house or of two")


def _addends(
    frame: pd.DataFrame, names: list[str], meanings: dict[str, Meaning], given: Mapping[str, str]
) -> list[str]:
    """Of one home's series in one role, those that add up to it: its registers or phases, or their total."""
    if len(names) == 1:
        return names
    names = [name for name in names if frame[name].any()] or names[:1]
    distinct = list({meanings[name].part: name for name in reversed(names)}.values())[::-1]
    first_of = {meanings[name].part: name for name in distinct}
    if not all(_agree(frame[first_of[meanings[name].part]], frame[name]) for name in names):
        raise _unclear(names, "they have one role in one home, and differ")
    whole, parts = first_of.get(""), [name for name in names if name in distinct and meanings[name].part]
    if whole is None or not parts:
        return parts or distinct
    if _agree(frame[whole], frame[parts].sum(axis=1)):
        return [whole]
    if all(name in given for name in parts):
        return [whole, *parts]
    raise _unclear(names, f"{whole!r} is not the sum of the others, which may be parts of it or come on top")


def _home(frame: pd.DataFrame, name: str, own: dict[Role | None, list[str]]) -> MeteredHome:
    """Load and PV where both are metered. Else the flows at the meter, which already count the PV."""
    load, pv, imports, exports, net = (
        own.get(role, []) for role in ("load", "pv", "import", "export", "net")
    )
    if load and exports and not imports and _is_idle_while(frame[load], frame[exports]):
        load, imports = [], load  # what a utility calls consumption is the import
    if load and pv:
        return MeteredHome(name, load, pv)
    if imports and (exports or not load):
        return MeteredHome(name, imports, exports)
    if net and not (load and exports):
        return MeteredHome(name, net, is_net=True)
    flow = frame[load].sum(axis=1)
    return MeteredHome(name, load, pv or exports, is_net=bool(flow.min() < 0 < flow.max()) and not exports)


def _is_idle_while(load: pd.DataFrame, exports: pd.DataFrame) -> bool:
    used, is_exporting = load.sum(axis=1).abs(), exports.sum(axis=1).abs() > 0
    return bool(is_exporting.any() and used[is_exporting].median() < TOLERANCE * used.mean())


def _is_sunny(series: pd.Series) -> bool:
    night, noon = (mean_in(series, hours) for hours in (NIGHT_HOURS, NOON_HOURS))
    return bool(noon != 0 and abs(night) <= 0.01 * abs(noon))
