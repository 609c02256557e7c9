"""Delimited text as a sheet: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from lem_gym.scenarios.readers.cells import HEAD_ROWS, Column, Sheet, columns_of
from lem_gym.scenarios.readers.files import check_cells
from lem_gym.scenarios.readers.request import Request
from lem_gym.scenarios.readers.spelling.stamps import looks_like_date

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_utf8(request: Request, raw: bytes) -> bytes:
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


def read_delimited(request: Request, raw: bytes) -> Sheet:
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
        extra = columns_of(rows, width)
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
