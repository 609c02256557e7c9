"""The two auctions with 100 homes, and their evaluation."""

from collections.abc import Iterator

from lem_gym.training.bench import Measurement, time_per_call
from lem_gym.training.bench._play import batched_rate, peak_megabytes, pettingzoo_rate
from lem_gym.training.evaluation import evaluate


def measure(seconds: float) -> Iterator[Measurement]:
    for env_id in ("lem/CDA-v0", "lem/CallAuction-v0"):
        for policy in ("zip", "truthful"):
            yield Measurement(
                f"{env_id}, 128 markets, {policy}",
                batched_rate(env_id, 128, seconds, policy),
                "agent-steps/s",
            )
        yield Measurement(f"{env_id}, PettingZoo", pettingzoo_rate(env_id, seconds), "steps/s")
        yield Measurement(f"{env_id}, 1,024 markets", peak_megabytes(env_id, 1024), "MB at peak")
    duration = time_per_call(lambda: evaluate("lem/CDA-v0", episodes=1000), 0.0, repeats=1)
    yield Measurement("evaluate 1,000 days of lem/CDA-v0", duration, "s")
