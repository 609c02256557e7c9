"""The field's layouts: each tells the general reader what its files leave unsaid."""

import itertools
import re

import numpy as np
import pyarrow as pa

from lem_gym._core.arrays import Ints
from lem_gym.scenarios.readers.cells import Column, Sheet, Table, folded, words
from lem_gym.scenarios.readers.request import Request, quoted
from lem_gym.scenarios.readers.spelling.numerals import is_number, is_numeric, whole_text
from lem_gym.scenarios.readers.spelling.vocabulary import TOTAL_WORDS
from lem_gym.scenarios.readers.tables.day_blocks import date_the_times
from lem_gym.scenarios.readers.tables.header import cut_table, find_table
from lem_gym.scenarios.readers.tables.parts import side_by_side, stacked

NOTHING_FLOWED = r"(?i)^(geen verbruik|no consumption|pas de consommation|kein verbrauch)$"


def tables_in(request: Request, sheet: Sheet) -> list[Table]:
    starts = [[whole_text(folded(cell)) for cell in [*row, ""][:2]] for row in sheet.head[:20]]
    for place, (start, after) in enumerate(itertools.pairwise(starts)):
        if start[0] in ("marginalpdbc", "marginalpibc"):
            return [_omie(request, sheet, place + 1)]
        if start == ["100", "nem12"] or (start[0] == "200" and after[0] == "300" and len(sheet.columns) > 24):
            return _nem12(request, sheet, place)
    date_the_times(request, sheet)
    tables = [
        table
        for part in side_by_side(request, sheet)
        for table in stacked(request, *find_table(request, part))
    ]
    for table in tables:
        table.title = table.title or tables[0].title
        for recognise in (_ausgrid, _simbench, _entsoe, _dataport, _opsd, _pvgis, _stated_zeros):
            recognise(table)
    return tables


def _ausgrid(table: Table) -> None:
    customer, category = table.find("Customer"), table.find("Consumption Category")
    if customer is not None and category is not None:
        table.layout, table.unit, table.zone = "Ausgrid", "kWh", "Australia/Sydney"
        table.ids, table.counter, table.folds_clock = [customer, category], False, True


def _simbench(table: Table) -> None:
    names = [folded(name).replace(" ", "_") for name in table.names]
    active = [place for place, name in enumerate(names) if name.endswith("_pload")]
    if active or {"pv1", "wp1", "bm1", "hydro1"} <= set(names):
        table.layout, table.unit, table.zone = "SimBench", "pu", "Europe/Berlin"
        table.series = {place: table.names[place] for place in active} or None
        table.ids = []


def _entsoe(table: Table) -> None:
    names = [folded(name) for name in table.names]
    if any(name.startswith("mtu") for name in names):
        table.layout = "ENTSO-E"
        areas = [name[4:] for name in table.names if folded(name).startswith("bzn|")]
        prices = [place for place, name in enumerate(names) if "price" in name]
        if len(areas) == len(prices) == 1:
            table.series = {prices[0]: areas[0]}


def _dataport(table: Table) -> None:
    home = table.find("dataid")
    if home is not None and any(
        table.find(name) is not None for name in ("localhour", "localminute", "local_15min")
    ):
        table.layout, table.unit, table.ids = "Dataport", "kW", [home]
        voltages = (table.find("leg1v"), table.find("leg2v"))
        table.series = {place: name for place, name in enumerate(table.names) if place not in voltages}


def _opsd(table: Table) -> None:
    homes = {place: name for place, name in enumerate(table.names) if re.match(r"de.kn.", folded(name))}
    if homes:
        table.layout, table.unit, table.counter, table.series, table.ids = "OPSD", "kWh", True, homes, []


def _pvgis(table: Table) -> None:
    """An hour's row is stamped, in UTC, with the minute at which the satellite passed."""
    stamps = table.columns[0].matching(r"^\d{8}:\d{4}$")
    if table.names[0] == "time" and "P" in table.names and 2 * stamps.sum() > len(stamps):
        table.layout, table.unit, table.zone = "PVGIS", "W", "UTC"
        table.series, table.ids = {table.names.index("P"): "P"}, []
        if len({text[-2:] for text in table.columns[0].take(stamps).texts}) == 1:
            table.join([0], lambda cells: re.sub(r"^(\d{8}:\d\d)\d\d$", r"\g<1>00", cells[0]))


def _stated_zeros(table: Table) -> None:
    """Some exports leave a volume empty, and say in another column that nothing flowed."""
    volume = table.find("Volume")
    if volume is None:
        return
    for column in table.columns:
        is_zero = column.matching(NOTHING_FLOWED) & ~table.columns[volume].filled()
        if is_zero.any():
            zeros = Column.of(["0"] * int(is_zero.sum()))
            table.columns[volume] = table.columns[volume].take(~is_zero).interleave(zeros, is_zero)


