"""The benchmark: named tasks with fixed test episodes, and scores on them that papers can compare.

Start with `catalog.py`, which lists the tasks, and `definition.py`, which says what a task is. `scoring.py`
plays a policy, `statistics.py` turns its episodes into a score, and `published.py` reads the anchors and the
reference results in `data/`. The speed benchmarks are another thing, in `training/bench/`.
"""
