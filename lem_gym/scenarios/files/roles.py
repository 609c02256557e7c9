"""What a series' name says: whose it is, and whether it is load, PV or a flow at the meter."""

import re
from typing import Literal, NamedTuple

from lem_gym.scenarios.readers.spelling.vocabulary import REGISTER

Role = Literal["load", "pv", "import", "export", "net", "ignore"]

# In English, German, Dutch, French, Spanish, Portuguese, Italian, Polish and the Nordic languages. The first
# role that a name matches is its own. GC, CL and GG are Ausgrid's channels; E1 and B1 are NEM12's.
ROLE_WORDS: dict[Role, str] = {
    "ignore": r"self[ -]?consum\w*|(?:eigen|direkt|selbst)\w*|auto-?cons\w*|zelfverbruik|eigen verbruik"
    r"|consumed directly|batter\w*|akku\w*|accu|\w*speicher\w*|storage|powerwall"
    r"|(?:dis)?charged?|(?:ent|be)?ladung"
    r"|forecast|prognose|(?:max|min)(?:imum)?(?= \w| *$)(?<!^max)|gas|ersatzwert",
    "export": r"export\w*|feed[ -]?in|fed in(?:to)?|to (?:the )?grid|returned|received|surplus|sold"
    r"|\w*einspeis\w*|\w*eingespeist\w*|überschuss\w*|rücklieferung|\w*teruglever\w*|teruggeleverd\w*"
    r"|in[jy]e[ck]?[tc]\w*|inje[çt]\w*|vertid[ao]s?|excedent\w*|immess[ao]|immissione|esporta\w*|eksport\w*"
    r"|oddan\w*|inmatning|såld|solgt|myynti|(?:1-\d:)?2\.(?:8|29)\.\d|a-(?!\w)|(?<![^:])as$|(?<=:)b\d$",
    "import": r"import\w*|from (?:the )?grid|delivered|offtake|purchased|bought|\w*bezug\w*|\w*bezogen\w*"
    r"|afname|levering|geleverd\w*|soutir\w*|prélèvement|prelev\w*|prelie\w*|pobran[ae]|pobór|uttag|köpt|osto"
    r"|grid (?:consumption|usage|use)|netzverbrauch|(?:1-\d:)?1\.(?:8|29)\.\d|a\+|(?<![^:])ae$|(?<=:)e\d$",
    "pv": r"pv|solar\w*|solaire|photovolta\w*|fotovolta\w*|zonne\w*|gen|genera(?:t|c|z)\w*|geração|yield"
    r"|produ[ckzçs]\w*|produit\w*|prodott[ao]|\w*erzeug\w*|\w*ertrag|opwek\w*|opgewekt\w*|opbrengst|tuotanto"
    r"|(?<=:)gg$",
    "load": r"p?load|used?|usage|consum\w*|consomm\w*|demanda?|\w*verbrauch\w*|\w*verbruik\w*|last(?:gang)?"
    r"|\w*förbrukning|\w*forbrug|\w*forbruk|kulutus|zużycie|spotřeba|(?<=:)(?:gc|cl)$",
    "net": r"net|netto|nett[ae]|net[ao]|grid|saldo",
}
# Words that say nothing of whose a series is.
FILLER = (
    r"energ\w*|power|electric\w*|elektri\w*|strom|stroom|\w*leistung|wirk\w*|puissance|potencia|potenza|énergie"
    r"|a[ct]?tiv\w*|real|total\w*|totaal|gesamt\w*|summe?|mean|average|moyenne|measured|gemessene[rs]?|value"
    r"|wert|valeur|valor\w*|volume|menge|reading|index|counter|cumulative|z(?:ä|ae)hlerstand|meterstand|output"
    r"|netz|réseau|rede|rete|sieci|system|of|the|to|from|della|dalla|interval|hh|half|hour|tariff?|tarief|rate"
    r"|(?-i:in|per|de|del|la|le|du|au|à|a(?= \w)|van|aan|het|vom|ins|aus|dem|z|do|red|AC)"
)
HOUSE = r"(?:whole )?(?:house|home|household|site)|haus(?:halt)?|huis|maison|casa"
APPLIANCES = (
    r"heat ?pump|wärmepumpe|warmtepomp|pompe à chaleur|boiler|heat(?:er|ing)|wallbox|ev|car|charger|fridge"
    r"|refrigerator|freezer|oven|dishwasher|wash(?:er|ing machine)|dryer|hvac|air ?con\w*|light(?:s|ing)"
)
UNIT = r"[(\[][^()\[\]]*(?:wh?|watt\w*)\b[^()\[\]]*[)\]]|(?<![^\W_])[km]?wh?(?:/\w+)?(?![^\W_])(?<!^w)"
PHASE = r"\((?:[abc]|l[123])\)|(?:phase|fase) ?[abc123]"
CODE = r"[tpf][1-6]|l[123]"
"""A tariff's or phase's short name, which a home may have too."""


