"""A file's content, unpacked if it is a zip or gzip of one table, and the limits on its size."""

import copy
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Sequence

from lem_gym.errors import unknown
from lem_gym.scenarios.readers.request import Request, listed, quoted

MAX_FILE_BYTES = 4 * 2**30
MAX_CELLS = 400_000_000
MAX_COLUMNS = 20_000
FREE_UNPACKED_BYTES, MAX_PACKING_RATIO = 16 * 2**20, 200
"""A file may unpack to the first, or to the second times its own size. Real tables pack 5 to 50 times."""
PIECE_BYTES = 2**20
ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
NO_TABLE = r"(?i)/$|(^|/)(\.|__MACOSX/|read.?me|licen[cs]e)|\.(pdf|md|html?|xslt?|xsd|json|png|jpe?g|docx?)$"
"""Members of an archive that only accompany its data."""


def content_of(request: Request) -> bytes:
    """The bytes of a table in any format. A zip that is left is a workbook."""
    if request.path.exists() and not request.path.is_file():
        raise request.error("this is not a file. Name a CSV, TSV, xlsx, parquet or Green Button file.")
    check_bytes(request, request.path.stat().st_size)
    raw = request.path.read_bytes()
    try:
        if _is_archive(raw):
            raw = _unzipped(request, raw) if raw.startswith(ZIP) else _gunzipped(request, raw)
            if _is_archive(raw):
                raise request.error(
                    "this is an archive within an archive, which is past the limit. Unpack it."
                )
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise request.error(f"the archive is damaged, or has a password ({error}). Unpack it.") from None
    return raw


def _is_archive(raw: bytes) -> bool:
    if not raw.startswith(ZIP):
        return raw.startswith(GZIP)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return "[Content_Types].xml" not in archive.namelist()


def _gunzipped(request: Request, raw: bytes) -> bytes:
    size = 0
    with gzip.open(io.BytesIO(raw)) as source:  # gzip's own record of the size can't be trusted
        while piece := source.read(PIECE_BYTES):
            _check_unpacked(request, size := size + len(piece))
    return gzip.decompress(raw)


def _unzipped(request: Request, raw: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "content.xml" in archive.namelist():
            raise request.error("this is an OpenDocument file. Save it as CSV or xlsx.")
        tables = [name for name in archive.namelist() if not re.search(NO_TABLE, name)]
        asked = request.options.sheet
        if not tables:
            raise request.error("the archive holds no table. Export the data as CSV or xlsx.")
        if len(tables) > 1 and asked is None:
            raise request.error(f"the archive holds {listed(tables)}. Choose one with sheet=.")
        if len(tables) > 1 and asked not in tables:
            raise request.error(str(unknown("file in the archive:", asked, tables)))
        request.member = asked if asked in tables else tables[0]
        request.assume(f"{quoted(request.member)} is read from the archive.")
        check_members(request, archive, [archive.getinfo(request.member)])
        return archive.read(request.member)


def check_members(request: Request, archive: zipfile.ZipFile, members: Sequence[zipfile.ZipInfo]) -> None:
    """Refuses members that unpack to more than the limit, or to more than they declare."""
    _check_unpacked(request, sum(member.file_size for member in members))
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise request.error("the archive is packed by an unusual method. Unpack it.")
        # Asked for one byte more, a member that understates its size gives it.
        probe, size = copy.copy(member), 0
        probe.file_size += 1
        with archive.open(probe) as source:
            while piece := source.read(PIECE_BYTES):
                size += len(piece)
        if size > member.file_size:
            raise zipfile.BadZipFile(f"{member.filename!r} is larger than it declares")


def _check_unpacked(request: Request, size: int) -> None:
    limit = min(MAX_FILE_BYTES, max(FREE_UNPACKED_BYTES, MAX_PACKING_RATIO * request.path.stat().st_size))
    if size > limit:
        raise request.error(
            f"it unpacks past the limit of {limit:,} bytes for a file of its size. If you trust it, unpack "
            "it or save it as CSV."
        )


def check_bytes(request: Request, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise request.error(f"its {size:,} bytes are past the limit of {MAX_FILE_BYTES:,}. Split the file.")


def check_cells(request: Request, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise request.error(
            f"{rows:,} rows of {columns:,} columns are past the limit of {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns. Split the file."
        )
