"""The training settings that suit each game, in all its versions.

Where periods don't affect each other, `gamma` is 0: looking ahead would only add noise. Settings under `ppo`
count on the market's hints. Those under `ppo-self-play` change them for self-play, and those under
`ppo-without-hints` replace them for RLlib and for `hints=False`.

Where seats move prices, those of one learner play as a `team`, since they are judged by their mean. In
self-play they are rivals.
"""

from typing import Any

# A negotiation pays at its end, and settles only if answers come to rest. So the noise holds for a whole
# period, and the policy is not shown what changes from round to round.
ROUND_BY_ROUND = [
    *("round", "price", "margin", "wanted", "last_answer", "mismatch"),
    *("price_step", "damping", "voltage"),  # each in one of the two negotiations
]
NEGOTIATION = {
    "gamma": 1.0,
    "noise": "period",
    "gae_lambda": 1.0,
    "copies": 4,
    "team": 1.0,
    "ignore": ROUND_BY_ROUND,
    "exploration": 0.1,
    "batch_size": 128,
    "epochs": 4,
}
NEGOTIATION_WITHOUT_HINTS = {"gae_lambda": 0.98, "exploration": 0.1, "learning_rate": 3e-4, "slots": 64}
RIVALS = {"team": 0.0}

TUNED: dict[str, dict[str, Any]] = {
    "CDA": {
        "gamma": 0.8,
        "ppo": {
            "steps": 60_000_000,
            "slots": 640,
            "copies": 4,
            "gamma": 1.0,  # a return ends with its hour
            "gae_lambda": 0.7,
            "exploration": 0.25,
            "zero_actions": ["share"],  # or PPO settles on selling early in small lots, and earns less
            "learning_rate": 2e-3,
            "batch_size": 1024,
            "epochs": 2,
            "validations": 8,
            "validation_episodes": 128,
        },
        "ppo-self-play": {"steps": 12_000_000, "slots": 800, "validation_episodes": 8},
        "ppo-without-hints": {"steps": 2_000_000, "slots": 160},
    },
    "CallAuction": {
        "gamma": 0.0,
        "ppo": {"steps": 600_000, "slots": 640, "copies": 4, "exploration": 0.04, "learning_rate": 3e-4},
        "ppo-without-hints": {"steps": 600_000, "paired": True, "exploration": 0.04, "learning_rate": 3e-4},
        "sac": {"paired": True},
    },
    "TwoStep": {
        "gamma": 0.0,
        "ppo": {"steps": 300_000, "rollout": 6000, "batch_size": 512, "copies": 4, "team": 1.0},
        "ppo-self-play": RIVALS,
        "ppo-without-hints": {"steps": 300_000, "paired": True, "rollout": 6000, "batch_size": 1024},
        "sac": {"steps": 120_000, "paired": True},
    },
    "TwoStepNegotiation": {
        "gamma": 0.99,
        "ppo": NEGOTIATION | {"steps": 600_000, "slots": 256},
        "ppo-self-play": RIVALS,
        "ppo-without-hints": NEGOTIATION_WITHOUT_HINTS | {"steps": 400_000},
    },
    "Consensus": {
        "gamma": 0.0,
        "ppo": {"steps": 300_000, "rollout": 6000, "batch_size": 512, "exploration": 0.1}
        | {"copies": 4, "team": 1.0},
        "ppo-self-play": RIVALS,
        "ppo-without-hints": {"steps": 300_000, "rollout": 6000, "batch_size": 512, "exploration": 0.2},
    },
    "ConsensusNegotiation": {
        "gamma": 0.99,
        "ppo": NEGOTIATION | {"steps": 600_000, "slots": 128, "validations": 4},
        "ppo-self-play": RIVALS,
        "ppo-without-hints": NEGOTIATION_WITHOUT_HINTS | {"steps": 380_000},
    },
    "MicroMarket": {
        "gamma": 0.0,
        "steps": 6000,
        "ppo": {"steps": 160_000, "slots": 256, "copies": 4, "team": 1.0, "exploration": 0.18}
        | {"rollout": 1280, "batch_size": 320, "epochs": 5, "learning_rate": 2e-3, "validations": 5},
        "ppo-self-play": RIVALS,
        "ppo-without-hints": {"slots": 64, "rollout": 320, "batch_size": 160, "epochs": 8},
    },
    "CommunityStorage": {
        "gamma": 0.99,
        "ppo": {"steps": 400_000, "slots": 192, "copies": 4, "gae_lambda": 0.8, "exploration": 0.4}
        | {"rollout": 4608, "batch_size": 512, "epochs": 6, "learning_rate": 2e-3, "validations": 4},
        "ppo-without-hints": {"steps": 100_000, "slots": 128, "rollout": 3072, "batch_size": 256, "epochs": 8}
        | {"gae_lambda": 0.8, "exploration": 0.5},
        "sac": {"steps": 40_000, "slots": 24, "updates": 2},
    },
    "Transactive": {
        "gamma": 0.5,
        "steps": 9000,
        "ppo": {"steps": 110_000, "slots": 64, "copies": 4, "exploration": 0.15, "learning_rate": 2e-3}
        | {"rollout": 1536, "batch_size": 384, "epochs": 6, "validations": 4, "validation_episodes": 32},
        "ppo-without-hints": {"slots": 24, "rollout": 576, "batch_size": 192, "epochs": 6}
        | {"exploration": 0.2},
    },
}
