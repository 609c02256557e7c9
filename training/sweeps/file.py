"""A sweep file: one job, with lists of values to vary. Each combination of them is a cell.

A file may have several parts, each with further keys and lists of its own.
"""

import contextlib
import hashlib
import itertools
import json
import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from lem_gym.envs.registry import batch_env, registration
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError, require_extra
from lem_gym.grid import Grid
from lem_gym.scenarios.files.loader import scenario_document
from lem_gym.scenarios.files.toml import read_toml
from lem_gym.scenarios.user_files import at, fingerprint
from lem_gym.scenarios.wholesale import PriceSeries
from lem_gym.training.files import check_nesting
from lem_gym.training.judging.episodes import game_options, inherited_options
from lem_gym.training.named_code import named_modules, require_module
from lem_gym.training.policies import Player, player
from lem_gym.training.policies.names import group_entries, is_group
from lem_gym.training.policies.searched import Searched
from lem_gym.training.runs.run import Run
from lem_gym.training.settings import settings_for
from lem_gym.training.sweeps.job import Job
from lem_gym.training.sweeps.tasks import as_plain_job, with_market
from lem_gym.training.trainer import BACKENDS

FORMAT_VERSION = 1
MAX_CELLS = 100_000
MOST_FAULTS = 10
TABLES = ("options", "settings")
ONLY_FOR = {"policy": "evaluate", "algo": "train", "steps": "train", "settings": "train"}


@dataclass(frozen=True)
class Cell:
    key: str
    """A digest of the job and of the files that it names, so that a change to either makes a new cell."""
    varied: dict[str, Any]
    job: Job
    options: dict[str, Any]
    runs: dict[str, Run]
    """The job's options and saved policies, loaded: a worker needs no access to their files."""

    @property
    def modules(self) -> list[str]:
        """Those that its policies are imported from."""
        return [*named_modules(self.job.policy), *named_modules(self.job.against)]


def read_sweep(path: Path, *, only_import: Collection[str] | None = None) -> list[Cell]:
    """Every cell of a sweep file, checked as far as it can be without running it.

    Args:
        path: The file.
        only_import: The modules that may be imported; by default, all that the file names. A policy from
            any other is only looked for. Such cells are for showing, and not for running.
    """
    with at(path):
        written = read_toml(path)
        check_nesting(written, "A value")
        document = _plain(written)
        version = document.pop("format_version", None)
        if version != FORMAT_VERSION or isinstance(version, bool):
            found = "none" if version is None else repr(version)
            raise InputError(
                f"This lem-gym reads format_version = {FORMAT_VERSION}, which goes above the first table, "
                f"and the file has {found}."
            )
        parts = _parts(document)
        count = sum(math.prod(map(len, part.axes.values())) for part in parts)
        if count > MAX_CELLS:
            raise InputError(f"It has {count:,} cells, and the limit is {MAX_CELLS:,}.")
        with contextlib.chdir(path.parent):
            return _cells(parts, _Checker(only_import))


def label(varied: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in varied.items()) or "the only cell"


def with_runs(name: str | None, runs: Mapping[str, Run]) -> Any:
    """A named policy with its saved runs put in, also inside a group, so that no folder need be read."""
    if name is not None and name in runs:
        return Player(name, runs[name])
    if name is None or not runs or not is_group(name):
        return name
    return [
        (with_runs(key, runs), value) if isinstance(value, float) else (key, with_runs(value, runs))
        for key, value in group_entries(name)
    ]


def _plain(value: Any) -> Any:
    """As JSON can hold it. TOML has no null, so that is the text `None`, as on the command line."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"Numbers must be finite, not {value}.")
    if isinstance(value, str | int | float):
        return None if value == "None" else value
    return value.isoformat()


class _Part(NamedTuple):
    fixed: Mapping[str, Any]
    """The keys that the whole file shares."""
    axes: Mapping[str, list[Any]]
    """A part's own single values are among these, so that its cells show them."""


