"""Write results so that a reader finds the old file or the whole new one, never a part."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from lem_gym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
MAX_NESTING = 32
"""Far more than any value needs, and far less than would overflow Python's stack."""

_drafts: set[Path] = set()


def writable(path: PathLike, *endings: str) -> Path:
    """Check a destination before the work that fills it."""
    target = Path(path)
    if endings and target.suffix.lower() not in endings:
        raise InputError(f"Cannot write {target}: its name must end in {' or '.join(endings)}.")
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder.")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {target}: {folder} is not a writable folder.")
    return target


def destination(path: PathLike, *endings: str) -> Path:
    """Check a file that a user names for results. It may replace old results, but not a saved run's own."""
    target = writable(path, *endings)
    own = target.name == "run.json" or target.suffix in (".npz", ".toml")
    if own and target.exists() and target.with_name("run.json").exists():
        raise InputError(f"Cannot write {target}: it is part of a saved run.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    target = writable(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    _drafts.add(draft)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)


def discard_drafts() -> None:
    """Remove the half-written files of this process, which is about to end without unwinding."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


def check_nesting(value: Any, what: str) -> None:
    """Refuse lists and tables from a user's text that lie within each other too deeply to work with."""
    level = [value]
    for _ in range(MAX_NESTING):
        nested = [item for item in level if isinstance(item, dict | list)]
        level = [inner for item in nested for inner in (item.values() if isinstance(item, dict) else item)]
    if level:
        raise InputError(f"{what} is nested too deeply: the limit is {MAX_NESTING} levels.")


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def json_text(document: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_finite(document), indent=2, allow_nan=False) + "\n"


def write_table(path: PathLike, table: "pd.DataFrame") -> None:
    """CSV or JSON records, by the file's ending. In CSV, text that could be a formula gets a quote mark."""
    if writable(path, ".csv", ".json").suffix.lower() == ".json":
        write_text(path, json_text(table.to_dict("records")))
    else:
        write_text(path, table.map(_as_text).rename(columns=_as_text).to_csv(index=False))


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
