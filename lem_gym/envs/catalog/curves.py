"""The ids of the markets of players with curves."""

from lem_gym.envs.catalog.tuning import TUNED
from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}
DUAL_DECOMPOSITION = {"dual-decomposition": "lem_gym.baselines.dual_decomposition:DualDecomposition"}


def register_ids() -> None:
    register(
        "lem/TwoStep-v0",
        "lem_gym.markets.curves.two_step:TwoStep",
        baselines=TRUTHFUL,
        training=TUNED["TwoStep"],
        summary="feeders clear alone, then with each other",
    )
    register(
        "lem/TwoStepNegotiation-v0",
        "lem_gym.markets.curves.two_step_negotiation:TwoStepNegotiation",
        baselines=DUAL_DECOMPOSITION | {"admm": "lem_gym.baselines.exchange_admm:ExchangeAdmm"},
        training=TUNED["TwoStepNegotiation"],
        summary="two-step clearing, price by price",
    )
    register(
        "lem/Consensus-v0",
        "lem_gym.markets.curves.consensus:Consensus",
        baselines=TRUTHFUL,
        training=TUNED["Consensus"],
        episodes=100,
        summary="local prices within voltage limits",
    )
    register(
        "lem/ConsensusNegotiation-v0",
        "lem_gym.markets.curves.consensus_negotiation:ConsensusNegotiation",
        baselines=DUAL_DECOMPOSITION,
        training=TUNED["ConsensusNegotiation"],
        episodes=30,
        summary="consensus pricing, round by round",
    )
