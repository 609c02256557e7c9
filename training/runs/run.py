"""The saved run: `run.json` and `weights.npz` in a folder. Reading one unpickles nothing."""

import contextlib
import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from lem_gym._core.arrays import Ints
from lem_gym._core.validation import validated
from lem_gym.baselines.policy import market_of
from lem_gym.envs.transform import Transform, TransformRecord, as_transform
from lem_gym.errors import InputError
from lem_gym.markets.market import AnyMarket
from lem_gym.scenarios.user_files import at, read_npz
from lem_gym.training import files
from lem_gym.training.runs.networks import Activation, Network, NetworkPolicy, Output
from lem_gym.training.runs.stored_options import restore_options
from lem_gym.training.runs.validation_record import ValidationRecord
from lem_gym.version import __version__

FORMAT_VERSION = 1
TRANSFORM_FORMAT_VERSION = 2
"""Of a run with an observation transform. A release that reads only version 1 would play it without."""
RECORD, WEIGHTS, CHECKPOINT = "run.json", "weights.npz", "checkpoint.npz"
MAX_RECORD_BYTES = 2**30
LIBRARIES = ("numpy", "numba", "gymnasium", "pettingzoo", "torch", "stable-baselines3", "ray")


class NetworkRecord(BaseModel):
    """Its arrays in `weights.npz` are `<name>/<layer>/weight` and `<name>/<layer>/bias`."""

    layers: int = Field(ge=1)
    activation: Activation
    output: Output
    seats: list[str] | None = None


class RunRecord(BaseModel):
    """The contents of `run.json`."""

    format_version: int = FORMAT_VERSION
    env_id: str
    options: dict[str, Any]
    seed: int = Field(ge=0)
    backend: str = "sb3"
    algo: str
    against: str | None
    """None for self-play."""
    seats: list[str] | None
    """None for all."""
    settings: dict[str, Any]
    steps: int = Field(ge=1)
    """The learner's samples asked for."""
    steps_done: int = Field(default=0, ge=0)
    seconds: float = 0.0
    versions: dict[str, str] = Field(default_factory=lambda: library_versions())
    observation_names: list[str]
    """The market's own."""
    action_names: list[str]
    transform: TransformRecord | None = None
    networks: dict[str, NetworkRecord] = Field(default_factory=dict)
    curve: list[tuple[int, float]] = Field(default_factory=list)
    """Samples so far, and the learner's mean reward for an episode, exploration included."""
    decisions: int | None = None
    """How many of the samples were decisions, and so were learnt from; None if no hints were used."""
    validation: ValidationRecord | None = None

    @property
    def feature_names(self) -> list[str]:
        """The inputs of the networks."""
        return self.observation_names if self.transform is None else self.transform.names

    @property
    def is_unstarted(self) -> bool:
        """Whether this is the record of a run that has not reached its first checkpoint."""
        return not self.networks and self.steps_done == 0


@dataclass(frozen=True)
class Run:
    """A trained policy and how it was made."""

    folder: Path
    record: RunRecord
    networks: Mapping[str, Network]

    @property
    def options(self) -> dict[str, Any]:
        """The environment's options in training."""
        return restore_options(self.record.options, self.folder)

    def policy(self, env: Any, seats: Ints | None = None, *, transform: Any = None) -> NetworkPolicy:
        """The policy, which plays its mean action.

        Args:
            env: The batch or the PettingZoo environment to play.
            seats: The places of the agents to play. By default, all.
            transform: The observation transform that the run was trained with, if that has code of yours.

        Raises:
            InputError: If the environment has other observations or actions, or the transform is missing or
                is not that of the training.
        """
        market, record = market_of(env), self.record
        for kind, saved, wanted in (
            ("actions", record.action_names, market.action_names),
            ("observations", record.observation_names, market.observation_names),
        ):
            if tuple(saved) != wanted:
                odd = ", ".join(sorted(set(saved) ^ set(wanted))) or "their order"
                raise InputError(
                    f"The policy in {self.folder} was saved for other spaces: {record.env_id} with options "
                    f"{record.options}. It has {len(saved)} {kind} and this {market.env_id} has "
                    f"{len(wanted)}; they differ in {odd}."
                )
        return NetworkPolicy(market, self.networks, seats, self.transform(market, transform))

    def transform(self, market: AnyMarket, given: Any = None) -> Transform | None:
        """The observation transform of the training: rebuilt, or else the `given` one, once it is checked."""
        if self.record.transform is not None:
            return self.record.transform.restored(market, as_transform(given))
        if given is not None:
            raise InputError(f"The policy in {self.folder} was trained without an observation transform.")
        return None


