"""Reading a user's files within limits, and keeping what was built from them for as long as they stand."""

import codecs
import hashlib
import json
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from lem_gym.errors import InputError
from lem_gym.grid import Grid

MAX_ARRAY_BYTES = 8 * 2**30
COARSEST_CLOCK_NS = 3 * 10**9
"""A file this new could change again and keep its time, so its content is compared too."""
KEPT = 4
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Built = TypeVar("Built")


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a place before the message of any error that a user caused."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{place}: The file cannot be used: {error.strerror or error}.") from None


def read_text(path: Path, most_bytes: int) -> str:
    _require_file(path, most_bytes)
    raw = path.read_bytes()
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8. Save the file with that encoding.") from None
    if "\0" in text:
        raise InputError("This is not text, or is UTF-16 without a byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_npz(path: Path) -> dict[str, NDArray[Any]]:
    _require_file(path, MAX_ARRAY_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARRAY_BYTES:
                raise ValueError(f"they unpack to more than the limit of {MAX_ARRAY_BYTES:,} bytes")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays}
    except (ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"The arrays cannot be read: {error}.") from None


def _require_file(path: Path, most_bytes: int) -> None:
    if not path.is_file():
        raise InputError("There is no such file.")
    if path.stat().st_size > most_bytes:
        raise InputError(f"Its {path.stat().st_size:,} bytes are past the limit of {most_bytes:,}.")


class Folder:
    """Finds files from one folder, and remembers the state in which each was found."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._found: dict[Path, tuple[object, bytes | None]] = {}

    def file(self, name: Any) -> Path:
        """Ask before reading, so that a change during the read counts as a change."""
        if "\0" in str(name):
            raise InputError(f"{name!r} cannot name a file.")
        path: Path = self.root / name
        if not path.exists():  # as typed on Windows
            path = self.root / str(name).replace("\\", "/")
        if path.is_file():
            status = path.stat()
            is_new = time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) < COARSEST_CLOCK_NS
            compared = is_new and status.st_size <= MAX_ARRAY_BYTES
            self._found[path.absolute()] = _status(path), _content(path) if compared else None
        return path

    def is_unchanged(self) -> bool:
        try:
            return all(
                status == _status(path) and (content is None or content == _content(path))
                for path, (status, content) in self._found.items()
            )
        except OSError:
            return False


def _status(path: Path) -> object:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


class Cache(Generic[Built]):
    """The last few things built, each until a file that it came from changes."""

    def __init__(self) -> None:
        self._kept: dict[object, tuple[Folder, Built]] = {}

    def get(self, key: object, root: Path, build: Callable[[Folder], Built]) -> Built:
        key = key, root.absolute()
        entry = self._kept.pop(key, None)
        if entry is None or not entry[0].is_unchanged():
            folder = Folder(root)
            entry = folder, build(folder)
        self._kept[key] = entry
        for oldest in list(self._kept)[:-KEPT]:
            self._kept.pop(oldest, None)
        return entry[1]


def fingerprint(value: Any) -> str:
    """Equal for equal contents: of dicts, lists, arrays, pandas objects, grids and dataclasses."""
    return hashlib.sha256(json.dumps(_outline(value)).encode()).hexdigest()


def _outline(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {repr(key): _outline(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_outline(item) for item in value]
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "O":
            return _outline(value.tolist())
        content = hashlib.sha256(np.ascontiguousarray(value).ravel().view(np.uint8).data)
        return [value.dtype.str, value.shape, content.hexdigest()]
    if isinstance(value, Grid) or is_dataclass(value):
        return [_outline(getattr(value, field.name)) for field in fields(value) if field.compare]
    if hasattr(value, "iloc"):
        names, index = list(value.columns) if value.ndim == 2 else value.name, value.index
        return _outline([names, str(index.dtype), np.asarray(index.values), value.to_numpy().T])
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)
