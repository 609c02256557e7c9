"""Consensus pricing on the 33-bus feeder, with its voltage limits binding."""

from collections.abc import Iterator
from dataclasses import replace

from lem_gym.scenarios.consensus import ieee33
from lem_gym.training.bench import Measurement
from lem_gym.training.bench._play import batched_rate


def measure(seconds: float) -> Iterator[Measurement]:
    agents = len(ieee33().side)
    # The mid-range curves are 0.02 pu or more below this limit in every period, unmanaged.
    binding = replace(ieee33(), min_vm_pu=0.96)
    rate = batched_rate("lem/Consensus-v0", 128, seconds, scenario=binding) / agents
    yield Measurement("Consensus, limits binding in every step, 128 markets", rate, "market-steps/s")
