"""A table as blocks of numbers: which columns hold values, in what unit, and whose they are."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.scenarios.readers.cells import Codes, Table, folded, joint_codes, words
from lem_gym.scenarios.readers.numerals import MISSING, is_numeric, read_numbers, unit_in_cells, whole_text
from lem_gym.scenarios.readers.request import Request, listed, quoted
from lem_gym.scenarios.readers.times import Times, column_named
from lem_gym.scenarios.readers.units import OTHER, Unit, is_only_unit, unit_named

ID_WORDS = {
    "id", "lclid", "dataid", "customer", "household", "house", "home", "meter", "site", "building", "nmi",
    "mpan", "mprn", "ean", "cups", "participant", "user", "name", "zählpunkt", "kunde", "area", "region",
    "node", "channel", "register", "direction", "richtung",
}  # fmt: skip
NOT_SERIES_WORDS = {
    "id",
    "index",
    "row",
    "unnamed",
    "serial",
    "cost",
    "kosten",
    "temperature",
    "quality",
    "status",
    "flag",
}
VALUE_WORDS = {"reading", "value", "load", "consumption", "usage", "energy", "power", "demand", "price"}
UNIT_HEADERS = ("unit", "units", "uom", "unit of measure", "einheit", "unité", "unidad")
EXAMPLES = "'kWh', 'Wh', 'kW', 'MW', 'pu', 'EUR/MWh' or 'ct/kWh'"


@dataclass(eq=False)
class Block:
    """The readings of one id, in the file's order."""

    names: list[str]
    headers: list[str]
    units: list[Unit]
    stamps: Codes
    """`[reading]`: its place in `Times`."""
    values: Floats
    """`[reading, series]`."""
    rows: Codes
    """`[reading]`: its row in the file."""


def read_blocks(request: Request, table: Table, times: Times) -> list[Block]:
    free = [place for place in range(len(table.names)) if place not in {*times.used, *times.slots}]
    free = [place for place in free if table.columns[place].sample()] if len(free) < 50 else free
    unit_column = next((place for place in free if _holds_units(table, place)), None)
    own = {place: _own_unit(request, table, place) for place in free if place != unit_column}
    ids = _ids(request, table, times, [place for place in free if own.get(place) is None])
    units = (
        {} if times.slots else _value_columns(request, table, {p: u for p, u in own.items() if p not in ids})
    )
    places = times.slots or list(units)
    left = [table.names[p] for p in free if p not in {*places, *ids, unit_column} and table.names[p]]
    if left and request.options.columns is None:
        request.assume(f"These columns are left out: {listed(left)}.")
    numbers = read_numbers(request, table, places)
    headers = [""] if times.slots else [table.names[place] for place in places]
    labels = [(table.series or {}).get(place, table.names[place]) for place in units] or [""]
    blocks = []
    for key, rows in _groups(request, table, ids).items():
        names = [
            key
            if key and len(labels) == 1 and not table.series
            else ":".join(filter(None, (key, label))) or "value"
            for label in labels
        ]
        stated = None if unit_column is None else _unit_of_rows(request, table, unit_column, rows)
        chosen = [
            unit or stated or _fallback_unit(request, table, header or None)
            for unit, header in zip(list(units.values()) or [None], headers, strict=True)
        ]
        values = np.column_stack(
            [n[table.columns[p].codes[rows]] for p, n in zip(places, numbers, strict=True)]
        )
        stamps = times.codes[rows].ravel()
        in_file = np.repeat(table.rows[rows], len(times.slots) or 1)
        blocks.append(Block(names, headers, chosen, stamps, values.reshape(len(stamps), -1), in_file))
    return blocks


def _holds_units(table: Table, place: int) -> bool:
    column = table.columns[place]
    if len(column.distinct) > 20 or is_numeric(column) or unit_in_cells(column):
        return False
    named = folded(table.names[place]) in UNIT_HEADERS
    cells = [re.sub(r".*\((.*)\)$", r"\1", text) for text in column.sample()]  # as in 'Import (kW)'
    known = [is_only_unit(text) and (named or unit_named(text) != OTHER) for text in cells]
    return any(known) and (named or all(known))


