"""The one way from a scenario file, or a dict of the same shape, to a scenario; and the way back.

Each kind of scenario has a module with its `Spec`, the class it builds (`Scenario`), `build` and `document`.
"""

import importlib
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Any

from lem_gym.errors import InputError, unknown, whole_number
from lem_gym.scenarios.files.schema import Context, plain
from lem_gym.scenarios.files.tables import STORED, write_table
from lem_gym.scenarios.files.toml import read_toml, toml_text
from lem_gym.scenarios.user_files import Cache, Folder, at, fingerprint

FORMAT_VERSION = 1
KINDS = {
    "homes": "lem/CDA-v0, lem/CallAuction-v0 and lem/FlexibleHomes-v0",
    "two-step": "lem/TwoStep-v0 and lem/TwoStepNegotiation-v0",
    "consensus": "lem/Consensus-v0 and lem/ConsensusNegotiation-v0",
    "micro-market": "lem/MicroMarket-v0 and lem/CommunityStorage-v0",
    "microgrids": "lem/Transactive-v0",
}


@dataclass(frozen=True, eq=False, repr=False)
class Loaded:
    """It needs its files no longer, so it can go to another process or machine."""

    origin: str
    kind: str
    scenario: Any
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return self.origin


_LOADED: Cache[Loaded] = Cache()


def scenario_option(given: Any, kind: str, bundled: Collection[str], *, flexible: bool = False) -> Any:
    """The value of a market's option `scenario`: a bundled name as it is, and anything else built.

    Only a market of `flexible` homes takes all that the kind `homes` can hold.
    """
    if isinstance(given, str):
        if given in bundled:
            return given
        if not (Path(given).suffix or os.path.isfile(given)):  # noqa: PTH113 (any text is safe here)
            raise InputError(f"{unknown('scenario', given, bundled)} Or give the path of a scenario file.")
    if isinstance(given, str | os.PathLike | Mapping):
        given = load_scenario(given, kind)
    origin = "The scenario"
    if isinstance(given, Loaded):
        _require_kind(given.origin, given.kind, kind)
        origin, given = given.origin, given.scenario
    if not isinstance(given, _part(kind).Scenario):
        raise InputError(
            f"Option scenario must be a name ({', '.join(bundled)}), the path of a scenario file, a dict of "
            f"the same shape or a {_part(kind).Scenario.__name__}, not {type(given).__name__}."
        )
    if kind == "homes" and not flexible:
        with at(origin):
            given.require_fit_for_auctions()
    return given


def load_scenario(given: str | os.PathLike[str] | Mapping[str, Any], kind: str | None = None) -> Loaded:
    """A dict may leave out its version and `kind`, and its paths start from the working folder."""
    if isinstance(given, Mapping):
        origin = "The scenario"
        with at(origin):
            document = plain({"format_version": FORMAT_VERSION, "kind": kind, **given})
        key = fingerprint(document), kind
        return _LOADED.get(key, Path(), lambda folder: _build(origin, document, folder, kind))
    path = Path(given)

    def from_file(folder: Folder) -> Loaded:
        with at(path):
            if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
                raise InputError(
                    "This holds data. `lem-gym data FILE --write-scenario` makes a scenario of it."
                )
            document = read_toml(folder.file(path.name))
        return _build(str(path), document, folder, kind)

    return _LOADED.get((path.name, kind), path.parent, from_file)


def scenario_document(scenario: Any) -> dict[str, Any] | None:
    """A built scenario in the format's own keys, with tables and grids in place of their files."""
    for kind in KINDS if is_dataclass(scenario) else ():
        if isinstance(scenario, _part(kind).Scenario):
            document: dict[str, Any] = plain(_part(kind).document(scenario))
            return {"format_version": FORMAT_VERSION, "kind": kind, **document}
    return None


def save_document(document: Mapping[str, Any], path: Path) -> None:
    """Write a scenario file that needs only the `.npz` files written beside it."""

    def filed(value: Any, name: str) -> Any:
        if isinstance(value, STORED):
            write_table(path.with_name(f"{name}.npz"), value)
            return f"{name}.npz"
        if isinstance(value, Mapping):
            return {key: filed(item, f"{name}-{key}") for key, item in value.items()}
        return value

    path.write_bytes(toml_text(filed(document, path.stem)).encode(errors="replace"))


def _build(origin: str, document: Mapping[str, Any], folder: Folder, wanted: str | None) -> Loaded:
    document, context = dict(document), Context(folder)
    with at(origin):
        for key, example in (("format_version", FORMAT_VERSION), ("kind", f'"{wanted or "homes"}"')):
            if key not in document:
                raise InputError(f"The key {key} is required, above the first heading: {key} = {example}.")
        version, kind = document.pop("format_version"), document.pop("kind")
        if whole_number("format_version", version, 1) != FORMAT_VERSION:
            raise InputError(
                f"Its format_version is {version!r}, and this lem-gym reads version {FORMAT_VERSION}. If the "
                "file is newer, upgrade lem-gym."
            )
        if not isinstance(kind, str) or kind not in KINDS:
            raise unknown("kind", kind, KINDS)
    _require_kind(origin, kind, wanted or kind)
    with at(origin):
        scenario = _part(kind).build(_part(kind).Spec.parse(document), context)
    return Loaded(origin, kind, scenario, tuple(dict.fromkeys(context.notes)))


def _require_kind(origin: str, kind: str, wanted: str) -> None:
    if kind != wanted:
        raise InputError(f"{origin} is of kind {kind!r}, for {KINDS[kind]}. This market needs {wanted!r}.")


def _part(kind: str) -> Any:
    return importlib.import_module(f"lem_gym.scenarios.files.kinds.{kind.replace('-', '_')}")