def _drop_remarks(request: Request, table: Table) -> None:
    """Where every record begins with a number: leave out titles, totals and end marks."""
    first = table.columns[0]
    remark = np.array([not text[:1].isdigit() for text in first.texts], dtype=bool)[first.codes]
    for row in np.flatnonzero(remark).tolist():
        is_total = words(first.cell(row)) & TOTAL_WORDS
        if not is_total and sum(is_number(column.cell(row)) for column in table.columns[:6]) > 2:
            raise request.error(f"{quoted(first.cell(row))} should be a number. Correct it.", table.rows[row])
    table.keep(~remark)
    if not len(table.rows):
        raise request.error("there are no rows of data. Export the file again.")


def _omie(request: Request, sheet: Sheet, first: int) -> Table:
    names = ["year", "month", "day", "period", "PT", "ES"]
    table = cut_table(sheet, first, (names + [""] * len(sheet.columns))[: len(sheet.columns)])
    _drop_remarks(request, table)
    if len(table.columns) < 6 or any(map(is_numeric, table.columns[6:])):
        raise request.error(
            "an OMIE file has rows of year;month;day;period;PT;ES. Download it again.", first + 1
        )
    table.layout, table.unit, table.zone = "OMIE", "EUR/MWh", "Europe/Madrid"
    table.series, table.ids = {4: "PT", 5: "ES"}, []
    return table


def _nem12(request: Request, sheet: Sheet, first: int) -> list[Table]:
    """A table of days for each interval length. A 300 record is a day of the last 200 record's channel."""
    records = cut_table(sheet, first, [""] * len(sheet.columns))
    _drop_remarks(request, records)
    kinds = np.array([whole_text(text) for text in records.columns[0].texts])[records.columns[0].codes]
    channels, days = np.flatnonzero(kinds == "200"), np.flatnonzero(kinds == "300")
    stray = ~np.isin(kinds, ["100", "200", "300", "400", "500", "900"])
    if stray.any():
        raise request.error(
            "a NEM12 record begins with 100, 200, 300, 400, 500 or 900.", records.rows[stray][0]
        )
    if not len(days) or not len(channels) or days[0] < channels[0] or len(records.columns) < 9:
        raise request.error("a NEM12 file needs a 200 record, and then 300 records. Export it again.")
    if "900" not in kinds:
        request.assume("The closing 900 record is missing, so the file may have been cut short.")
    channel = channels[np.searchsorted(channels, days) - 1]
    lengths = records.columns[8].take(channel)
    tables = []
    for code, length in enumerate(map(whole_text, lengths.texts)):
        own = lengths.codes == code
        if length not in ("1", "5", "10", "15", "30", "60"):
            problem = f"{quoted(length)} is not an interval length. NEM12 has 5, 15 or 30 minutes."
            raise request.error(problem, records.rows[channel[own][0]], "IntervalLength")
        tables.append(_nem12_days(request, records, days[own], channel[own], int(length)))
    return tables


def _nem12_days(request: Request, records: Table, days: Ints, channel: Ints, minutes: int) -> Table:
    count = 1440 // minutes
    cells = [column.take(days) for column in records.columns[1 : count + 3]]
    flags = cells.pop() if len(cells) == count + 2 else Column.of([""] * len(days))
    wrong = np.array([not text[:1].isalpha() or is_number(text) for text in flags.texts])
    if wrong.any():
        problem = f"a 300 record needs {count} values and then a quality flag. Export the file again."
        raise request.error(problem, records.rows[days[flags.first_row(wrong)]])
    # Quality N is null data, written as zeros: for the whole day, or for the intervals in a 400 record.
    null = np.zeros((len(days), count), dtype=bool)
    null[np.array([text[0] in "Nn" for text in flags.texts])[flags.codes]] = True
    kind, begin, end, quality = records.columns[:4]
    for place, day in enumerate(days):
        while (day := day + 1) < len(records.rows) and whole_text(kind.cell(day)) == "400":
            span = [whole_text(column.cell(day)) for column in (begin, end)]
            if quality.cell(day)[:1] in ("N", "n") and all(map(str.isdecimal, span)):
                null[place, int(span[0]) - 1 : int(span[1])] = True
    for slot in np.flatnonzero(null.any(axis=0)):
        blank = Column(pa.array([""]), np.zeros(null[:, slot].sum(), dtype=np.int32))
        cells[slot + 1] = cells[slot + 1].take(~null[:, slot]).interleave(blank, null[:, slot])
        request.assume("Intervals flagged N (null data) are gaps, not zeros.")
    names = ["NMI", "suffix", "unit", "date", *(f"{m // 60}:{m % 60:02}" for m in range(0, 1440, minutes))]
    columns = [records.columns[place].take(channel) for place in (1, 4, 7)] + cells
    table = Table(
        names, columns, records.rows[days], [""] * len(names), point_is_usual=records.point_is_usual
    )
    table.layout, table.zone, table.counter, table.ids = "NEM12", "Etc/GMT-10", False, [0, 1]
    return table
