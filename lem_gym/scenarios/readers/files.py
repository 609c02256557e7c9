"""Text, xlsx and parquet files as sheets of cells."""

import codecs
import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from lem_gym.errors import InputError, unknown
from lem_gym.scenarios.readers.cells import HEAD_ROWS, Column, Sheet
from lem_gym.scenarios.readers.request import Request, listed, quoted
from lem_gym.scenarios.readers.stamps import looks_like_date

MAX_FILE_BYTES = 4 * 2**30
MAX_CELLS = 400_000_000
MAX_COLUMNS = 20_000
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_sheet(request: Request) -> Sheet:
    """The format is told by content, since names end in anything from .CSV to .1."""
    try:
        if request.path.exists() and not request.path.is_file():
            raise request.error("this is not a file. Name a CSV, TSV, xlsx or parquet file.")
        _check_bytes(request, request.path.stat().st_size)
        with request.path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            return _parquet(request)
        if magic == b"PK\x03\x04":
            return _workbook(request)
        if magic.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
            raise request.error("this is an xls, gzip or PDF file. Unpack it, or save it as CSV or xlsx.")
        return _delimited(request, _utf8(request, request.path.read_bytes()))
    except OSError as error:
        raise request.error(f"the file cannot be read: {error.strerror or error}.") from None
    except (pa.ArrowException, csv.Error) as error:
        raise request.error(f"the file is damaged, or is no table ({error}). Export it again.") from None


def _check_bytes(request: Request, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise request.error(f"its {size:,} bytes are past the limit of {MAX_FILE_BYTES:,}. Split the file.")


def check_cells(request: Request, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise request.error(
            f"{rows:,} rows of {columns:,} columns are past the limit of {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns. Split the file."
        )


def _utf8(request: Request, raw: bytes) -> bytes:
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), request.options.encoding)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) // 3:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    if encoding is None and raw.isascii():
        return raw
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode(encoding or "utf-8").encode()
    except UnicodeError as error:
        row = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
    text = raw.decode("utf-8", "surrogateescape")
    if encoding:
        raise request.error(f"the text is not {encoding}. Name its encoding with encoding=.", row)
    # Western text has an accent here and there. Runs of such bytes, or rare ones, are another script.
    if re.search("[\udc80-\udcff]{3}|[\udc81-\udc83\udc86-\udc89\udc8b\udc8d\udc8f\udc90\udc9d]", text):
        request.undecoded_row = row
        return raw.decode("utf-8", "replace").encode()
    request.assume(
        f"Bytes that are not UTF-8 (first in row {row}) are read as cp1252; encoding= changes that."
    )
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252"), text).encode()


def _delimited(request: Request, raw: bytes) -> Sheet:
    start = raw[: 2**22].decode(errors="ignore")
    if not start.strip():
        raise request.error("the file is empty. Export it again.")
    lines = list(itertools.islice(io.StringIO(start, newline=None), HEAD_ROWS))
    declared = re.match(r'"?sep=([\t -~])', lines[0], re.IGNORECASE)
    separator = request.options.separator or (declared[1] if declared else _separator(lines))
    if f'{separator} "' in start:
        raw = raw.replace(f'{separator} "'.encode(), f'{separator}"'.encode())
    if not raw.endswith((b"\n", b"\r")) and len(raw) < 2**22:
        raw += b"\n"
    width = _usual_width(lines, separator)[0]
    check_cells(request, raw.count(b"\n"), width)
    ragged: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = [row.text]
        return "skip"

    names = [str(place) for place in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(raw),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))),
    )
    columns = [Column.of(column) for column in table.columns]
    widths: dict[int, int] = {}
    if ragged:
        from_ragged = np.zeros(table.num_rows + len(ragged), dtype=bool)
        from_ragged[list(ragged)] = True
        rows = [next(csv.reader(text, delimiter=separator), []) for text in ragged.values()]
        check_cells(request, len(from_ragged), max(map(len, rows)))
        widths = {place + 1: len(row) for place, row in zip(ragged, rows, strict=True)}
        extra = _columns(rows, width)
        empty = Column(pa.array([""]), np.zeros(table.num_rows, dtype=np.int32))
        pairs = itertools.zip_longest(columns, extra, fillvalue=empty)
        columns = [own.interleave(other, from_ragged) for own, other in pairs]
    if b'"' in raw:
        _check_quotes(request, columns, separator)
    return Sheet(columns, point_is_usual=separator == ",", usual_width=width, odd_widths=widths)


def _check_quotes(request: Request, columns: Sequence[Column], separator: str) -> None:
    """A quote that is never closed swallows the rows after it."""
    for column in columns:
        swallowed = pa.compute.match_substring_regex(
            column.distinct, rf"[\r\n][^\r\n]*\d\x{{{ord(separator):x}}}"
        )
        if swallowed.true_count:
            row = column.first_row(np.asarray(swallowed, dtype=bool))
            raise request.error("a quotation mark opens here and takes in the next rows. Remove it.", row + 1)


def _usual_width(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """The commonest number of fields, and how many lines have it."""
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))


def _separator(lines: Sequence[str]) -> str:
    """Commas come last: they are also decimal marks, so they may split every line of any file."""
    counts = {separator: _usual_width(lines, separator)[1] for separator in "\t;|,"}
    likely = [separator for separator, count in counts.items() if count >= 0.6 * max(counts.values())]
    # A separator that only occurs inside a text leaves the date stuck to its neighbour.
    for separator in likely:
        if any(looks_like_date(cell) for row in csv.reader(lines[-20:], delimiter=separator) for cell in row):
            return separator
    return likely[0]


def _columns(rows: Sequence[Sequence[str]], least: int = 1) -> list[Column]:
    cells = list(itertools.zip_longest(*rows, fillvalue=""))
    return [Column.of(column) for column in cells + [("",) * len(rows)] * (least - len(cells))]


def _workbook(request: Request) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(request.path) as archive:
            _check_bytes(request, sum(member.file_size for member in archive.infolist()))
        with request.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which don't matter here
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            heads = {}
            for name, page in pages.items():
                page.reset_dimensions()  # some programs state a wrong size, which would cut the data short
                heads[name] = list(itertools.islice(page.values, HEAD_ROWS))
            rows, width = [], 0
            for row in pages[_choose_sheet(request, heads)].values:
                rows.append([_cell_text(cell) for cell in row])
                width = max(width, len(row))
                check_cells(request, len(rows), width)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise request.error(
            f"this is no readable xlsx workbook ({error}). Unpack or save it again."
        ) from None
    return Sheet(_columns(rows), point_is_usual=False)


def _choose_sheet(request: Request, heads: dict[str, list[Sequence[object]]]) -> str:
    if (name := request.options.sheet) is not None:
        if name not in heads:
            raise request.error(str(unknown("sheet", name, heads)))
        return name
    dated = {
        name: sum(any(looks_like_date(_cell_text(cell)) for cell in row) for row in rows)
        for name, rows in heads.items()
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


def _parquet(request: Request) -> Sheet:
    with pyarrow.parquet.ParquetFile(request.path) as file:
        about = file.metadata
        check_cells(request, about.num_rows, about.num_columns)
        _check_bytes(request, sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        table = file.read()
    is_header = np.arange(table.num_rows + 1) == 0
    columns, zone = [], None
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if not (pa.types.is_nested(cells.type) or pa.types.is_null(cells.type)):
            zone = zone or getattr(cells.type, "tz", None)
            header = Column.of(["" if name.startswith("__index_level") else name])
            columns.append(Column.of(cells).interleave(header, is_header))
    return Sheet(columns, first_row=0, zone=zone)
