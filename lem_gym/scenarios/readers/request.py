"""What the caller asked for, and the record of what was assumed on the way."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field

from lem_gym._core.validation import Validated
from lem_gym.errors import InputError, unknown

Rating = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ReadOptions(Validated):
    """The keyword arguments of `read_series`, which docs/data-files.md describes."""

    kind = "argument"

    timezone: str | tzinfo | None = None
    file_timezone: str | tzinfo | None = None
    unit: str | Mapping[str, str] | None = None
    rating_kw: Rating | Mapping[str, Rating] | None = None
    counter: bool | None = None
    counter_columns: Sequence[str] | None = None
    stamps: Literal["start", "end"] | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    id_columns: Sequence[str] | None = None
    columns: Annotated[Sequence[str], Field(min_length=1)] | None = None
    fill_gaps: Annotated[int, Field(ge=0, strict=True)] = 0


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    options = ReadOptions.parse(given)
    try:
        codecs.lookup(options.encoding or "utf-8")
        b"\n\0\0\0".decode(options.encoding or "utf-8", "ignore")  # refuses codecs that are not for text
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {given['encoding']!r}. Try 'utf-8' or 'cp1252'.") from None
    return options


def time_zone(name: str | tzinfo | None) -> tzinfo | None:
    """The zone for a name such as 'Europe/Berlin', 'UTC' or 'UTC+01:00'."""
    if not isinstance(name, str):
        return name
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", name.strip().upper()):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise unknown("time zone", name, sorted(available_timezones())) from None


@dataclass
class Request:
    path: Path
    options: ReadOptions
    assumptions: list[str] = field(default_factory=list)
    member: str | None = None
    """The file that is read from an archive."""
    undecoded_row: int | None = None
    """The first row with text in an unknown encoding, which matters only if that text is needed."""

    def assume(self, sentence: str) -> None:
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)

    def error(self, problem: str, row: int | None = None, column: str | None = None) -> InputError:
        """Rows count from 1, as a spreadsheet shows them."""
        place = "" if row is None else f", row {row}"
        place += "" if column is None else f", column {quoted(column)}"
        if self.undecoded_row is not None:
            problem += (
                f" The text in row {self.undecoded_row} is not UTF-8: name its encoding, "
                "as in encoding='cp1251' or 'gbk'."
            )
        return InputError(f"{self.path}{place}: {problem}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(quoted, names[:4])) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
