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
    """The keyword arguments of `read_series`. The descriptions make the manual's table of them."""

    kind = "argument"

    timezone: str | tzinfo | None = Field(
        None, description="the zone of the result, and of stamps whose zone the file doesn't give"
    )
    file_timezone: str | tzinfo | None = Field(
        None, description="the zone of the file's clock if that differs, as UTC+1 for one without summer time"
    )
    unit: str | Mapping[str, str] | None = Field(
        None, description="for columns that name none, or for all if all name the same; or a dict by column"
    )
    rating_kw: Rating | Mapping[str, Rating] | None = Field(
        None, description="the rated power of per-unit series: one number, or a dict by series"
    )
    counter: bool | None = Field(None, description="whether the energy columns are running totals")
    counter_columns: Sequence[str] | None = Field(
        None, description="the columns that are running totals, where others are not"
    )
    stamps: Literal["start", "end"] | None = Field(
        None, description="whether a stamp marks the start or the end"
    )
    day_first: bool | None = Field(None, description="whether 01/02/2024 is the first of February")
    decimal: Literal[".", ","] | None = Field(None, description="the decimal mark")
    separator: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = Field(
        None, description="the character between cells"
    )
    encoding: str | None = Field(None, description="needed if the text is neither Unicode nor Western")
    sheet: str | None = Field(None, description="the sheet of a workbook, or the file in a zip")
    time_column: str | None = Field(None, description="the column of stamps")
    id_columns: Sequence[str] | None = Field(
        None, description="the columns that tell the series of a long table apart"
    )
    columns: Annotated[Sequence[str], Field(min_length=1)] | None = Field(
        None, description="the columns to read; by default, all with a unit"
    )
    fill_gaps: Annotated[int, Field(ge=0, strict=True)] = Field(
        0, description="fill gaps of up to this many intervals with a straight line"
    )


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
