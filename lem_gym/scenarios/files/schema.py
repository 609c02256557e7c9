"""What the parts of the scenario format share: checked tables, with errors that name the key."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, field, fields
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    create_model,
    model_validator,
)

from lem_gym._core.validation import entry_label, field_types, validated
from lem_gym.errors import InputError, unknown
from lem_gym.grid import Grid
from lem_gym.scenarios.user_files import Folder, at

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
        return validated(cls, given)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these keys that the file has."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}


class AsTable:
    """In `Annotated[Turbine, AsTable()]`: the file has a table of the device's fields, and gets the device.

    Keywords give the file's key for a field, where that is not its name.
    """

    def __init__(self, **key_of: str) -> None:
        self._key_of = key_of

    def __get_pydantic_core_schema__(self, device: Any, handler: GetCoreSchemaHandler) -> Any:
        types = field_types(device)
        key_of = {name: self._key_of.get(name, name) for name in types}
        keys: dict[str, Any] = {
            key_of[one.name]: (types[one.name], ... if one.default is MISSING else one.default)
            for one in fields(device)
        }

        def build(table: Table) -> Any:
            return device(**{name: getattr(table, key) for name, key in key_of.items()})

        table = create_model(device.__name__, __base__=Table, **keys)
        return handler.generate_schema(Annotated[table, AfterValidator(build)])


_TOP_KEYS = (
    "format_version",
    "kind",
    "timezone",
    "period_minutes",
    "skip_days_with_gaps",
    "grid",
    "prices",
    "temperature",
)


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
    with at(entry_label(key, place, name)):
        yield


def values_of(item: object, keys: Sequence[str] | Mapping[str, Any]) -> dict[str, Any]:
    """An object's attributes under the keys that the format gives them."""
    return {key: getattr(item, key) for key in keys}
