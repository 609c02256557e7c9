"""An environment's options, to and from a saved run.

An option that is data gets its own files in the run's folder, and `{"stored": KIND, "file": NAME}` stands
for it in `run.json`. A scenario is stored as a scenario file, and a grid or prices as that format's `.npz`.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lem_gym.envs.registry import registration
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.files.loader import load_scenario, save_document, scenario_document
from lem_gym.scenarios.files.tables import read_table, write_table
from lem_gym.scenarios.user_files import Folder, at, fingerprint
from lem_gym.scenarios.wholesale import PriceSeries


def store_options(env_id: str, options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options as JSON values. Anything that needs files of its own goes in `folder`."""
    parsed, stored = registration(env_id).market_type.options_type.parse(options), {}
    for name, given in options.items():
        kind, data = _as_data(getattr(parsed, name))
        if kind is None:
            stored[name] = _as_json(name, given)
            continue
        path = folder / f"{name}.{'toml' if kind == 'scenario' else 'npz'}"
        with at(path):
            save_document(data, path) if kind == "scenario" else write_table(path, data)
        stored[name] = {"stored": kind, "file": path.name}
    return stored


def restore_options(stored: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The result needs the folder no longer, so it can be sent to workers on other machines."""
    return {name: _restored(value, folder) for name, value in stored.items()}


def stored_files(stored: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that `store_options` wrote: one for an option, and a scenario's arrays named after it."""
    names = [name for name, value in stored.items() if _is_stored(value)]
    own = re.compile("|".join(rf"{re.escape(name)}(\.toml|(-.+)?\.npz)" for name in names))
    return [path for path in folder.iterdir() if own.fullmatch(path.name)]


def changed_options(env_id: str, saved: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """The names of those given options that differ from a run's. Data are compared by content."""
    options_type = registration(env_id).market_type.options_type
    before, after = options_type.parse(saved), options_type.parse({**saved, **given})
    return [name for name in given if _content(getattr(before, name)) != _content(getattr(after, name))]


def _as_data(value: Any) -> tuple[str | None, Any]:
    """The kind of stored data that a parsed option is, if any, and what is written for it."""
    if isinstance(value, Grid):
        return "grid", value
    if isinstance(value, PriceSeries) or hasattr(getattr(value, "index", None), "normalize"):
        return "prices", PriceSeries.from_series(value)
    document = scenario_document(value)
    return (None, value) if document is None else ("scenario", document)


def _as_json(name: str, value: Any) -> Any:
    def listed(item: Any) -> Any:
        if isinstance(item, np.generic | range) or hasattr(item, "__array__"):
            return np.asarray(item).tolist()
        raise InputError(f"Option {name} holds a {type(item).__name__}, which a run cannot record.")

    return json.loads(json.dumps(value, default=listed))


def _content(value: Any) -> Any:
    kind, data = _as_data(value)
    if kind is not None:
        return fingerprint(data)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _is_stored(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {"stored", "file"}


def _restored(value: Any, folder: Path) -> Any:
    if not _is_stored(value):
        return value
    kind, path = value["stored"], folder / str(value["file"])
    if kind == "scenario":
        return load_scenario(path)
    if kind == "grid":
        return as_grid(path)
    if kind == "prices":
        return read_table(str(path), PriceSeries, Folder(Path()))
    raise InputError(f"The run in {folder} stores an option as {kind!r}. If it is newer, upgrade lem-gym.")