def _own_unit(request: Request, table: Table, place: int) -> Unit | None:
    """The unit that a column names: in its header, under it, or in its cells."""
    texts = (table.names[place], table.unit_cells[place], unit_in_cells(table.columns[place]))
    units = [unit for text in texts if (unit := unit_named(text))]
    usable = [unit for unit in units if unit != OTHER]
    if len({(unit.measures, unit.scale) for unit in usable}) > 1 and request.options.unit is None:
        problem = f"both {usable[0].name} and {usable[-1].name} are given as the unit. Pass unit=."
        raise request.error(problem, column=table.names[place])
    return next(iter(usable or units), None)


def _asked_unit(request: Request, text: str) -> Unit:
    unit = unit_named(text)
    if unit is None or unit == OTHER:
        raise request.error(f"unit={text!r} is not a unit of energy, power or price, such as {EXAMPLES}.")
    return unit


def _value_columns(request: Request, table: Table, own: dict[int, Unit | None]) -> dict[int, Unit | None]:
    """The columns to read, each with its unit if that doesn't have to come from elsewhere."""
    options = request.options
    asked = {} if isinstance(options.unit, str) else options.unit or {}
    own = own | {
        column_named(request, table, name): _asked_unit(request, text) for name, text in asked.items()
    }
    if options.columns is not None:
        places = [column_named(request, table, name) for name in options.columns]
        units = {place: None if own.get(place) == OTHER else own.get(place) for place in places}
    else:
        units = {p: unit for p, unit in own.items() if unit != OTHER and p in (table.series or own)}
        units = {p: unit for p, unit in units.items() if _holds_values(table, p, unit)}
        by_rows = any(_holds_units(table, place) for place in range(min(len(table.names), 50)))
        if any(units.values()) and not (isinstance(options.unit, str) or table.unit or by_rows):
            units = {place: unit for place, unit in units.items() if unit}
    if not units:
        raise request.error(
            f"none of the columns {listed([name for name in table.names if name])} holds numbers of energy, "
            "power or price. Choose some with columns=, and give their unit=."
        )
    if isinstance(options.unit, str) and all(units.values()):
        unit = _asked_unit(request, options.unit)
        if len(set(units.values())) > 1:
            raise request.error("the columns have different units of their own. Give unit= by column name.")
        if unit not in units.values():
            request.assume(f"unit={options.unit!r} overrides the unit in the header.")
        units = dict.fromkeys(units, unit)
    repeated = [name for name, count in Counter(table.names[place] for place in units).items() if count > 1]
    if repeated:
        raise request.error("two columns have this name. Rename one.", column=repeated[0])
    return units


def _holds_values(table: Table, place: int, unit: Unit | None) -> bool:
    column = table.columns[place]
    sample, name = column.sample(), table.names[place]
    if unit is not None:  # a damaged column must be refused, not passed over
        return any(re.search(r"\d|^#", text) for text in sample) or _is_empty(table, place)
    is_money = any(re.search("[€$£]", text) for text in sample) and "price" not in words(name)
    return bool(name) and not words(name) & NOT_SERIES_WORDS and not is_money and is_numeric(column)


def _is_empty(table: Table, place: int) -> bool:
    return all(folded(text) in MISSING for text in table.columns[place].sample())


def _fallback_unit(request: Request, table: Table, column: str | None) -> Unit:
    if isinstance(request.options.unit, str):
        return _asked_unit(request, request.options.unit)
    if table.unit is not None:
        request.assume(f"Values are in {table.unit}, as {table.layout} files have them.")
        return _asked_unit(request, table.unit)
    # A number before the unit makes it a size or a total, as in '5 kW system'.
    lines = [line for line in table.title.splitlines() if not re.search(r"\d ?[km]?w", folded(line))]
    in_title = {
        unit for line in lines for cell in line.split("\t") if (unit := unit_named(cell)) and unit != OTHER
    }
    if len(in_title) == 1 and len(set(re.findall(r"\b[km]?wh?\b", folded(" ".join(lines))))) <= 1:
        unit = in_title.pop()
        request.assume(f"Values are in {unit.name}, as the title says; unit= changes that.")
        return unit
    raise request.error(
        f"no unit is given. Put it in the header, or pass unit=, such as {EXAMPLES}.", column=column
    )


def _unit_of_rows(request: Request, table: Table, place: int, rows: Ints) -> Unit | None:
    column = table.columns[place].take(rows)
    units = [unit_named(text) or OTHER if text else None for text in column.texts]
    first = next(filter(None, (units[column.codes[0]], *units)), None)
    differs = np.array([unit not in (first, None) for unit in units])
    if differs.any():
        row = column.first_row(differs)
        problem = (
            f"the unit of a series changes to {quoted(column.cell(row))}. Convert it, or pass id_columns=."
        )
        raise request.error(problem, table.rows[rows[row]], table.names[place])
    return first


