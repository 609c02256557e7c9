"""Reinforcement-learning environments for local energy markets."""

from pathlib import Path as _Path
from typing import TYPE_CHECKING

# In a checkout, `baselines/` and `training/` sit beside this folder and not inside it.
_root = _Path(__file__).resolve().parent.parent
if not (_root / "lem_gym" / "baselines").is_dir() and (_root / "pyproject.toml").is_file():
    __path__.append(str(_root))

from lem_gym._core.lazy import on_first_use as _on_first_use  # noqa: E402
from lem_gym.envs.catalog import register_bundled as _register_bundled  # noqa: E402
from lem_gym.envs.extensions import register_baseline, register_pricing, register_reward  # noqa: E402
from lem_gym.envs.factories import aec_env, parallel_env  # noqa: E402
from lem_gym.envs.registry import batch_env, env_ids, register  # noqa: E402
from lem_gym.envs.registry import protect_registered as _protect_registered  # noqa: E402
from lem_gym.errors import EpisodeError, InputError, ResultWarning  # noqa: E402
from lem_gym.version import __version__  # noqa: E402

if TYPE_CHECKING:
    from lem_gym.envs.trace import record_trace
    from lem_gym.envs.transform import Transform

# Imported on first use, as they load numba.
__getattr__ = _on_first_use(__name__, {"Transform": "envs.transform", "record_trace": "envs.trace"})

__all__ = [
    "EpisodeError",
    "InputError",
    "ResultWarning",
    "Transform",
    "__version__",
    "aec_env",
    "batch_env",
    "env_ids",
    "parallel_env",
    "record_trace",
    "register",
    "register_baseline",
    "register_pricing",
    "register_reward",
]

_register_bundled()
_protect_registered()
