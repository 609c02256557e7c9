"""Numbers, with any decimal mark, grouping and sign."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lem_gym._core.arrays import Bools, Floats
from lem_gym.scenarios.readers.cells import Column, Table, folded
from lem_gym.scenarios.readers.request import Request, quoted

MISSING = (
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "#n/a",
    "n/e",
    "n.a.",
    "nan",
    "null",
    "none",
    "#nv",
)
NUMBER = re.compile(r"[-+\u2212(]?[€$£]?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?[-)]?")
_WITH_UNIT = re.compile(rf"({NUMBER.pattern}?) ?([^\d\s.,)-][^\d]*)")
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def is_number(text: str) -> bool:
    return NUMBER.fullmatch(text) is not None


def whole_text(text: str) -> str:
    """A code such as 300 or 2024, rid of what a spreadsheet's number format adds: 300.0, 3.00E+02, 2,024."""
    plain = re.sub(r"^([1-9]\d?)[.,\s](\d{3})$", r"\1\2", folded(text)).replace(",", ".")
    if re.fullmatch(r"\d{1,15}(\.\d+)?(e\+?0?\d)?", plain) and float(plain).is_integer():
        return str(int(float(plain)))
    return text


def unit_in_cells(column: Column) -> str:
    """The text that follows the numbers of a column such as '0.5 kWh', if most of them have one."""
    sample = [text for text in column.sample() if folded(text) not in MISSING]
    found = [match[2] for text in sample if not is_number(text) and (match := _WITH_UNIT.fullmatch(text))]
    return max(found, key=found.count) if 2 * len(found) > len(sample) else ""


def is_numeric(column: Column) -> bool:
    sample = [text for text in column.sample() if folded(text) not in MISSING]
    return 2 * sum(map(is_number, sample)) >= len(sample) > 0


def read_numbers(request: Request, table: Table, places: Sequence[int]) -> list[Floats]:
    """For each column, the value of each distinct cell; NaN where it is missing."""
    texts = [_tidy(table.columns[place]) for place in places]
    shown = [_marks_shown(text) for text in texts]
    in_file = set().union(*shown)
    values = []
    for place, text, own in zip(places, texts, shown, strict=True):
        marks = own or in_file
        mark = request.options.decimal or (min(marks) if len(marks) == 1 else None)
        values.append(
            _convert(request, table, place, text, mark or _settle(request, table, place, text, own))
        )
    return values


def _matches(text: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False), dtype=bool)


def _tidy(column: Column) -> pa.Array:
    """The cells with plain digits and signs. Missing ones are null."""
    text = column.distinct
    odd = ~_matches(text, r"^-?[\d.,]*\d([eE][-+]?\d+)?$")
    if not odd.any():
        return text
    suffix = unit_in_cells(column)
    tidied = [_tidy_cell(cell.removesuffix(suffix)) for cell in text.filter(odd).to_pylist()]
    return pc.replace_with_mask(text, pa.array(odd), pa.array(tidied, pa.string()))


def _tidy_cell(cell: str) -> str | None:
    if folded(cell) in MISSING:
        return None
    cell = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-").removeprefix("+")
    cell = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))|[€$£]", "", cell).strip()
    negative = re.fullmatch(r"\((.*)\)|(.*)-", cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def _marks_shown(text: pa.Array) -> set[str]:
    """The decimal marks that some cell proves. 1,234 proves none."""
    for cells in (text[:200], text):
        clear = ~_matches(cells, _EITHER)
        marks = {
            mark
            for mark, other in (".,", ",.")
            if (
                clear
                & _matches(cells, rf"^-?[\d{other}]*[{mark}]\d+([eE].*)?$|^-?\d+([{other}]\d{{3}}){{2,}}$")
            ).any()
        }
        if marks:
            return marks
    return set()


def _settle(request: Request, table: Table, place: int, text: pa.Array, own: set[str]) -> str:
    """The mark of a column that shows both or neither."""
    column = table.columns[place]
    if own:  # the cells with the rarer mark will be refused
        return max(".,", key=lambda mark: _matches(text, rf"[{mark}]\d*$")[column.codes].sum())
    unclear = _matches(text, _EITHER)
    if not unclear.any():
        return "."
    if table.point_is_usual and not _matches(text, r",|^-?\d{3}$").any():
        return "."
    row = column.first_row(unclear)
    raise request.error(
        f"{quoted(column.cell(row))} may have a decimal mark or a thousands separator. "
        "Pass decimal='.' or decimal=','.",
        table.rows[row],
        table.names[place],
    )


def _convert(request: Request, table: Table, place: int, text: pa.Array, mark: str) -> Floats:
    group = "," if mark == "." else "."
    pattern = rf"^-?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    stored = _matches(text, r"^-?\d+\.\d+e0$") if mark == "," else False
    bad = ~(_matches(text, pattern) | stored | np.asarray(text.is_null(), dtype=bool))
    if not bad.any():
        plain = pc.replace_substring(text, group, "")
        plain = pc.if_else(stored, text, pc.replace_substring(plain, ",", ".")) if mark == "," else plain
        values: Floats = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
        bad = np.isinf(values)
        if not bad.any():
            return values
    column = table.columns[place]
    row = column.first_row(bad)
    raise request.error(
        f"{quoted(column.cell(row))} is not a finite number with {mark!r} as its decimal mark. "
        "Correct it, or empty the cell to mark a gap.",
        table.rows[row],
        table.names[place],
    )
