"""An xlsx workbook as a sheet, at a cost that follows the cells that have a value."""

import contextlib
import datetime as dt
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.readers.cells import HEAD_ROWS, Sheet, columns_of
from lem_gym.scenarios.readers.files import check_cells, check_members
from lem_gym.scenarios.readers.formats.xml_events import walk_xml
from lem_gym.scenarios.readers.request import Request, listed, quoted
from lem_gym.scenarios.readers.spelling.stamps import looks_like_date

LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
"""Of the format."""
MOST_BLANK_COLUMNS = 8
"""A wider run of blank columns is narrowed to this."""
FREE_CELLS, MOST_CELLS_PER_VALUE = 5_000_000, 50
"""A sheet that spans more cells than the first must be filled as densely as the second says."""


@dataclass
class Extent:
    """Where a worksheet has values. Cells that have only a style may lie far beyond."""

    columns: set[int] = field(default_factory=set)
    """Counted from 1, as rows are."""
    last_row: int = 0
    values: int = 0

    def kept_columns(self) -> list[int]:
        pairs = itertools.pairwise([0, *sorted(self.columns)])
        return [k for left, used in pairs for k in range(max(left + 1, used - MOST_BLANK_COLUMNS), used + 1)]


def read_workbook(request: Request, raw: bytes) -> Sheet:
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_members(request, archive, archive.infolist())
            extents = {member: _extent(request, archive, member) for member in archive.namelist()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which don't matter here
            reader = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
            reader.read()
            members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            pages = {page.title: (page, extents[members[page.title]]) for page in reader.wb.worksheets}
            heads = {name: list(itertools.islice(_rows(*page), HEAD_ROWS)) for name, page in pages.items()}
            page, extent = pages[_choose_sheet(request, heads)]
            _check_extent(request, extent)
            rows = list(_rows(page, extent))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise request.error(f"this is no readable xlsx workbook ({error}). Save it again.") from None
    return Sheet(columns_of(rows), point_is_usual=False)


def _extent(request: Request, archive: zipfile.ZipFile, member: str) -> Extent:
    """Every member passes through here, so the limits on XML hold before openpyxl builds anything."""
    from openpyxl.utils import column_index_from_string

    extent, row, column = Extent(), 0, 0

    def on_start(name: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if name == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
        elif name == "row":
            row, column = int(float(attributes.get("r", row + 1))), 0
        elif name in ("v", "is") and column:
            if row > LAST_ROW or column > LAST_COLUMN:
                raise ValueError(f"a cell lies in row {row:,} and column {column:,}")
            extent.columns.add(column)
            extent.last_row, extent.values = max(extent.last_row, row), extent.values + 1

    # Pictures are no XML, and openpyxl reports any damage to a part that it needs.
    with archive.open(member) as source, contextlib.suppress(expat.ExpatError):
        walk_xml(request, source, on_start)
    return extent


def _check_extent(request: Request, extent: Extent) -> None:
    width = len(extent.kept_columns())
    check_cells(request, extent.last_row, width)
    if extent.last_row * width > max(FREE_CELLS, MOST_CELLS_PER_VALUE * extent.values):
        raise request.error(
            f"its {extent.values:,} values are scattered over {extent.last_row:,} rows and {width:,} "
            "columns, which is past the limit. Delete the cells that lie far from the table."
        )


def _rows(page: Any, extent: Extent) -> Iterator[list[str]]:
    if extent.values:
        columns = extent.kept_columns()
        for row in page.iter_rows(max_row=extent.last_row, max_col=columns[-1], values_only=True):
            yield [_cell_text(row[column - 1]) for column in columns]


def _choose_sheet(request: Request, heads: dict[str, list[list[str]]]) -> str:
    if (name := request.options.sheet) not in (None, request.member):
        if name not in heads:
            raise request.error(str(unknown("sheet", name, heads)))
        return name
    dated = {
        name: sum(any(looks_like_date(cell) for cell in row) for row in rows) for name, rows in heads.items()
    }
    tables = [name for name, count in dated.items() if count >= min(12, max(dated.values()))]
    if len(tables) > 1:
        raise request.error(f"the sheets {listed(tables)} may all hold data. Choose one with sheet=.")
    if len(heads) > 1:
        request.assume(f"Only the sheet {quoted(tables[0])} is read; sheet= chooses another.")
    return tables[0]


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent keeps a stored number from being taken for thousands.
        text = repr(cell).removesuffix(".0")
        return text + "e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, dt.datetime) and cell.year <= 1900:  # 24:00 in a column of times
        cell = cell - dt.datetime(1899, 12, 31)
    if isinstance(cell, dt.timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if cell is None else str(cell)