def library_versions() -> dict[str, str]:
    versions = {"lem-gym": __version__, "python": platform.python_version()}
    for library in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def write_record(folder: Path, record: RunRecord) -> None:
    files.write_text(folder / RECORD, files.json_text(record.model_dump()))


def save_run(folder: Path, record: RunRecord, networks: Mapping[str, Network]) -> Run:
    arrays, described = {}, {}
    for name, network in networks.items():
        for layer, (weight, bias) in enumerate(network.layers):
            arrays[f"{name}/{layer}/weight"], arrays[f"{name}/{layer}/bias"] = weight, bias
        seats = None if network.seats is None else list(network.seats)
        described[name] = NetworkRecord(
            layers=len(network.layers), activation=network.activation, output=network.output, seats=seats
        )
    record = record.model_copy(update={"networks": described})
    write_arrays(folder / WEIGHTS, arrays)
    write_record(folder, record)
    return Run(folder, record, networks)


def load_run(folder: files.PathLike) -> Run:
    """Open a saved run. Nothing is unpickled.

    Args:
        folder: Where `train` saved it.

    Returns:
        The run, whose `policy(env)` plays it.

    Raises:
        InputError: If the folder holds no run, a damaged one, or one of a newer format.
    """
    folder = Path(folder)
    record = read_record(folder)
    if record.is_unstarted:
        raise InputError(f"The run in {folder} has no checkpoint yet. If it was stopped, resume it.")
    if not record.networks:
        raise InputError(f"{folder / RECORD} lists no networks.")
    arrays, networks = read_arrays(folder / WEIGHTS), {}
    for name, described in record.networks.items():
        layers, width = [], len(record.feature_names)
        for layer in range(described.layers):
            weight, bias = (arrays.get(f"{name}/{layer}/{part}", np.zeros(())) for part in ("weight", "bias"))
            outputs = len(record.action_names) if layer == described.layers - 1 else bias.size
            fits = weight.shape == (width, outputs) and bias.shape == (outputs,)
            if not fits or not all(
                part.dtype.kind == "f" and np.isfinite(part).all() for part in (weight, bias)
            ):
                raise InputError(
                    f"Layer {layer} of {name!r} in {folder / WEIGHTS} is missing, of the wrong shape "
                    "or not finite."
                )
            layers.append((weight.astype(np.float32), bias.astype(np.float32)))
            width = outputs
        networks[name] = Network(layers, described.activation, described.output, described.seats)
    return Run(folder, record, networks)


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    with files.replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    with at(path):
        return read_npz(path)


def read_record(folder: Path) -> RunRecord:
    path = folder / RECORD
    if not path.is_file():
        raise InputError(f"{folder} is not a saved run: it has no {RECORD}.")
    if path.stat().st_size == 0 and not (folder / WEIGHTS).exists():
        raise InputError(f"The run in {folder} was stopped before it saved anything. Start it anew there.")
    try:
        if path.stat().st_size > MAX_RECORD_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_RECORD_BYTES:,} bytes")
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {path} as JSON: {error}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    has_transform = isinstance(document, dict) and document.get("transform") is not None
    if version != (TRANSFORM_FORMAT_VERSION if has_transform else FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {version}. This lem-gym reads version {FORMAT_VERSION}, and version "
            f"{TRANSFORM_FORMAT_VERSION} for a run with a transform. If the run is newer, upgrade lem-gym."
        )
    with at(f"{path} is damaged"):
        return validated(RunRecord, document)
