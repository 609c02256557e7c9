"""Every id with its default baseline playing: batched, through PettingZoo, and its memory."""

from collections.abc import Iterator

from lem_gym.envs.registry import batch_env, env_ids, registration
from lem_gym.markets.curves.negotiation import NegotiationMarket
from lem_gym.markets.flexible.market import FlexibleHomes
from lem_gym.markets.market import AnyMarket
from lem_gym.training.bench import Measurement
from lem_gym.training.bench._play import (
    batched_rate,
    bundled_ids,
    late_over_early,
    peak_memory,
    pettingzoo_rate,
)

MARKETS, NEGOTIATIONS, SOLVED_MARKETS = 128, 32, 32
"""A batch's size: less where episodes are long, and where each market waits on a solver."""
MOST_STEPS = 300
"""A negotiation is cut short here."""
AUCTIONS = ("lem/CDA-v0", "lem/CallAuction-v0")
BATCHED_TARGETS, PETTINGZOO_TARGETS = dict.fromkeys(AUCTIONS, 2e6), dict.fromkeys(AUCTIONS, 3000)
LONG_EPISODE = {"periods": 240, "days": 40}
LONG_FLEXIBLE_HOMES = {"days": 7}
LONG_NEGOTIATION = {"periods": 20}
"""A period has tens or hundreds of rounds. Its last also settles, so each tenth must hold whole periods."""
SAME_COST = 1.25
"""A late step costs what an early one does, give or take noise, if the ratio is below this."""


def measure(seconds: float) -> Iterator[Measurement]:
    for env_id in env_ids():
        probe = batch_env(env_id)
        markets = MARKETS if probe.horizon <= MOST_STEPS else NEGOTIATIONS
        markets = SOLVED_MARKETS if registration(env_id).solver_bound else markets
        batch = f"{env_id}, {markets} markets of {probe.num_agents}"
        rate = batched_rate(env_id, markets, seconds, max_cycles=MOST_STEPS)
        yield Measurement(batch, rate, "agent-steps/s", at_least=BATCHED_TARGETS.get(env_id))
        if env_id in bundled_ids():
            yield peak_memory(f"{batch}, memory", env_id, markets, max_cycles=MOST_STEPS)
        rate = pettingzoo_rate(env_id, seconds, max_cycles=MOST_STEPS)
        yield Measurement(f"{env_id}, PettingZoo", rate, "steps/s", at_least=PETTINGZOO_TARGETS.get(env_id))
        ratio = late_over_early(env_id, 1, **long_episode(probe))
        yield Measurement(f"{env_id}, a late step over an early one", ratio, "times", at_most=SAME_COST)


def long_episode(market: AnyMarket) -> dict[str, int]:
    """The options that give this market a long episode, if it has any."""
    if isinstance(market, NegotiationMarket):
        return LONG_NEGOTIATION
    if isinstance(market, FlexibleHomes):
        return LONG_FLEXIBLE_HOMES
    return {name: size for name, size in LONG_EPISODE.items() if hasattr(market.options, name)}
