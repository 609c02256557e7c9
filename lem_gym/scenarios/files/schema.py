"""What the parts of the scenario format share: checked tables, with errors that name the key."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from lem_gym.errors import InputError, unknown
from lem_gym.grid import Grid
from lem_gym.scenarios.user_files import Folder, at

Amount = Annotated[float, Field(ge=0, le=1e9)]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Bus = Annotated[int, Field(ge=0, lt=2**62)]
Minutes = Annotated[float, Field(gt=0, le=1440)]
Voltage = Annotated[float, Field(gt=0, le=2)]


class Table(BaseModel):
    """Strict, so that "1,5" or true never becomes a number."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(f"This must be a table of keys, not {given!r:.60}.")
        for key in given:
            if key not in cls.model_fields:
                misplaced = " A key of the whole scenario goes above the first heading." * (key in _TOP_KEYS)
                raise InputError(f"{unknown('key', key, cls.model_fields)}{misplaced}")
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0], given)) from None

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these keys that the file has."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}


_TOP_KEYS = ("format_version", "kind", "timezone", "period_minutes", "skip_days_with_gaps", "grid", "prices")


class OnGrid(Table):
    grid: Any = None
    min_vm_pu: Voltage = 0.95
    max_vm_pu: Voltage = 1.05

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_vm_pu >= self.max_vm_pu:
            raise InputError(f"min_vm_pu, {self.min_vm_pu:g}, must be below max_vm_pu, {self.max_vm_pu:g}.")
        return self


class WithSeries(OnGrid):
    """The keys of a scenario that draws days from series."""

    timezone: str | None = None
    period_minutes: Minutes | None = None
    skip_days_with_gaps: bool = False
    data: dict[str, Any] = Field({})
    profiles: Any = None

    def require_without_base(self, *keys: str) -> None:
        for key in keys:
            if not self.given(key, "base"):
                raise InputError(f"The key {key} is required, unless base names a bundled scenario.")


@dataclass
class Context:
    folder: Folder
    notes: list[str] = field(default_factory=list)
    """What was assumed or left out on the way."""

    def warn(self, note: str) -> None:
        """For what the user didn't ask for, and could mistake for a result."""
        self.notes.append(note)
        warnings.warn(note, stacklevel=2)


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in the types that TOML has, but for series, grids and tables. None counts as left out."""
    if depth > 8:
        raise InputError("The scenario is nested more deeply than any part of the format.")
    if isinstance(value, Mapping):
        if type(value).__name__ == "pandapowerNet":
            return Grid.from_pandapower(value)
        return {key: plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if hasattr(value, "iloc") and value.ndim == 2 and not hasattr(value.index, "tz"):
        if depth != 1:  # only the participants may be a frame with a row for each
            return value
        cells = value.convert_dtypes().astype(object)
        return plain(cells.where(cells.notna(), None).to_dict("records"), depth)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def at_entry(key: str, place: int, name: str | None = None) -> Iterator[None]:
    with at(_entry(key, place, name)):
        yield


def values_of(item: object, keys: Sequence[str] | Mapping[str, Any]) -> dict[str, Any]:
    """An object's attributes under the keys that the format gives them."""
    return {key: getattr(item, key) for key in keys}


def _entry(key: str, place: int, name: object) -> str:
    return f"{key}, entry {place + 1}" + (f" ({name!r})" if isinstance(name, str) else "")


def _explain(fault: Mapping[str, Any], document: Any) -> str:
    places: list[str] = []
    for step in fault["loc"]:
        if isinstance(step, int) and isinstance(document, list):
            document = document[step]
            places[-1] = _entry(
                places[-1], step, document.get("name") if isinstance(document, dict) else None
            )
        elif isinstance(document, dict) and step in document:  # other steps name a member of a union
            document = document[step]
            places.append(str(step))
    if fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        problem = f"The key {fault['loc'][-1]} is required."
    else:
        given = fault["input"]
        shown = repr(given) if len(repr(given)) <= 60 else f"this {type(given).__name__}"
        problem = f"{shown} cannot be used. {fault['msg'].replace('Input', 'It')}."
        if isinstance(given, str) and fault["type"] in ("float_type", "int_type", "bool_type"):
            problem += " Write it without quotes or a unit."
    return ": ".join([*places, problem])