def _ids(request: Request, table: Table, times: Times, places: list[int]) -> list[int]:
    """The columns that tell series apart: those named like an id, and those that separate equal stamps."""
    if request.options.id_columns is not None:
        return [column_named(request, table, name) for name in request.options.id_columns]
    if table.ids is not None:
        return table.ids
    stamps = times.codes[:, 0] if times.slots else times.codes
    ids: list[int] = []
    groups, moments = 0, int(np.count_nonzero(np.bincount(stamps)))

    def split_by(place: int) -> tuple[int, int]:
        """The numbers of groups and of distinct stamps within them, with this column as one more id."""
        keys = joint_codes([table.columns[p].codes for p in (*ids, place)])[0]
        pairs = np.sort(keys.astype(np.int64) * len(times.wall) + stamps)
        return int(keys.max()) + 1, 1 + int(np.count_nonzero(pairs[1:] != pairs[:-1]))

    crowded = moments < 0.8 * len(stamps)
    for place in places:
        if words(table.names[place]) & ID_WORDS and _may_be_id(table, place, crowded, bool(times.slots)):
            count, separated = split_by(place)
            if count > groups:
                ids.append(place)
                groups, moments = count, separated
    while moments < 0.8 * len(stamps):
        splits = {
            p: split_by(p) for p in places if p not in ids and _may_be_id(table, p, True, bool(times.slots))
        }
        # Values and quality flags separate stamps too, but leave each of their groups full of holes.
        fullness = {
            place: separated / moments * max(groups, 1) / count
            for place, (count, separated) in splits.items()
            if separated > 1.2 * moments
        }
        best = max(fullness, key=lambda place: fullness[place], default=None)
        if best is None or fullness[best] < (0.8 if is_numeric(table.columns[best]) else 0.3):
            break
        ids.append(best)
        groups, moments = splits[best]
    return ids


def _may_be_id(table: Table, place: int, crowded: bool, row_is_day: bool) -> bool:
    column, named = table.columns[place], words(table.names[place])
    sample = column.sample()
    if not sample or (2 * len(column.distinct) > len(column.codes) and not row_is_day):
        return False
    if not is_numeric(column):
        return not unit_in_cells(column) or bool(named & ID_WORDS)
    if named & VALUE_WORDS or not all(whole_text(text).isdigit() for text in sample):
        return False
    numbered = re.search(r"\d", table.names[place])  # as 'house 1' in a wide table
    return crowded or "id" in named or (len(column.distinct) == 1 and len(sample[0]) > 3 and not numbered)


def _groups(request: Request, table: Table, ids: list[int]) -> dict[str, Ints]:
    """The rows of each id, in the file's order."""
    if not ids:
        return {"": np.arange(len(table.rows))}
    spelt = [_id_names(request, table, place) for place in ids]
    codes, first = joint_codes([codes for _, codes in spelt])
    order = np.argsort(codes, kind="stable")
    keys = [":".join(names[own[row]] for names, own in spelt) for row in first]
    if len(set(keys)) < len(keys):
        raise request.error(
            "two ids give one name when joined by ':'. Rename one.", column=table.names[ids[0]]
        )
    return dict(zip(keys, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def _id_names(request: Request, table: Table, place: int) -> tuple[list[str], Codes]:
    """Spellings that differ only in case or form are one id, under the commonest of them."""
    column = table.columns[place]
    names = [
        re.sub(r'^(\d+)[.,]0$|^="(.*)"$|^BZN\|', r"\1\2", unicodedata.normalize("NFC", text))
        for text in column.texts
    ]
    if "" in names:
        row = column.first_row(np.array(names) == "")
        problem = "the id is empty. Fill it in, or choose others with id_columns=."
        raise request.error(problem, table.rows[row], table.names[place])
    commonest: dict[str, int] = {}
    merged = np.empty(len(names), dtype=np.int32)
    for code in np.argsort(-np.bincount(column.codes), kind="stable"):
        merged[code] = commonest.setdefault(folded(names[code]).rstrip("."), code)
        if names[code] != names[merged[code]]:
            request.assume(
                f"Ids in {quoted(table.names[place])} that differ only in case or form are one id."
            )
    return names, merged[column.codes]
