"""Which columns of a table hold measurements, and in what unit."""

import re
from collections import Counter

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym.scenarios.readers.cells import Column, Table, folded, words
from lem_gym.scenarios.readers.columns.row_times import Times
from lem_gym.scenarios.readers.columns.times import column_named
from lem_gym.scenarios.readers.request import Request, listed, quoted
from lem_gym.scenarios.readers.spelling.numerals import (
    MISSING,
    is_number,
    is_numeric,
    unit_in_cells,
    whole_text,
)
from lem_gym.scenarios.readers.spelling.units import MILLI, OTHER, Unit, is_only_unit, unit_named
from lem_gym.scenarios.readers.spelling.vocabulary import DURATION, MOST_DURATIONS, TOTAL_WORDS, VALUE_WORDS

NOT_SERIES_WORDS = {
    "id", "index", "row", "unnamed", "serial", "cost", "costs", "kosten", "coût", "coste", "costo", "betrag",
    "importe", "montant", "temp", "quality", "qualität", "kvalitet", "status", "flag", "voltage", "spannung",
    "frequency", "humidity", "irradiance", "latitude", "longitude", "soc", "postcode", "zip", "plz",
}  # fmt: skip
NOT_SERIES_PARTS = re.compile(r"temperat|status$|kosten$")
NUMBER_OF_SOMETHING = re.compile(
    r"number|nummer|numéro|numero|número|nr\b|\bno\b|\bnum\b|#|account|konto|contra[ct]|vertrag|code\b|identifi"
    r"|\b(?:ean|prm|pdl|pod|mpan|mprn|nmi|cups|obis|version|count|sequence|multiplier|factor)\b"
)
UNIT_HEADERS = (
    "unit", "units", "uom", "unit of measure", "einheit", "unité", "unite", "unidad", "unidade", "unità",
    "eenheid", "enhet", "enhed", "måleenhed", "maßeinheit", "masseinheit", "jednostka", "yksikkö",
)  # fmt: skip
PLAIN_VALUES = ("value", "wert", "messwert", "valeur", "valor", "valore", "waarde", "volume", "menge")
EXAMPLES = "'kWh', 'Wh', 'kW', 'MW', 'pu', 'EUR/MWh' or 'ct/kWh'"
GROUPED = r"\d{1,3}([.,\s']\d{3}){2,}"
ID_DIGITS = 5
"""A whole number this long that never changes is no measurement."""
MOST_IDS = 0.05
"""Nor is a longer one that takes fewer values than this share of the rows."""


def holds_units(table: Table, place: int) -> bool:
    column = table.columns[place]
    if len(column.distinct) > 20 or is_numeric(column) or unit_in_cells(column):
        return False
    named = folded(table.names[place]) in UNIT_HEADERS
    cells = [re.sub(r".*\((.*)\)$", r"\1", text) for text in column.sample()]  # as in 'Import (kW)'
    known = [is_only_unit(text) and (named or unit_named(text) != OTHER) for text in cells]
    return any(known) and (named or all(known))


def own_unit(request: Request, table: Table, place: int) -> Unit | None:
    """The unit that a column names: in its header, under it, in its cells, or else in a legend."""
    texts = (table.names[place], table.unit_cells[place], unit_in_cells(table.columns[place]))
    units = [unit for text in texts if (unit := unit_named(text))]
    if not units:
        return unit_named(table.legend(table.names[place]))
    usable = [unit for unit in units if unit != OTHER]
    if len({(unit.measures, unit.scale) for unit in usable}) > 1 and request.options.unit is None:
        problem = f"both {usable[0].name} and {usable[-1].name} are given as the unit. Pass unit=."
        raise request.error(problem, column=table.names[place])
    return next(iter(usable or units), None)


def _asked_unit(request: Request, text: str) -> Unit:
    unit = MILLI.get(text) or unit_named(text)
    if unit is None or unit == OTHER:
        raise request.error(f"unit={text!r} is not a unit of energy, power or price, such as {EXAMPLES}.")
    return unit


