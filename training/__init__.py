"""Train policies, judge them, and report the results."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lem_gym.training.comparison import compare
    from lem_gym.training.evaluation import evaluate
    from lem_gym.training.exploitability import exploit
    from lem_gym.training.policies import batched
    from lem_gym.training.runs import load_run
    from lem_gym.training.sweeps import sweep
    from lem_gym.training.trainer import resume, train

# Imported on first use, so that the command line starts quickly.
_MODULE_OF = {
    "batched": "policies",
    "compare": "comparison",
    "evaluate": "evaluation",
    "exploit": "exploitability",
    "load_run": "runs",
    "resume": "trainer",
    "sweep": "sweeps",
    "train": "trainer",
}

__all__ = ["batched", "compare", "evaluate", "exploit", "load_run", "resume", "sweep", "train"]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
