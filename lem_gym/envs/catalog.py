"""The environments that come with the package, and the training settings that suit each.

Where periods don't affect each other, `gamma` is 0: looking ahead would only add noise.
"""

from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}
ZIP = {"zip": "lem_gym.baselines.zip:Zip"}
ZIC = {"zic": "lem_gym.baselines.zic:Zic"}
DUAL_DECOMPOSITION = {"dual-decomposition": "lem_gym.baselines.dual_decomposition:DualDecomposition"}

# A negotiation pays at its end, and only if the exploring players let it settle.
NEGOTIATION = {"gae_lambda": 0.98, "exploration": 0.1, "learning_rate": 3e-4}


def register_bundled() -> None:
    register(
        "lem/CDA-v0",
        "lem_gym.markets.households.cda:ContinuousAuction",
        baselines=ZIP | ZIC | TRUTHFUL | {"zip-bounded": "lem_gym.baselines.zip:BoundedZip"},
        training={"gamma": 0.8, "ppo": {"steps": 2_000_000, "slots": 160}},
    )
    register(
        "lem/CallAuction-v0",
        "lem_gym.markets.households.call_auction:CallAuction",
        baselines=TRUTHFUL | ZIP | ZIC,
        training={
            "gamma": 0.0,
            "paired": True,
            "ppo": {"steps": 600_000, "slots": 256, "exploration": 0.04, "learning_rate": 3e-4},
        },
    )
    register(
        "lem/TwoStep-v0",
        "lem_gym.markets.curves.two_step:TwoStep",
        baselines=TRUTHFUL,
        training={
            "gamma": 0.0,
            "paired": True,
            "ppo": {"steps": 300_000, "rollout": 6000, "batch_size": 1024},
            "sac": {"steps": 120_000},
        },
    )
    register(
        "lem/TwoStepNegotiation-v0",
        "lem_gym.markets.curves.two_step_negotiation:TwoStepNegotiation",
        baselines=DUAL_DECOMPOSITION | {"admm": "lem_gym.baselines.exchange_admm:ExchangeAdmm"},
        training={"gamma": 0.99, "ppo": NEGOTIATION | {"steps": 400_000, "slots": 64}},
    )
    register(
        "lem/Consensus-v0",
        "lem_gym.markets.curves.consensus:Consensus",
        baselines=TRUTHFUL,
        training={
            "gamma": 0.0,
            "ppo": {"steps": 300_000, "rollout": 6000, "batch_size": 512, "exploration": 0.2},
        },
        episodes=100,
    )
    register(
        "lem/ConsensusNegotiation-v0",
        "lem_gym.markets.curves.consensus_negotiation:ConsensusNegotiation",
        baselines=DUAL_DECOMPOSITION,
        training={"gamma": 0.99, "ppo": NEGOTIATION | {"steps": 380_000, "slots": 64}},
        episodes=30,
    )
    register(
        "lem/MicroMarket-v0",
        "lem_gym.markets.micro.day_ahead:MicroMarket",
        baselines=TRUTHFUL,
        training={
            "gamma": 0.0,
            "steps": 6000,
            "ppo": {"slots": 64, "rollout": 320, "batch_size": 160, "epochs": 8},
        },
        episodes=60,
        solver_bound=True,
    )
    register(
        "lem/CommunityStorage-v0",
        "lem_gym.markets.micro.community_storage:CommunityStorage",
        baselines={"mpp": "lem_gym.baselines.mpp:Mpp", "idle": TRUTHFUL["truthful"]},
        training={
            "gamma": 0.99,
            "ppo": {"steps": 100_000, "slots": 128, "rollout": 3072, "batch_size": 256, "epochs": 8}
            | {"gae_lambda": 0.8, "exploration": 0.5},
            "sac": {"steps": 40_000, "slots": 24, "updates": 2},
        },
        episodes=60,
        solver_bound=True,
    )
    register(
        "lem/Transactive-v0",
        "lem_gym.markets.transactive.market:Transactive",
        baselines={"admm": TRUTHFUL["truthful"], "no-trade": "lem_gym.baselines.no_trade:NoTrade"},
        training={
            "gamma": 0.5,
            "steps": 9000,
            "ppo": {"slots": 24, "rollout": 576, "batch_size": 192, "epochs": 6, "exploration": 0.2},
        },
        episodes=30,
        solver_bound=True,
    )
