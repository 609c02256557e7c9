"""The id of flexible homes."""

from lem_gym.envs.registry import register

TRAINING = {
    "gamma": 0.98,
    "ppo": {"steps": 5_000_000, "slots": 1488, "rollout": 100_000, "gae_lambda": 0.8, "exploration": 0.15},
}


def register_ids() -> None:
    register(
        "lem/FlexibleHomes-v0",
        "lem_gym.markets.flexible.market:FlexibleHomes",
        baselines={
            "steady": "lem_gym.baselines.truthful:Truthful",
            "uncontrolled": "lem_gym.baselines.flexible.uncontrolled:Uncontrolled",
            "cheapest-hours": "lem_gym.baselines.flexible.cheapest_hours:CheapestHours",
            "mpc": "lem_gym.baselines.flexible.mpc:Mpc",
            "dual-decomposition": "lem_gym.baselines.flexible.dual_decomposition:DualDecomposition",
            "admm": "lem_gym.baselines.flexible.admm:Admm",
        },
        training=TRAINING,
        episodes=24,
        summary="batteries, cars and heat pumps on a feeder, under seven rules",
    )
