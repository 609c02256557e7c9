"""Words of headers that more than one stage looks for, in the main European languages."""

import re
from typing import Literal

from lem_gym.scenarios.readers.cells import words

TIME_WORDS = {
    "time", "timestamp", "datetime", "date", "day", "year", "ts", "epoch", "unix", "utc", "start", "end",
    "mtu", "localhour", "localminute", "zeit", "zeitpunkt", "zeitstempel", "messzeitpunkt", "datum", "fecha",
    "horodate",
}  # fmt: skip
START_WORDS = {
    "start", "starting", "begin", "beginning", "beginn", "from", "von", "ab", "début", "debut", "inicio",
    "van", "fra", "från", "desde", "inizio", "startzeit", "startdatum", "startdate", "starttime", "anfang",
}  # fmt: skip
END_WORDS = {
    "end", "ending", "ende", "to", "until", "bis", "fin", "he", "messzeitpunkt", "tot", "til", "till",
    "hasta", "fine", "einde", "endzeit", "enddatum", "ablesezeitpunkt", "enddate", "endtime",
}  # fmt: skip
TOTAL_WORDS = {
    "total", "totals", "subtotal", "sum", "summe", "gesamt", "somme", "totaal", "average", "mean", "totale",
    "totalt", "suma", "summa", "gesamtsumme", "tagessumme", "razem",
}  # fmt: skip
CLERICAL_WORDS = {"created", "updated", "modified", "exported", "received", "published", "loaded"}
VALUE_WORDS = {"reading", "value", "load", "consumption", "usage", "energy", "power", "demand", "price"}
LOCAL_WORDS = {"local", "locale", "lokal", "lokale", "ortszeit", "lokalzeit", "localtime"}
DURATION = re.compile(
    r"durat|dauer|durée|duree|duur|duraci|length|länge|resolution|auflösung|granularity"
    r"|^(?:pas|step|intervall?)\b|^(?:minutes|seconds|minuten)$"
)
MOST_DURATIONS = 16
"""A column with such a header has few different cells, if it holds the length of each row."""
REGISTER = re.compile(
    r"(?<![^\W_])(?:"
    r"(?:register|tariff?|tarief|tarifa|rate|telwerk|zählwerk|fascia) ?(?:\d|[a-d](?![a-z]))"
    r"|(?:super[ -]?)?(?:off|on|mid)?[ -]?peak|shoulder|day|night|ht|nt|hp|hc"
    r"|(?:hoch|nieder|einheits|tag|nacht)tarif|(?:high|low) (?:tariff|rate)"
    r"|tag|nacht|dag|natt?|dal|piek|normaal|laag|hoog|jour|nuit|(?:heures )?(?:pleines|creuses)"
    r"|punta|llano|valle|ponta|cheias?|vazio|giorno|notte|día|noche|dzień|noc|päivä|yö"
    r")(?![^\W_])"
)
"""The tariff registers of one meter, which count in turn. Like `DURATION`, it is for folded text."""


def side_named(header: str) -> Literal["start", "end"] | None:
    """Which end of an interval a header speaks of."""
    named = words(header)
    return "start" if named & START_WORDS else "end" if named & END_WORDS else None


def is_clerical(header: str) -> bool:
    """Whether a column holds the time at which a record was handled, and not one at which energy flowed."""
    named = words(header)
    return bool(named & CLERICAL_WORDS) and not named & {"energy", "period", "interval"}
