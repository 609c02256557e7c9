"""Train policies, judge them, and report the results.

Start with `trainer.py` for learning and `judging/evaluation.py` for judging. `policies/` turns whatever a
user calls a policy into one that plays. `benchmark/` has the tasks on which policies are scored.
"""

from typing import TYPE_CHECKING

from lem_gym._core.lazy import on_first_use

if TYPE_CHECKING:
    from lem_gym.training.benchmark.catalog import task
    from lem_gym.training.benchmark.scoring import score
    from lem_gym.training.equilibrium.exploitability import exploit
    from lem_gym.training.judging.comparison import compare
    from lem_gym.training.judging.evaluation import evaluate
    from lem_gym.training.policies import batched, transformed
    from lem_gym.training.rule_comparison import compare_rules
    from lem_gym.training.runs.run import load_run
    from lem_gym.training.sweeps.runner import sweep
    from lem_gym.training.trainer import resume, train

# Imported on first use, so that the command line starts quickly.
_MODULE_OF = {
    "batched": "policies",
    "compare": "judging.comparison",
    "compare_rules": "rule_comparison",
    "evaluate": "judging.evaluation",
    "exploit": "equilibrium.exploitability",
    "load_run": "runs.run",
    "resume": "trainer",
    "score": "benchmark.scoring",
    "sweep": "sweeps.runner",
    "task": "benchmark.catalog",
    "train": "trainer",
    "transformed": "policies",
}

__all__ = [
    "batched",
    "compare",
    "compare_rules",
    "evaluate",
    "exploit",
    "load_run",
    "resume",
    "score",
    "sweep",
    "task",
    "train",
    "transformed",
]

__getattr__ = on_first_use(__name__, _MODULE_OF)
