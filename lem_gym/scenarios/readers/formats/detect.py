"""The format of a file, told by its content, since names end in anything from .CSV to .1."""

import csv
import re

import pyarrow as pa

from lem_gym.scenarios.readers.cells import Sheet
from lem_gym.scenarios.readers.files import ZIP, content_of
from lem_gym.scenarios.readers.formats.green_button import read_green_button
from lem_gym.scenarios.readers.formats.parquet import read_parquet
from lem_gym.scenarios.readers.formats.text import as_utf8, read_delimited
from lem_gym.scenarios.readers.formats.workbook import read_workbook
from lem_gym.scenarios.readers.request import Request

# How each begins, what it is, and what to do about it.
UNREAD_FORMATS = (
    (rb"\xd0\xcf\x11\xe0", "an xls workbook, or one with a password. Save it as CSV or xlsx"),
    (rb"%PDF", "a PDF file. Export the data as CSV or xlsx"),
    (rb"BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar", "no zip or gzip archive. Unpack it"),
    (rb'\s*(\[\s*)?\{\s*"', "JSON, and no table. Convert it to CSV"),
)  # fmt: skip


def load_sheet(request: Request) -> Sheet:
    try:
        raw = content_of(request)
        if raw.startswith(b"PAR1"):
            return read_parquet(request, raw)
        if raw.startswith(ZIP):
            return read_workbook(request, raw)
        for start, problem in UNREAD_FORMATS:
            if re.match(start, raw[:300], re.DOTALL):
                raise request.error(f"this is {problem}.")
        raw = as_utf8(request, raw)
        if re.match(
            rb"\s*<(\?xml|!|(\w+:)?(feed|entry|html|table|IntervalBlock)\b|[\w:]+\s+xmlns)", raw[:300]
        ):
            return read_green_button(request, raw)
        return read_delimited(request, raw)
    except OSError as error:
        raise request.error(f"the file cannot be read: {error.strerror or error}.") from None
    except (pa.ArrowException, csv.Error) as error:
        raise request.error(f"the file is damaged, or is no table ({error}). Export it again.") from None
