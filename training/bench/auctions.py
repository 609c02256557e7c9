"""The two auctions with 100 homes, beside their dicts alone and beside plain Python."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from lem_gym import baselines
from lem_gym.envs.factories import parallel_env
from lem_gym.envs.registry import baseline, batch_env
from lem_gym.training.bench import Measurement, times_per_call
from lem_gym.training.bench._plain_zip import play_plainly, record_day
from lem_gym.training.bench._play import batched_rate, play_observed
from lem_gym.training.judging.episodes import play_batch
from lem_gym.training.judging.evaluation import evaluate

CDA, CALL = "lem/CDA-v0", "lem/CallAuction-v0"
MARKETS, PLAIN_DAYS, EVALUATED_DAYS = 128, 2, 1000


def measure(seconds: float) -> Iterator[Measurement]:
    for env_id, policy in ((CDA, "truthful"), (CALL, "zip")):
        rate = batched_rate(env_id, MARKETS, seconds, policy)
        yield Measurement(f"{env_id}, {MARKETS} markets, {policy}", rate, "agent-steps/s")
    yield from _beside_dicts(seconds)
    yield from _beside_plain_python(seconds)
    evaluate(CDA, episodes=1)
    start = time.process_time()
    evaluate(CDA, episodes=EVALUATED_DAYS)
    yield Measurement(f"evaluate {EVALUATED_DAYS:,} days of {CDA}", time.process_time() - start, "s")


def _beside_dicts(seconds: float) -> Iterator[Measurement]:
    """Both replay ZIP's actions. The dicts alone are the same view, on a market that does nothing."""
    env, hollow = parallel_env(CDA), parallel_env(CDA)
    policy, observations, day = baselines.make("zip", env), env.reset(seed=0)[0], []
    while env.agents:
        day.append(policy(observations))
        observations = env.step(day[-1])[0]
    hollow.reset(seed=0)
    answer = hollow.market.step(np.zeros(hollow.market.action_shape))
    vars(hollow.market).update(step=lambda actions: answer, require_running=lambda: None)

    def whole() -> None:
        env.reset(seed=0)
        for actions in day:
            env.step(actions)

    def dicts() -> None:
        for actions in day:
            hollow.step(actions)

    step, floor = (1e6 * duration / len(day) for duration in times_per_call([whole, dicts], seconds))
    yield Measurement("a PettingZoo step, given the actions", step, "µs")
    yield Measurement("its dicts alone", floor, "µs")
    yield Measurement("a PettingZoo step over its dicts alone", step / floor, "times", at_most=2.5)


def _beside_plain_python(seconds: float) -> Iterator[Measurement]:
    """Plain Python is handed its days ready drawn. It makes no observations, as ZIP reads none."""
    market = batch_env(CDA, MARKETS)
    policy = baseline(market, "zip")
    days, surplus, orders = record_day(market, policy, PLAIN_DAYS)
    if not np.allclose([play_plainly(day) for day in days], surplus[:PLAIN_DAYS], rtol=1e-6, atol=1e-9):
        raise RuntimeError("Plain Python and the kernels disagree on the homes' surplus.")
    works = (
        partial(play_batch, market, policy, 0, 0),
        partial(play_observed, market, policy),
        lambda: [play_plainly(day) for day in days],
    )
    counts = int(orders.sum()), int(orders.sum()), int(orders[:PLAIN_DAYS].sum())
    compiled, observed, plain = np.divide(counts, times_per_call(works, seconds)).tolist()
    yield Measurement("an all-ZIP market", compiled, "orders/s")
    yield Measurement("the same rules in plain Python", plain, "orders/s")
    yield Measurement("an all-ZIP market, speed over plain Python", compiled / plain, "times", at_least=200)
    yield Measurement("the same, if it also makes a learner's observations", observed / plain, "times")
