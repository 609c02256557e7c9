"""Check a user's named values with pydantic, and word each fault as one `InputError`."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from lem_gym.errors import InputError, unknown

LARGEST = 1e9
"""The limit on the size of a rating, a cost or a price."""
LONGEST_SHOWN = 60
"""Characters. An error gives only the type of a longer value."""

Amount = Annotated[float, Field(ge=0, le=LARGEST)]
PositiveAmount = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Index = Annotated[int, Field(ge=0, lt=2**62)]

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], given: Any, kind: str = "key", *, every_fault: bool = False) -> Model:
    """`given` as an instance of `model`. `kind` is what the error calls a name, such as "option"."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults = error.errors() if every_fault else error.errors()[:1]
        raise InputError(" ".join(dict.fromkeys(_explain(fault, given, kind) for fault in faults))) from None


def entry_label(key: str, place: int, name: object = None) -> str:
    """How errors point at one entry of a list, counted from 1."""
    return f"{key}, entry {place + 1}" + (f" ({name!r})" if isinstance(name, str) else "")


class Validated(BaseModel):
    """Named values from a user, checked whole."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
    kind: ClassVar[str] = "option"
    """What errors call one of the values."""

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Validate, and report every fault in one `InputError`."""
        for name in given:
            if name not in cls.model_fields:
                raise unknown(cls.kind, name, cls.model_fields)
        return validated(cls, dict(given), cls.kind, every_fault=True)


class Device:
    """A base for frozen dataclasses that users fill in. Each field is checked against its annotation.

    Scenario files take their keys, defaults and ranges from the same class, so a device is declared once.
    """

    def __post_init__(self) -> None:
        device: Any = type(self)
        given = {name: _as_builtin(getattr(self, name)) for name in field_types(device)}
        try:
            validated(_model_of(device), given, "field")
            self._check_together()
        except InputError as error:
            where = f" at bus {given['bus']!r}" if "bus" in given else ""
            raise InputError(f"{device.__name__}{where}: {error}") from None

    def _check_together(self) -> None:
        """Raise `InputError` for fields that are each in range, but don't fit each other."""


def field_types(device: Any) -> dict[str, Any]:
    """A dataclass's annotations by field, with their ranges."""
    hints = _type_hints(device)
    return {field.name: hints[field.name] for field in fields(device)}


@cache
def _type_hints(device: Any) -> dict[str, Any]:
    return get_type_hints(device, include_extras=True)


@cache
def _model_of(device: Any) -> type[BaseModel]:
    declared: dict[str, Any] = {name: (hint, ...) for name, hint in field_types(device).items()}
    return create_model(device.__name__, __config__=ConfigDict(strict=True, allow_inf_nan=False), **declared)


def _as_builtin(value: Any) -> Any:
    """Strict validation refuses text, as it should, but also numpy's numbers."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)


def _explain(fault: Mapping[str, Any], document: Any, kind: str) -> str:
    places = _places(fault["loc"], document)
    if fault["type"] == "value_error":
        # An option's own validator names the option. In a file, the place of the key has to be added.
        return ": ".join([*(places if kind == "key" else ()), str(fault["ctx"]["error"])])
    if fault["type"] == "missing":
        return ": ".join([*places, f"The {kind} {fault['loc'][-1]} is required."])
    given = fault["input"]
    shown = repr(given) if len(repr(given)) <= LONGEST_SHOWN else f"<{type(given).__name__}>"
    rule = fault["msg"].replace("Input should", "it should")
    problem = f"{': '.join(places)}={shown}: {rule}." if places else f"{shown}: {rule}."
    if isinstance(given, str) and fault["type"] in ("float_type", "int_type", "bool_type"):
        problem += " Write it without quotes or a unit."
    return problem if kind in ("key", "field") else f"{kind.capitalize()} {problem}"


def _places(location: tuple[int | str, ...], document: Any) -> list[str]:
    """The keys and entries that lead to a fault. pydantic's other steps name a member of a union."""
    places: list[str] = []
    for step in location:
        if isinstance(step, int) and isinstance(document, list | tuple) and places and step < len(document):
            document = document[step]
            name = document.get("name") if isinstance(document, dict) else None
            places[-1] = entry_label(places[-1], step, name)
        elif isinstance(document, Mapping) and step in document:
            document = document[step]
            places.append(str(step))
    return places
