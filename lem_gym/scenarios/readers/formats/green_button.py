"""Green Button XML (the NAESB ESPI standard) as a sheet.

The file is a feed of entries. An `IntervalBlock` holds readings, and links lead from it to its
`MeterReading`, and on to the `ReadingType` that gives their unit and direction.
"""

import io
import re
from dataclasses import dataclass, field
from xml.parsers import expat

from lem_gym.scenarios.readers.cells import Sheet, columns_of
from lem_gym.scenarios.readers.formats.xml_events import walk_xml
from lem_gym.scenarios.readers.request import Request, quoted

# The standard's codes.
UNITS = {"72": "Wh", "38": "W"}
DIRECTIONS = {"1": "Delivered", "4": "Net", "19": "Received"}
ELECTRICITY = ("0", "1", "2")
RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
TYPE_FIELDS = ("uom", "powerOfTenMultiplier", "flowDirection", "commodity", "intervalLength")
READING_FIELDS = ("start", "duration", "value")


@dataclass(eq=False)
class Entry:
    resource: str = ""
    own_links: list[str] = field(default_factory=list)
    """Its own address, and that of the collection that it is in."""
    related: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[dict[str, str]] = field(default_factory=list)

    def leads_to(self, other: "Entry") -> bool:
        starts = [*self.related, *self.own_links[:1]]
        return any(f"{link}/".startswith(f"{start}/") for link in other.own_links for start in starts)


def read_green_button(request: Request, raw: bytes) -> Sheet:
    entries = _entries(request, raw)
    points, meters, types, blocks = ([e for e in entries if e.resource == name] for name in RESOURCES)
    if not any(block.readings for block in blocks):
        raise request.error(
            "this is XML or HTML with no Green Button readings, and no other XML is read. Export the data as "
            "CSV, or open the file in a spreadsheet and save it as xlsx."
        )
    channels: dict[tuple[int, str], list[list[str]]] = {}
    for block in blocks:
        meter = next((one for one in meters if one.leads_to(block)), None)
        about = _reading_type(request, meter, types).fields
        if about.get("uom") not in UNITS or about.get("commodity", "1") not in ELECTRICITY:
            request.assume("Readings that are not of electric energy or power are left out.")
            continue
        point = next((number for number, one in enumerate(points, 1) if one.leads_to(meter or block)), 1)
        direction = DIRECTIONS.get(code := about.get("flowDirection", "1"), f"Direction {code}")
        channels.setdefault((point, direction), []).extend(
            _row(request, one, about) for one in block.readings
        )
    if not channels:
        raise request.error("none of its Green Button readings is in Wh or W. Export the electricity data.")
    header = ["start", "duration (s)", "value", "unit"]
    has_points = len({point for point, _ in channels}) > 1
    rows = [
        [*row, f"meter {point}:{direction}" if has_points else direction]
        for (point, direction), own in channels.items()
        for row in own
    ]
    if [direction for _, direction in channels] in (["Delivered"], ["Net"]):
        return Sheet(columns_of([header, *(row[:-1] for row in rows)]), first_row=0)
    return Sheet(columns_of([[*header, "channel"], *rows]), first_row=0)


def _entries(request: Request, raw: bytes) -> list[Entry]:
    entries, is_in_reading = [Entry()], False

    def on_start(name: str, attributes: dict[str, str]) -> None:
        nonlocal is_in_reading
        entry, link = entries[-1], attributes.get("href", "").rstrip("/")
        if name == "entry" or (name in RESOURCES and entry.resource not in ("", name)):
            entries.append(Entry("" if name == "entry" else name))
        elif name in RESOURCES:
            entry.resource = name
        elif name == "IntervalReading":
            entry.readings.append({})
            is_in_reading = True
        elif name == "link" and link and attributes.get("rel") == "related":
            entry.related.append(link)
        elif name == "link" and link:
            entry.own_links.insert(0 if attributes.get("rel") == "self" else len(entry.own_links), link)

    def on_end(name: str, text: str) -> None:
        nonlocal is_in_reading
        entry = entries[-1]
        if name == "IntervalReading":
            is_in_reading = False
        elif is_in_reading and entry.readings and name in READING_FIELDS:
            entry.readings[-1][name] = text
        elif entry.resource == "ReadingType" and name in TYPE_FIELDS and text:
            entry.fields[name] = text

    try:
        walk_xml(request, io.BytesIO(raw.lstrip()), on_start, on_end, encoding="utf-8")
    except expat.ExpatError as error:
        raise request.error(f"this is HTML, or damaged XML ({error}). Export the data as CSV.") from None
    return entries


def _reading_type(request: Request, meter: Entry | None, types: list[Entry]) -> Entry:
    linked = [one for one in types if meter is not None and set(one.own_links[:1]) & set(meter.related)]
    candidates = linked or types
    if not candidates or any(one.fields != candidates[0].fields for one in candidates):
        raise request.error(
            "its Green Button readings are not linked to one ReadingType, so their unit is unknown. Export "
            "one meter at a time, or export CSV."
        )
    return candidates[0]


def _row(request: Request, reading: dict[str, str], about: dict[str, str]) -> list[str]:
    power, value = about.get("powerOfTenMultiplier", "0"), reading.get("value", "")
    if not re.fullmatch(r"-?\d\d?", power):
        raise request.error(f"{quoted(power)} is no powerOfTenMultiplier. Export the file again.")
    duration = reading.get("duration", about.get("intervalLength", ""))
    return [reading.get("start", ""), duration, value and f"{value}e{power}", UNITS[about["uom"]]]
