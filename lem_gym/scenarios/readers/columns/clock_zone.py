"""The zone of a table's clock, where the file states it: in a header, a column, the title or a note."""

import re

from lem_gym.scenarios.readers.cells import Table, folded, words
from lem_gym.scenarios.readers.request import Request, listed
from lem_gym.scenarios.readers.spelling.vocabulary import LOCAL_WORDS
from lem_gym.scenarios.readers.spelling.zones import Zone, zone_named

ABOUT_ZONES = r"zone\b|times\b|stamps\b|fuseau|huso|fuso"
# A zone after one time of day, as in 'Exported 10:30 UTC', is that of this time alone.
ONE_TIME = r"\d:\d\d(?::\d\d)?(?:\.\d+)? ?(?:[AP]M)? ?\(?[A-Z]{3,4}\b(?: ?[-+][\d:]+)?"
ABOUT_TIME = r"time|zone|zeit|hour|heure|hora|tijd|\bin \w+\W*$|\(\w+\)"
"""A line must have this for a loose name to count, as EST also stands for 'estimated'."""
DENIED = r"(?i)\b(?:not|nicht|non|pas|niet) (?:in |en )?\w+"


def zone_of_column(table: Table, place: int) -> Zone | None:
    name = table.names[place]
    return zone_named(f"{name} {table.unit_cells[place]}") or zone_named(table.legend(name))


def stated_zone(request: Request, table: Table, places: list[int], is_needed: bool) -> Zone | None:
    """The zone of the times in these columns. What is said of a column outranks what is said of the file.

    If the zone `is_needed`, a file that names several is refused.
    """
    for place in places:
        if zone := zone_of_column(table, place):
            return zone
    lines = [*table.title.splitlines(), *table.notes]
    for name, column in zip(table.names, table.columns, strict=True):
        if re.fullmatch(r"time.?zone|tz|zeitzone", folded(name)) and len(column.distinct) == 1:
            lines.append(f"zone {column.texts[0]}")
    lines = [re.sub(DENIED, "", re.sub(ONE_TIME, "", line)) for line in lines]
    zones = _zones_in([line for line in lines if re.search(ABOUT_ZONES, folded(line))]) or _zones_in(lines)
    if any(words(table.names[place]) & LOCAL_WORDS for place in places):
        zones = [zone for zone in zones if zone.name != "UTC"]
    if len(zones) > 1 and is_needed:
        raise request.error(
            f"the file names the time zones {listed([zone.name for zone in zones])}. Say which one its "
            "stamps are in, with file_timezone=.",
            column=table.names[places[0]],
        )
    return zones[0] if zones else Zone(table.zone) if table.zone else None


def _zones_in(lines: list[str]) -> list[Zone]:
    """A named place outranks an offset, which may be that of one season. A loose name comes last."""
    named = {line: zone for line in lines if (zone := zone_named(line))}
    meant = (zone for line, zone in named.items() if not zone.is_loose or re.search(ABOUT_TIME, folded(line)))
    zones = list(dict.fromkeys(meant))
    exact = [zone for zone in zones if not zone.is_loose]
    places = [zone for zone in exact if "/" in zone.name]
    return [zone for zone in exact if zone in places or zone.name == "UTC" or not places] or zones
