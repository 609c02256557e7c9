"""A home's step under `nodal`, beside a building's step in CityLearn.

The jobs differ, so this is a yardstick and no race: CityLearn has no market and no power flow. It is not a
dependency. Version 2.1.2 ships its data, and the topic skips rather than let a later one download any.
"""

import importlib
import importlib.util
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lem_gym.envs.registry import baseline, batch_env
from lem_gym.training.bench import Measurement, times_per_call
from lem_gym.training.bench._play import play_observed

ENV_ID, MARKETS = "lem/FlexibleHomes-v0", 128
SCHEMA = "data/citylearn_challenge_2022_phase_all/schema.json"
HOURS = 72
"""CityLearn plays as many as our episodes have. Its steps get slower in longer ones."""
NAME = "a home's step under nodal, over a building's in CityLearn"


def measure(seconds: float) -> Iterator[Measurement]:
    found = importlib.util.find_spec("citylearn")
    schema = Path(found.origin).parent / SCHEMA if found and found.origin else None
    if schema is None or not schema.exists():
        yield Measurement.skip(NAME, "it needs CityLearn with its bundled data, as in citylearn==2.1.2")
        return
    theirs = importlib.import_module("citylearn.citylearn").CityLearnEnv(
        str(schema), simulation_end_time_step=HOURS
    )
    random = np.random.default_rng(0)

    def play_theirs() -> None:
        theirs.reset()
        for _ in range(HOURS):
            theirs.step([random.uniform(space.low, space.high) for space in theirs.action_space])

    batch, single = batch_env(ENV_ID, MARKETS, rule="nodal"), batch_env(ENV_ID, rule="nodal")
    plays_batch, plays_single = baseline(batch, "random"), baseline(single, "random")
    works = [
        play_theirs,
        lambda: play_observed(batch, plays_batch),
        lambda: play_observed(single, plays_single),
    ]
    their_time, *our_times = times_per_call(works, seconds)
    their_rate = HOURS * len(theirs.buildings) / their_time
    batched, alone = (
        int(market.steps.sum()) * market.num_agents / duration
        for market, duration in zip((batch, single), our_times, strict=True)
    )
    yield Measurement("CityLearn, random actions", their_rate, "building-steps/s")
    yield Measurement(f"{NAME}, {MARKETS} markets", batched / their_rate, "times faster", at_least=100)
    yield Measurement(f"{NAME}, one market", alone / their_rate, "times faster")