class Meaning(NamedTuple):
    owner: str
    """Empty for the one house that a file is about."""
    role: Role | None
    part: str = ""
    """The register or phase, where a series is one of several that add up."""


def meaning_of(name: str, codes_are_parts: bool = True) -> Meaning:
    """`codes_are_parts` says whether T1 or L2 in a name is a register or a phase, and not a home."""
    meter, colon, header = name.rpartition(":")
    if re.search(r"\d-\d$", meter):  # the colon of an OBIS code, as in 1-0:1.8.0
        meter, colon, header = "", "", name
    # An id such as 'Delivered' is a direction, and no home.
    ids = meter.split(":")
    if directions := [one for one in ids if one and _is_only_role(one)]:
        meter, header = ":".join(one for one in ids if one not in directions), " ".join([*directions, header])
    text = colon + " ".join(re.sub(UNIT, " ", _spaced(header), flags=re.IGNORECASE).split())
    role = next((role for role, pattern in ROLE_WORDS.items() if _find(pattern, text)), None)
    if role == "load" and is_appliance(header):
        return Meaning(meter or name, None)
    codes = f"|{CODE}" if codes_are_parts else ""
    part_words = rf"{PHASE}|{REGISTER.pattern}{codes}"
    parts = _find(rf"{part_words}|(?<=:)(?:[eb]\d|gc|cl)$|[12]\.8\.[1-9]", text)
    rest = _without(part_words, text)
    for pattern in ROLE_WORDS.values():
        rest = _without(pattern, rest)
    rest = " ".join(re.sub(r"[()\[\]]|(?<!\S)[-:/,.]+(?!\S)|^:", " ", _without(FILLER, rest)).split())
    if re.fullmatch(HOUSE, rest, re.IGNORECASE):
        role = role or "load"
    if re.fullmatch(rf"{HOUSE}|meter|inverter|mains?|\W*", rest, re.IGNORECASE):
        rest = ""
    if role is None and rest and not parts:
        return Meaning(name, None)
    if meter:
        return Meaning(meter, role, " ".join([*parts, rest]).strip().lower())
    return Meaning(_as_written(rest, name), role, " ".join(parts).lower())


def _is_only_role(text: str) -> bool:
    meaning = meaning_of(text)
    return meaning.role is not None and not meaning.owner


def is_appliance(name: str) -> bool:
    return bool(_find(APPLIANCES, _spaced(name)))


def _spaced(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|k?Wh?\b)|_", " ", text)


def _as_written(owner: str, name: str) -> str:
    start = name.replace("_", " ").find(owner)
    return name[start : start + len(owner)] if start >= 0 else owner


def _find(pattern: str, text: str) -> list[str]:
    return re.findall(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", text, re.IGNORECASE)


def _without(pattern: str, text: str) -> str:
    return re.sub(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", " ", text, flags=re.IGNORECASE)
