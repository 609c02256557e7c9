"""Units, from headers such as 'Verbrauch (kWh)', 'p_mw' and 'Price [ct/kWh]'."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from lem_gym.scenarios.readers.cells import folded, words


@dataclass(frozen=True)
class Unit:
    name: str
    measures: Literal["energy", "power", "per-unit", "price", "other"]
    scale: float = 1.0
    """To kWh, kW, or whole money per kWh."""
    currency: str | None = None


OTHER = Unit("other", "other")
PREFIXES = {"": ("", 1e-3), "k": ("k", 1.0), "m": ("M", 1e3), "g": ("G", 1e6)}
SYMBOLS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "$", "¥": "¥", "kr": "kr"}
CODES = "eur|usd|gbp|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|jpy|cny|inr|brl|zar|krw|mxn"
CENTS = r"(?:euro?|€) ?(?:cents?|ct)|c€|cents?|centimes?|cts?|c|¢|pence|p|øre|öre|ore|rp|rappen"
SPELLINGS = (
    ("kilo ?(?=watt)", "k"), ("mega ?(?=watt)", "m"), ("watt[- ]?(?:hours?|stunden?)", "wh"), ("watts?", "w"),
    ("мвт", "mw"), ("квт", "kw"), ("вт", "w"), (r"w[-·⋅*. ]?(?:hr?s?|ч)\b", "wh"),
    (r" ?\b(?:per|pro)\b ?", "/"), (" ?/ ?", "/"),
)  # fmt: skip

_EDGE = r"(?<![^\W\d])"
_MONEY = re.compile(
    rf"{_EDGE}(?P<cents>{CENTS})\.?(?=/|(?<=[a-z]{{2}}) [kmg]?wh)|{CODES}|euros?|[€£$¥]|\bkr\b"
)
_WATTS = re.compile(rf"(?:{_EDGE}|(?=[km]wh))(?P<prefix>[kmg]?)w(?P<hours>h?)(?![a-z])(?P<over>/\w+)?")
_FOREIGN = re.compile(
    r"\b[km]?va(?:rh?|h)?\b|\b[km]?wp\b|°|[(\[ ]%[)\]]?$|^%|co2|\bm3\b|\bhz\b"
    r"|[(\[] ?(?:k?v|a|c|k|m/s|x? ?[\d.,]+ ?[km]?wh?)[)\]]"
)
_STATIC = {"capacity", "rating", "rated", "installed", "reactive"}
_PRICE = {"price", "prices", "preis", "prix", "precio", "prezzo", "prijs", "pris", "lmp"}


@lru_cache(maxsize=4096)
def unit_named(header: str) -> Unit | None:
    """None if the text names no unit; `OTHER` if it names one that is neither energy, power nor price."""
    text = folded(re.sub(r"(?<=[a-z]{2})(?=[kKM]Wh?\b|Wh\b)", " ", header[:300]))
    # Tools that split names at capitals make 'K Wh' of kWh.
    text = re.sub(r"\b([km]) (wh?)\b", r"\1\2", text).replace("_", " ")
    for pattern, spelling in SPELLINGS:
        text = re.sub(pattern, spelling, text)
    text = re.sub(r"\bp/(?=[km]?w\b)", "", text)  # P/kW is power, not pence
    if _FOREIGN.search(text) or words(header) & _STATIC:
        return OTHER
    # A lone W is a unit only at the end or in brackets: 'W1' and 'Block W east' are names.
    found = [
        match
        for match in _WATTS.finditer(text)
        if match["prefix"] or match["hours"] or re.match(r" ?([)\]]|$)", text[match.end() :])
    ]
    # 'PV 5kW' gives a size.
    found = [match for match in found if match["hours"] or not re.search(r"\d$", text[: match.start()])]
    if not found:
        if re.search(r"(?<![a-z])p\.?u\b|/unit\b", text) and not words(header) & (_PRICE | {"vm", "voltage"}):
            return Unit("pu", "per-unit")
        return OTHER if re.search(rf"\b(?:{CODES})\b|[€£$]", text) and not words(header) & _PRICE else None
    last = found[-1]
    prefix, scale = PREFIXES[last["prefix"]]
    before = text[: last.start()]
    priced, per = bool(words(header) & _PRICE), before.endswith("/")
    if priced:
        text = re.sub(r"\b([cp]) (?=[km]wh)", r"\1/", text)
    # Money counts where it touches the unit, or the header speaks of a price: Ron's house is not in lei.
    money = [
        m for m in _MONEY.finditer(text) if priced or per or not text[m.end() : last.start()].strip(" -.")
    ]
    money = [m for m in money if m.start() < last.start() or priced]
    money = [m for m in money if text[m.end() :].startswith("/") or _stands_alone(m)]
    if money or priced or re.search(r"(^|[(\[]|\b(?:rate|tariff|cost))/$", before):
        unknown_money = not money and re.search(r"[(\[]\w+/$", before)
        return (
            _price(money[-1] if money else None, prefix, scale)
            if last["hours"] and not unknown_money
            else OTHER
        )
    if re.search(r"(\bk?g|[(\[]\w{2,3})/$", before) or re.match(
        r"/(m2|k?wp?|y(ea)?r|a|d|day)$", last["over"] or ""
    ):
        return OTHER
    if last["hours"] and last["over"] != "/h":
        return Unit(f"{prefix}Wh", "energy", scale)
    return Unit(f"{prefix}W", "power", scale)


def _stands_alone(found: re.Match[str]) -> bool:
    beside = found.string[: found.start()][-1:] + found.string[found.end() :][:1]
    return not found[0].isalpha() or not any(map(str.isalpha, beside))


def _price(money: re.Match[str] | None, prefix: str, scale: float) -> Unit:
    if money is None:
        return Unit(f"money/{prefix}Wh", "price", 1 / scale)
    if money["cents"]:
        return Unit(f"{money['cents']}/{prefix}Wh", "price", 0.01 / scale)
    currency = SYMBOLS.get(money[0], money[0].upper())
    return Unit(f"{currency}/{prefix}Wh", "price", 1 / scale, currency)


def is_only_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    return (
        len(re.split(r"[ _]", re.sub(r" ?/ ?| per |^in ", "/", text))) == 1 and unit_named(text) is not None
    )
