"""The ids of the markets of players with curves."""

from lem_gym.envs.catalog.tuning import TUNED
from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}
DUAL_DECOMPOSITION = {"dual-decomposition": "lem_gym.baselines.dual_decomposition:DualDecomposition"}
EXCHANGE_ADMM = {"admm": "lem_gym.baselines.exchange_admm:ExchangeAdmm"}


def register_ids() -> None:
    for version, market in enumerate(("TwoStep", "TwoStepV1")):
        register(
            f"lem/TwoStep-v{version}",
            f"lem_gym.markets.curves.two_step:{market}",
            baselines=TRUTHFUL,
            training=TUNED["TwoStep"],
            summary="feeders clear alone, then with each other",
        )
    for version, market in enumerate(("TwoStepNegotiation", "TwoStepNegotiationV1")):
        register(
            f"lem/TwoStepNegotiation-v{version}",
            f"lem_gym.markets.curves.two_step_negotiation:{market}",
            baselines=DUAL_DECOMPOSITION | EXCHANGE_ADMM,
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
    for version, market in enumerate(("ConsensusNegotiation", "ConsensusNegotiationV1")):
        register(
            f"lem/ConsensusNegotiation-v{version}",
            f"lem_gym.markets.curves.consensus_negotiation:{market}",
            baselines=DUAL_DECOMPOSITION,
            training=TUNED["ConsensusNegotiation"],
            episodes=30,
            summary="consensus pricing, round by round",
        )