def _parts(document: dict[str, Any]) -> list[_Part]:
    """Those written as `[[part]]`, or else the whole file as one."""
    written = document.pop("part", [{}])
    if not isinstance(written, list) or not written or not all(isinstance(own, dict) for own in written):
        raise InputError("part must be one or more tables, each written [[part]].")
    shared = _axes(document.pop("vary", {}), document)
    taken, parts = {*shared, *dict(_flat(document))}, []
    for own in written:
        varied = _axes(own.pop("vary", {}), own)
        axes = {name: [value] for name, value in _flat(own)} | varied
        for name in sorted(axes.keys() & taken):
            raise InputError(f"{name} is given twice. Keep it in each [[part]] or above them.")
        parts.append(_Part(document, axes | shared))
    return parts


def _axes(vary: Any, fixed: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The lists of `[vary]`, by names such as `seed` and `options.homes`."""
    for name, table in (("vary", vary), *((name, fixed.get(name, {})) for name in TABLES)):
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, written [{name}].")
    axes = {}
    for name, values in _flat(vary):
        if name in axes or name in dict(_flat(fixed)):
            raise InputError(f"{name} is given twice. Keep it in [vary] or outside it.")
        if name in TABLES:
            raise InputError(f"In [vary], {name} are varied one by one, as {name}.NAME = [...].")
        if not isinstance(values, list) or not values:
            raise InputError(f"In [vary], {name} must be a list of one or more values, not {values!r}.")
        if len({json.dumps(value, sort_keys=True) for value in values}) < len(values):
            raise InputError(f"In [vary], {name} has a value twice.")
        axes[name] = values
    return axes


def _flat(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if name in TABLES and isinstance(value, dict):
            yield from ((f"{name}.{inner}", item) for inner, item in value.items())
        else:
            yield name, value


def _cells(parts: list[_Part], checker: "_Checker") -> list[Cell]:
    cells, faults = [], dict[str, str]()
    combinations = ((part, values) for part in parts for values in itertools.product(*part.axes.values()))
    for (fixed, axes), values in combinations:
        varied, given = dict(zip(axes, values, strict=True)), dict[str, Any]()
        for name, value in (*_flat(fixed), *varied.items()):
            table, dot, inner = name.partition(".")
            if dot and table in TABLES:
                given.setdefault(table, {})[inner] = value
            else:
                given[name] = value
        try:
            cells.append(checker.cell(given, varied))
        except InputError as error:
            faults.setdefault(str(error), f"{error} (In the cell {label(varied)}.)" if varied else str(error))
            if len(faults) == MOST_FAULTS:
                break
    if faults:
        raise InputError("\n".join(faults.values()))
    first_with_key = {cell.key: cell for cell in reversed(cells)}
    for cell in cells:
        # Parts can overlap, and a task has two names. Its result would then count as two seeds.
        if first_with_key[cell.key] is not cell and (len(parts) > 1 or cell.job.task):
            raise InputError(f"The cell {label(cell.varied)} is given twice.")
    return cells


class _Checker:
    """Checks cells, and reads each policy and each set of options only once."""

    def __init__(self, only_import: Collection[str] | None) -> None:
        self._only_import = only_import
        self._players: dict[tuple[str, str | None], tuple[Player, list[str]]] = {}
        self._options: dict[str, tuple[dict[str, Any], list[str]]] = {}
        self._sound: set[str] = set()

    def cell(self, given: Mapping[str, Any], varied: dict[str, Any]) -> Cell:
        asked = _job(given)
        job = as_plain_job(asked)
        own, own_digests = self._player(job.env_id, job.policy) if job.job == "evaluate" else (None, [])
        rival, rival_digests = (None, []) if job.against is None else self._player(job.env_id, job.against)
        market = job.model_dump_json(include={"env_id", "options", "policy", "against"})
        if market not in self._options:
            inherited = {} if own is None else inherited_options(own, rival)
            self._options[market] = _read_options(job.env_id, job.options, inherited)
        options, digests = self._options[market]
        game = job.model_dump_json(exclude={"seed"})
        if game not in self._sound:
            _check_game(job, options, own, rival)
            self._sound.add(game)
        parts = [part for one in (own, rival) if one for part in one.parts()]
        runs = {part.name: part.source for part in parts if isinstance(part.source, Run)}
        identity = asked.model_dump(exclude_defaults=True), [*own_digests, *rival_digests, *digests]
        key = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
        return Cell(key, varied, asked, options, runs)

    def _player(self, env_id: str, name: str | None) -> tuple[Player, list[str]]:
        if (env_id, name) not in self._players:
            found, digests, runs = self._find(env_id, name), list[str](), dict[str, Run]()
            for part in found.parts():
                if isinstance(run := part.source, Run):
                    options, of_files = _read_options(run.record.env_id, run.options, {})
                    digests += [*of_files, fingerprint(run.networks), fingerprint(run.record.options)]
                    runs[part.name] = replace(run, record=run.record.model_copy(update={"options": options}))
            self._players[env_id, name] = player(env_id, with_runs(name, runs)) if runs else found, digests
        return self._players[env_id, name]

    def _find(self, env_id: str, name: str | None) -> Player:
        if self._only_import is not None:
            withheld = [module for module in named_modules(name) if module not in self._only_import]
            for module in withheld:
                require_module(module)
            if withheld:  # a stand-in, so that the rest of the cell can be checked
                return player(env_id, None)
        return player(env_id, name)


def _job(given: Mapping[str, Any]) -> Job:
    for name, value in given.items():
        if isinstance(value, list) and name in Job.model_fields and name != "seats":
            raise InputError(f"{name} takes one value. To sweep over a list, put it under [vary].")
    if given.get("task") is not None:
        given = with_market(given)
    if isinstance(given.get("env_id"), str):
        known = registration(given["env_id"]).market_type.options_type.model_fields
        for name in sorted(given.keys() & known.keys() - Job.model_fields.keys()):
            raise InputError(f"{name} is an option of the market. Write it as options.{name}.")
    job = Job.parse(given)
    for name, kind in ONLY_FOR.items():
        if name in given and job.job != kind:
            raise InputError(f"{name} is for a job of {kind!r}, and this is {job.job!r}.")
    return job


def _read_options(
    env_id: str, given: Mapping[str, Any], inherited: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The options with scenarios and grids in place of their files, and a digest of each file's content."""
    parsed = registration(env_id).market_type.options_type.parse({**inherited, **given})
    options, digests = dict(given), []
    for name in sorted(given):
        value = getattr(parsed, name)
        document = scenario_document(value)
        if document is not None or isinstance(value, Grid | PriceSeries):
            options[name] = value
            digests.append(fingerprint(document or value))
        elif isinstance(given[name], str) and os.path.isfile(given[name]):  # noqa: PTH113 (takes any text)
            with Path(given[name]).open("rb") as file:  # of a market that reads it by itself
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return options, digests


def _check_game(job: Job, options: dict[str, Any], own: Player | None, rival: Player | None) -> None:
    if rival is None and job.seats not in (None, "all"):
        raise InputError("seats are chosen, but nobody plays the others. Add the key against.")
    if own is None:
        if "steps" in job.settings:
            raise InputError("steps is a key of its own, and not one of the settings.")
        settings_for(job.env_id, job.algo, job.settings)
        require_extra(*BACKENDS["sb3"])
    probe = batch_env(job.env_id, 1, **(options if own is None else game_options(options, own, rival)))
    seats = seat_indices(probe, "all" if rival is None else job.seats)
    for one, places in ((own, seats), (rival, seat_indices(probe, "all"))):
        # Seating a yardstick would search for it, which is the cell's own work.
        if one is not None and not any(isinstance(part.source, Searched) for part in one.parts()):
            one.bind(probe, places)
