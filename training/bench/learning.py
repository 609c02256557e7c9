"""Plain PPO beside the same on an environment that does nothing, and the default PPO beside the plain one."""

import importlib.util
from collections.abc import Iterator

from lem_gym.training.bench import Measurement

NAME = "PPO in lem/CDA-v0, speed over PPO on an idle environment"


def measure(seconds: float) -> Iterator[Measurement]:
    if importlib.util.find_spec("stable_baselines3") is None:
        yield Measurement.skip(NAME, "it needs the train extra")
        return
    from lem_gym.training.bench._decisions import decisions_a_second
    from lem_gym.training.bench._ppo import samples_a_second

    in_market, idle = samples_a_second("lem/CDA-v0", seconds)
    yield Measurement("PPO in self-play", in_market, "samples/s")
    yield Measurement("PPO on an environment that does nothing", idle, "samples/s")
    yield Measurement(NAME, in_market / idle, "times", at_least=0.8)

    hinted, plain = decisions_a_second("lem/CDA-v0", seconds)
    yield Measurement("default training on lem/CDA-v0", hinted, "decisions/s")
    yield Measurement("the same without hints", plain, "decisions/s")
    yield Measurement("decisions learnt from, with hints over without", hinted / plain, "times", at_least=2)
