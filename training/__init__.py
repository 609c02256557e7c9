"""Train policies, judge them, and report the results."""

from typing import TYPE_CHECKING

from lem_gym.lazy import on_first_use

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

__getattr__ = on_first_use(__name__, _MODULE_OF)