def value_columns(
    request: Request, table: Table, times: Times, own: dict[int, Unit | None]
) -> dict[int, Unit | None]:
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
        # A column with no unit of its own takes the file's, so it has to show that it is a measurement.
        labels = [
            p for p, unit in units.items() if unit is None and _is_label(table, p, times, len(units) > 1)
        ]
        if any(folded(table.names[place]) in PLAIN_VALUES for place in units):
            labels += [place for place, unit in units.items() if unit is None and _is_flag(table, place)]
        labels = [] if table.series else labels
        totals = [place for place in units if _is_sparse_total(table, place)]
        units = {place: unit for place, unit in units.items() if place not in {*labels, *totals}}
        by_rows = any(holds_units(table, place) for place in range(min(len(table.names), 50)))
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
    is_other = words(name) & NOT_SERIES_WORDS or NOT_SERIES_PARTS.search(folded(name))
    return bool(name) and not is_other and not is_money and is_numeric(column)


def _is_label(table: Table, place: int, times: Times, has_rivals: bool) -> bool:
    """Whether a column of numbers holds an account number, a duration or a row number."""
    column, name = table.columns[place], folded(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", table.names[place]))
    ungrouped = (
        re.sub(r"[.,\s']", "", text) if re.fullmatch(GROUPED, text) else text for text in column.sample()
    )
    sample = [whole_text(text) for text in ungrouped if is_number(text)]
    is_whole, kinds = all(text.isdigit() for text in sample), len(sample)
    if DURATION.search(name) and kinds <= MOST_DURATIONS and not words(name) & VALUE_WORDS:
        return True
    if (
        is_whole
        and NUMBER_OF_SOMETHING.search(name)
        and not (words(name) & VALUE_WORDS or re.search(r"\d", name))
    ):
        return True
    if re.fullmatch(r"\d[.,]\d+e\+?1\d", folded(sample[0])):  # a long id, as a spreadsheet rounds it
        return True
    if not is_whole or not has_rivals or re.search(r"\d", name):  # 'house 1' may be steady
        return False
    digits, step = min(map(len, sample)), np.median(np.diff(np.unique(times.wall), prepend=0))
    if kinds == 1:
        return digits >= ID_DIGITS or column.filled().sum() == 1 or int(sample[0]) in (step, step / 60)
    return (digits > ID_DIGITS and len(column.distinct) < MOST_IDS * len(column.codes)) or _counts_rows(
        column
    )


def _is_flag(table: Table, place: int) -> bool:
    """Beside a column that is just called 'value', one of single digits grades it."""
    is_digit = all(len(text) == 1 for text in table.columns[place].sample())
    return is_digit and folded(table.names[place]) not in PLAIN_VALUES


def _counts_rows(column: Column) -> bool:
    head = column.head(24)
    return (
        len(head) > 4 and head[0] in ("0", "1") and head == [str(int(head[0]) + k) for k in range(len(head))]
    )


def _is_sparse_total(table: Table, place: int) -> bool:
    """A total of the file or of each day, in a column of its own."""
    if not words(table.names[place]) & TOTAL_WORDS:
        return False
    return bool(0 < table.columns[place].filled().sum() <= len(table.rows) / 20)


def _is_empty(table: Table, place: int) -> bool:
    return all(folded(text) in MISSING for text in table.columns[place].sample())


def fallback_unit(request: Request, table: Table, column: str | None) -> Unit:
    """For values that name no unit: the caller's, the layout's or the title's."""
    if isinstance(request.options.unit, str):
        return _asked_unit(request, request.options.unit)
    if table.unit is not None:
        request.assume(f"Values are in {table.unit}, as {table.layout} files have them.")
        return _asked_unit(request, table.unit)
    # A number before the unit makes it a size or a total, as in '5 kW system'.
    lines = [
        line
        for line in (*table.title.splitlines(), *table.notes)
        if not re.search(r"\d ?[km]?w", folded(line))
    ]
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


def unit_of_rows(request: Request, table: Table, place: int, rows: Ints) -> Unit | None:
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
