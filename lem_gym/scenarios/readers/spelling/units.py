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
MILLI = {"mW": Unit("mW", "power", 1e-6), "mWh": Unit("mWh", "energy", 1e-6)}
"""Headers also write these for MW and MWh, so only a caller can ask for them."""
SYMBOLS = {
    "euros": "EUR", "euro": "EUR", "€": "EUR", "£": "GBP", "pounds": "GBP", "$": "$", "dollars": "$",
    "dollar": "$", "¥": "¥", "kr": "kr", "kroner": "kr", "kronor": "kr", "zł": "PLN", "kč": "CZK",
    "ft": "HUF", "lei": "RON", "franken": "CHF", "tl": "TRY", "₺": "TRY", "₹": "INR", "yen": "JPY",
    "yuan": "CNY",
}  # fmt: skip
CODES = "eur|usd|gbp|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|jpy|cny|inr|brl|zar|krw|mxn"
CENTS = (
    r"(?:euro?|€) ?-?(?:cents?|ct)|c€|cents?|centimes?|céntimos|cts?|snt|c|¢|pence|p|øre|öre|ore|rp|rappen"
)
SPELLINGS = (
    ("kilo ?(?=watt)", "k"), ("mega ?(?=watt)", "m"), ("watt[- ]?(?:hours?|stunden?)", "wh"), ("watts?", "w"),
    ("мвт", "mw"), ("квт", "kw"), ("вт", "w"), (r"w[-·⋅*. ]?(?:hr?s?|ч)\b", "wh"),
    (r" ?\b(?:per|pro)\b ?", "/"), (" ?/ ?", "/"),
)  # fmt: skip

_EDGE = r"(?<![^\W\d])"
_MONEY = re.compile(
    rf"{_EDGE}(?P<cents>{CENTS})\.?(?=/|(?<=[a-z]{{2}}) [kmg]?wh)|euros?|{CODES}|[€£$¥₺₹]|\bkr\b"
    rf"|{_EDGE}(?:{'|'.join(filter(str.isalpha, SYMBOLS))})(?=\.?/)"
)
_WATTS = re.compile(rf"(?:{_EDGE}|(?=[km]wh))(?P<prefix>[kmg]?)w(?P<hours>h?)(?![a-z])(?P<over>/\w+)?")
_FOREIGN = re.compile(
    r"\b[km]?va(?:rh?|h)?\b|\b[km]?wp\b|°|[(\[ ]%[)\]]?$|^%|co2|\bm3\b|\bhz\b"
    r"|\b(?:10\^?[36]|[x\u00d7*] ?10+|thousands?|tsd|mio|millions?)\b\W*[kmg]?wh?\b"
    r"|(?:\bin|[(\[]) ?1[., ]?000 ?[kmg]?wh?\b|['\u2019]000"
    r"|wh?\W*[x\u00d7*/] ?10+\b(?! ?m)"
)
_FOREIGN_IF_ALONE = re.compile(
    r"[(\[] ?(?:k?v|m?a|c|k|m/s|%|sec|min|minutes|hours|mm|hpa|bar|ppm|ft3|ccf|therms?|[kmg]j|twh)[)\]]"
)
_AMOUNT = re.compile(r"(?:[(\[]|\b(?P<total>total|sum|summe|gesamt|totaal)\b:?) ?\d[\d.,' ]*(?=[kmg]?wh?\b)")
_PER_INTERVAL = re.compile(
    r"/(?:hh|half|quarter|interval\w*|period\w*|slot|step|\d+(?:min\w*|m|h)?|viertelst\w*|ho\w+)"
)
_QUANTITY = re.compile(
    r"energ|power|load|consum|usage|demand|import|export|generat|produ|solar|pv|net|grid|value|total|meter"
    r"|verbrauch|leistung|bezug|speisung|erzeugung|wert|arbeit|stand|menge|verbruik|puissance"
    r"|last|zähler|haus|wohnung|strom|home|house|^[ewq]$|^\d*$"
)
_PRICE = re.compile(
    r"(?<![a-z])(?:prices?|prix|precios?|prezz[oi]|preços?|cena|lmp)(?![a-z])|preise?\b|pri(?:js|jzen|s|ser)\b|hinta\b"
)
_STATIC = {"capacity", "rating", "rated", "installed", "reactive"}
_COST = re.compile(r"\b(?:costs?|kosten|coût|cost[eo])\b(?! \w\w\w\w)")
"""But not 'cost centre'."""


