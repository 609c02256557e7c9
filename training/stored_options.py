"""An environment's options, to and from the JSON of a saved run."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lem_gym.envs.registry import registration
from lem_gym.errors import InputError


def store_options(env_id: str, options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options as JSON values. Anything that needs files of its own goes in `folder`."""
    stored = {}
    for name, value in options.items():
        try:
            stored[name] = json.loads(json.dumps(value.item() if isinstance(value, np.generic) else value))
        except TypeError:
            raise InputError(
                f"Option {name} is a {type(value).__name__}, which a run cannot record."
            ) from None
    return stored


def restore_options(stored: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return dict(stored)


def changed_options(env_id: str, saved: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """The names of those given options that differ from a run's."""
    options_type = registration(env_id).market_type.options_type
    before, after = options_type.parse(saved), options_type.parse({**saved, **given})
    return [name for name in given if getattr(before, name) != getattr(after, name)]
