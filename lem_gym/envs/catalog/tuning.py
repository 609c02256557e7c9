"""The training settings that suit each game, in all its versions.

Where periods don't affect each other, `gamma` is 0: looking ahead would only add noise.
"""

from typing import Any

# A negotiation pays at its end, and only if the exploring players let it settle.
NEGOTIATION = {"gae_lambda": 0.98, "exploration": 0.1, "learning_rate": 3e-4}

TUNED: dict[str, dict[str, Any]] = {
    "CDA": {"gamma": 0.8, "ppo": {"steps": 2_000_000, "slots": 160}},
    "CallAuction": {
        "gamma": 0.0,
        "paired": True,
        "ppo": {"steps": 600_000, "slots": 256, "exploration": 0.04, "learning_rate": 3e-4},
    },
    "TwoStep": {
        "gamma": 0.0,
        "paired": True,
        "ppo": {"steps": 300_000, "rollout": 6000, "batch_size": 1024},
        "sac": {"steps": 120_000},
    },
    "TwoStepNegotiation": {"gamma": 0.99, "ppo": NEGOTIATION | {"steps": 400_000, "slots": 64}},
    "Consensus": {
        "gamma": 0.0,
        "ppo": {"steps": 300_000, "rollout": 6000, "batch_size": 512, "exploration": 0.2},
    },
    "ConsensusNegotiation": {"gamma": 0.99, "ppo": NEGOTIATION | {"steps": 380_000, "slots": 64}},
    "MicroMarket": {
        "gamma": 0.0,
        "steps": 6000,
        "ppo": {"slots": 64, "rollout": 320, "batch_size": 160, "epochs": 8},
    },
    "CommunityStorage": {
        "gamma": 0.99,
        "ppo": {"steps": 100_000, "slots": 128, "rollout": 3072, "batch_size": 256, "epochs": 8}
        | {"gae_lambda": 0.8, "exploration": 0.5},
        "sac": {"steps": 40_000, "slots": 24, "updates": 2},
    },
    "Transactive": {
        "gamma": 0.5,
        "steps": 9000,
        "ppo": {"slots": 24, "rollout": 576, "batch_size": 192, "epochs": 6, "exploration": 0.2},
    },
}
