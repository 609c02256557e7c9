"""Time zones, as headers and titles name them."""

import re
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

from lem_gym.scenarios.readers.cells import folded

PAIRS = {
    "cet.cest|mez.mesz": "Europe/Brussels",
    "eet.eest": "Europe/Athens",
    "wet.west|gmt.bst": "Europe/London",
    "aest.aedt": "Australia/Sydney",
}
# Each pattern, the zone that it means in everyday use, and that zone's standard time.
REGIONS = (
    ("ces?t|mes?z|central european|mitteleuropäische", "Europe/Brussels", "+01:00"),
    ("ees?t|eastern european", "Europe/Athens", "+02:00"),
    ("bst|uk time", "Europe/London", "UTC"),
    (r"(?-i:E[SDP]T)|(?<!australian )eastern (?:\w+ )?time", "America/New_York", "-05:00"),
    (r"(?-i:C[DP]T)|central (?:daylight |prevailing )?time", "America/Chicago", "-06:00"),
    (r"(?-i:M[SDP]T)|mountain (?:\w+ )?time", "America/Denver", "-07:00"),
    (r"(?-i:P[SDP]T)|pacific (?:\w+ )?time", "America/Los_Angeles", "-08:00"),
)
NEVER_CHANGES = (
    r"(?:no|without|ohne|keine|sans|sin|zonder) (?:dst|daylight|summer|sommerzeit|zeitumstellung|zomertijd"
    r"|heure d.été|horario de verano)|all year|year.round|ganzjährig|winterzeit|normalzeit"
)


class Zone(NamedTuple):
    name: str
    is_loose: bool = False
    """People write CET both for the clock on the wall and for one that never changes."""


def zone_named(text: str) -> Zone | None:
    """The time zone that a text such as 'Time (UTC+1)' or 'MTU (CET/CEST)' names."""
    if place := re.search(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[\w/]+", text):
        return Zone(place[0])
    spaced = re.sub(r"(?<=[a-z])(?=UTC|GMT)", " ", text).replace("_", " ")
    text = folded(spaced).replace("\u2212", "-")
    for pair, zone in PAIRS.items():
        if re.search(pair, text):
            return Zone(zone)
    # Windows names a zone by its winter offset and some of its cities.
    if (cities := re.search(r"\((?:utc|gmt)[-+\d: ]*\) ?(\w+)", text)) and cities[1] in _zones_by_city():
        return Zone(_zones_by_city()[cities[1]])
    if fixed := re.search(r"\b(?:utc|gmt)(?: ?([-+]) ?(\d\d?(?::?\d\d)?))?\b|coordinated universal", text):
        return Zone(fixed[1] + fixed[2] if fixed[1] else "UTC")
    if re.search(r"\baest\b", text):
        return Zone("+10:00")
    for pattern, zone, standard_time in REGIONS:
        if re.search(rf"\b(?:{pattern})\b", spaced, re.IGNORECASE):
            return Zone(standard_time) if re.search(NEVER_CHANGES, text) else Zone(zone, is_loose=True)
    return None


@cache
def _zones_by_city() -> dict[str, str]:
    return {zone.rpartition("/")[2].lower(): zone for zone in sorted(available_timezones()) if "/" in zone}
