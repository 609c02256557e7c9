"""What a new process waits for: the import, and each id's first step with its kernels cached."""

from collections.abc import Iterator

from lem_gym.envs.registry import baseline, batch_env
from lem_gym.training.bench import Measurement
from lem_gym.training.bench._play import bundled_ids, first_step_seconds, in_new_process

IMPORT = "import time\nstart = time.process_time()\nimport lem_gym\nprint(time.process_time() - start)"


def measure(seconds: float) -> Iterator[Measurement]:
    yield Measurement("import lem_gym", in_new_process(IMPORT), "s", at_most=0.5)
    for env_id in bundled_ids():
        market = batch_env(env_id)
        market.step(baseline(market)(market.reset(seed=0)))  # fills the cache
        yield Measurement(f"{env_id}, import to first step", first_step_seconds(env_id), "s", at_most=3.0)
