"""The environments that come with the package."""

from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}
ZIP = {"zip": "lem_gym.baselines.zip:Zip"}
ZIC = {"zic": "lem_gym.baselines.zic:Zic"}
DUAL_DECOMPOSITION = {"dual-decomposition": "lem_gym.baselines.dual_decomposition:DualDecomposition"}


def register_bundled() -> None:
    register(
        "lem/CDA-v0",
        "lem_gym.markets.cda:ContinuousAuction",
        baselines=ZIP | ZIC | TRUTHFUL | {"zip-bounded": "lem_gym.baselines.zip:BoundedZip"},
        training={"gamma": 0.8, "ppo": {"steps": 2_000_000, "slots": 160}},
    )
    register(
        "lem/CallAuction-v0",
        "lem_gym.markets.call_auction:CallAuction",
        baselines=TRUTHFUL | ZIP | ZIC,
        training={"gamma": 0.5},
    )
    register("lem/TwoStep-v0", "lem_gym.markets.two_step:TwoStep", baselines=TRUTHFUL)
    register(
        "lem/TwoStepNegotiation-v0",
        "lem_gym.markets.two_step_negotiation:TwoStepNegotiation",
        baselines=DUAL_DECOMPOSITION | {"admm": "lem_gym.baselines.exchange_admm:ExchangeAdmm"},
    )
    register("lem/Consensus-v0", "lem_gym.markets.consensus:Consensus", baselines=TRUTHFUL)
    register(
        "lem/ConsensusNegotiation-v0",
        "lem_gym.markets.consensus_negotiation:ConsensusNegotiation",
        baselines=DUAL_DECOMPOSITION,
    )
    register(
        "lem/MicroMarket-v0",
        "lem_gym.markets.micro_market:MicroMarket",
        baselines=TRUTHFUL,
        solver_bound=True,
    )
    register(
        "lem/CommunityStorage-v0",
        "lem_gym.markets.community_storage:CommunityStorage",
        baselines={"mpp": "lem_gym.baselines.mpp:Mpp", "idle": TRUTHFUL["truthful"]},
        solver_bound=True,
    )
    register(
        "lem/Transactive-v0",
        "lem_gym.markets.transactive:Transactive",
        baselines={"admm": TRUTHFUL["truthful"], "no-trade": "lem_gym.baselines.no_trade:NoTrade"},
        episodes=30,
        solver_bound=True,
    )
