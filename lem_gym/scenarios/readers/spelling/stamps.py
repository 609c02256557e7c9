"""Dates and times, however they are spelt. Times are whole seconds: since 1970, or since midnight."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lem_gym.scenarios.readers.cells import folded

HOUR, DAY = 3600, 86_400
EPOCH = dt.date(1970, 1, 1).toordinal()
# The first letters of each month in English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip

_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )??(?:"
    r"(?P<packed>(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?=$|[t _:]|\d{4}(?:\d\d)?z?$)"
    r"|(?P<a>\d{4}|\d\d?) ?(?P<mark>[-/.年년]) ?(?P<b>\d\d?) ?[-/.月월] ?(?P<c>\d{4}|\d\d?)(?![\d:])[日일.]?"
    r"|(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?:de )?(?P<name>[^\W\d]{3,10})"
    r"[-/., ]*(?:de )?(?P<year>\d{4}|\d\d)"
    r"|(?P<name2>[^\W\d]{3,10})[-/. ]+(?P<day2>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year2>\d{4})"
    r"|(?P<year3>\d{4})[-/ ](?P<name3>[^\W\d]{3,10})[-/ ](?P<day3>\d\d?)"
    r")(?:t|[,_: ]*(?:at |- )?)(?P<rest>.*)"
)
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?\)?(?:\[[\w/]+\])?"
)
_RANGE = re.compile(r" (?:[-\u2013]|to|bis) |\u2013|(?<=:\d\d)/(?=\d{4})|(?<=z)/")
_HOURS = re.compile(r"(?P<start>[012]?\d) ?h? ?[-\u2013] ?(?P<end>[012]?\d) ?(?:h|uhr)?")


class Date(NamedTuple):
    """Three numbers, and the order of year, month and day among them where the spelling shows it."""

    parts: tuple[int, int, int]
    order: str | None
    mark: str


class Stamp(NamedTuple):
    date: Date | None
    seconds: int | None
    offset: int | None
    lasts: int | None
    """The length of a range."""


def parse_stamp(text: str) -> Stamp | None:
    """A date, a time of day or both. Of a range, its start."""
    if len(text) > 100:
        return None
    text = folded(text).replace("\u2212", "-")
    date = None
    if found := _DATE.fullmatch(text):
        date, text = _date(found), found["rest"]
        if date is None:
            return None
        if not text:
            return Stamp(date, None, None, None)
    # After a date, 08-09 is an hour with its offset from UTC.
    if (hours := _HOURS.fullmatch(text)) and (date is None or not re.search(r"\d-\d", text)):
        start, end = int(hours["start"]), int(hours["end"])
        is_hour = start < 24 and ((end - start) % 24 == 1 or (start <= 3 and end - start in (0, 2)))
        return Stamp(date, HOUR * start, None, HOUR) if is_hour else None
    if date is None and not re.match(r"\d\d?(:\d\d|h\d\d| ?[ap]m)", text):
        return None
    time = _time(text, dated=date is not None)
    return None if time is None else Stamp(date, *time)


def looks_like_date(text: str) -> bool:
    stamp = parse_stamp(text) if len(text) >= 6 else None
    return stamp is not None and stamp.date is not None


def _date(found: re.Match[str]) -> Date | None:
    if packed := found["packed"]:
        return Date((int(packed[:4]), int(packed[4:6]), int(packed[6:])), "ymd", "")
    if found["a"]:
        order = "ymd" if len(found["a"]) == 4 else None
        return Date((int(found["a"]), int(found["b"]), int(found["c"])), order, found["mark"])
    name, day, year = (found[k] or found[k + "2"] or found[k + "3"] for k in ("name", "day", "year"))
    month = next((place for place, start in enumerate(MONTHS, 1) if re.match(start, name)), None)
    return None if month is None else Date((int(year), month, int(day)), "ymd", "")


@lru_cache(maxsize=4096)
def _time(text: str, dated: bool) -> tuple[int, int | None, int | None] | None:
    # With no date before it, 08:00-09:00 is a range and not an offset.
    start, *end = _RANGE.split(text) if dated else re.split(r" ?(?:[-\u2013]|to|bis) ?", text)
    found = _TIME.fullmatch(start)
    if found is None or found["zone"] not in (None, *ZONE_HOURS):
        return None
    hour = int(found["hour"])
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    second = round(float((found["second"] or "0").replace(",", ".")))
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + second
    offset = None if found["zone"] is None else 3600 * ZONE_HOURS[found["zone"]]
    if found["sign"]:
        offset = int(found["sign"] + "1") * (3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0))
    lasts = None
    if end:
        until = parse_stamp(end[0])
        if until is None:
            return None
        lasts = (until.seconds or 0) - seconds
        if seconds == 0 and lasts == 0:  # from one midnight to a later one
            lasts = DAY
        elif lasts < -HOUR:  # past midnight; less is the clock going back
            lasts += DAY
    return (seconds, offset, lasts) if seconds <= DAY else None


def day_number(date: Date, order: str) -> int | None:
    """Days since 1970, or None if there is no such date."""
    year, month, day = (date.parts[(date.order or order).index(letter)] for letter in "ymd")
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return dt.date(year, month, day).toordinal() - EPOCH if 1900 <= year < 2200 else None
    except ValueError:
        return None


def possible_orders(dates: Sequence[Date]) -> tuple[list[str], str]:
    """The orders that these dates may be in, and the reason if some valid order was ruled out."""
    days = {order: [day_number(date, order) for date in dates] for order in ("dmy", "mdy", "ymd")}
    valid = [order for order in days if None not in days[order]]
    if not valid:
        return [min(days, key=lambda order: days[order].count(None))], ""
    if all(days[order] == days[valid[0]] for order in valid):
        return valid[:1], ""
    runs = {order: int((np.diff(np.unique(np.array(days[order]))) == 1).sum()) for order in valid}
    best = [order for order in valid if runs[order] == max(runs.values())]
    if len(best) == 1 and 2 * runs[best[0]] >= len(dates) - 1:
        return best, "that makes the days follow one another"
    if dates[0].mark == "." and "dmy" in valid:
        return ["dmy"], "they are written with dots"
    return valid, ""