@lru_cache(maxsize=4096)
def unit_named(header: str) -> Unit | None:
    """None if the text names no unit.

    `OTHER` if it names one that is neither energy, power nor price, or one that is only partly understood.
    """
    text, named = _plain_spelling(header), words(header)
    if _FOREIGN.search(text) or named & _STATIC:
        return OTHER
    priced = _PRICE.search(text) is not None
    # A lone W is a unit only at the end, in brackets or before a phase: 'W1' and 'Block W east' are names.
    found = [
        match
        for match in _WATTS.finditer(text)
        if match["prefix"]
        or match["hours"]
        or re.match(r" ?([)\]]|$|\([abc]\)|\(l\d\))", text[match.end() :])
    ]
    # 'PV 5kW' gives a size.
    found = [match for match in found if match["hours"] or not re.search(r"\d$", text[: match.start()])]
    # So does 'Battery (10 kWh)', but 'Use (total 52 kWh)' shows the column's unit.
    amounts = {amount.end(): amount["total"] for amount in _AMOUNT.finditer(text)}
    found = [m for m in found if m.start() not in amounts] or [m for m in found if amounts[m.start()]]
    if not found:
        if amounts or _FOREIGN_IF_ALONE.search(text):
            return OTHER
        if re.search(r"(?<![a-z])p\.?u\b|/unit\b", text) and not priced and not named & {"vm", "voltage"}:
            return Unit("pu", "per-unit")
        return OTHER if re.search(rf"\b(?:{CODES}|euros?)\b|[€£$]", text) and not priced else None
    last = found[-1]
    if money := _money_per(text, last, priced):
        return (
            _price(money, *PREFIXES[last["prefix"]])
            if last["hours"] and last["over"] in (None, "/h")
            else OTHER
        )
    if priced or re.search(r"(^|[(\[]|\b(?:rate|tariff|cost))/$", text[: last.start()]):
        has_unknown_money = re.search(r"[(\[][^()\[\]/]+/$", text[: last.start()])
        return _price(None, *PREFIXES[last["prefix"]]) if last["hours"] and not has_unknown_money else OTHER
    if _COST.search(text) or not _is_whole_unit(header, text, last):
        return OTHER
    prefix, scale = PREFIXES[last["prefix"]]
    if last["hours"] and last["over"] not in ("/h", "/hr"):
        return Unit(f"{prefix}Wh", "energy", scale)
    return Unit(f"{prefix}W", "power", scale)


def _plain_spelling(header: str) -> str:
    text = folded(re.sub(r"(?<=[a-z]{2})(?=[kKM]Wh?\b|Wh\b)", " ", header[:300].replace("GBp", "pence")))
    # Tools that split names at capitals make 'K Wh' of kWh.
    text = re.sub(r"\b([km]) (wh?)\b", r"\1\2", text).replace("_", " ")
    for pattern, spelling in SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return re.sub(r"\bp/(?=[km]?w\b)", "", text)  # P/kW is power, not pence


def _money_per(text: str, watts: re.Match[str], priced: bool) -> re.Match[str] | None:
    """Money counts where it touches the unit, or the header speaks of a price: Ron's house is not in lei."""
    per = text[: watts.start()].endswith("/")
    if priced:
        text = re.sub(r"\b([cp]) (?=[km]wh)", r"\1/", text)
    money = [
        m for m in _MONEY.finditer(text) if priced or per or not text[m.end() : watts.start()].strip(" -.")
    ]
    money = [m for m in money if m.start() < watts.start() or priced]
    money = [m for m in money if text[m.end() :].startswith("/") or _stands_alone(m)]
    return money[-1] if money else None


def _is_whole_unit(header: str, text: str, watts: re.Match[str]) -> bool:
    """Whether nothing around the watts makes them part of another unit, as in g/kWh or kWh/m2."""
    before, after, over = text[: watts.start()], text[watts.end() :], watts["over"]
    if re.search(r"(?<![A-Za-z])mWh?(?![A-Za-z])", header) or re.search(
        rf"[€£$]|[(\[](?:{CODES}|euros?)[)\]]", text
    ):
        return False
    if (
        over
        and over not in ("/h", "/hr")
        and not (_PER_INTERVAL.fullmatch(over) or _QUANTITY.search(over[1:]))
    ):
        return False
    if above := re.search(r"([^\s(\[]*)/$", before):
        # 'Kitchen / kWh' names a series and its unit, and '[Dinar/MWh]' is one unit.
        is_label = " / " in header and len(above[1]) > 3 and not re.search(r"[(\[][^)\]]*$", before)
        return is_label or _QUANTITY.search(above[1]) is not None
    # Beside the unit, (A) is a phase. Apart from it, as in 'kWh meter current (A)', it is the unit.
    is_set_off = re.match(r" ?[()\[\]]|$", after)
    return bool(is_set_off or not _FOREIGN_IF_ALONE.search(after))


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


def suits(unit: Unit, header: str) -> bool:
    """Whether a column with no unit of its own can be in the file's: 'Price' is not in kWh."""
    text = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    if _PRICE.search(text):
        return unit.measures == "price"
    return unit.measures != "price" or not re.search(
        r"\b(?:volume|load|demand|consumption|verbrauch)\b", text
    )


def is_only_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    return (
        len(re.split(r"[ _]", re.sub(r" ?/ ?| per |^in ", "/", text))) == 1 and unit_named(text) is not None
    )
