"""The id of flexible homes."""

from lem_gym.envs.registry import register

# The best bid depends on the season, so every update must see many different days: the slots below make 32
# markets with ten of the learner's homes in each, or 16 in self-play.
TRAINING = {
    "gamma": 0.98,
    "gae_lambda": 0.8,
    "exploration": 0.2,
    "ppo": {"steps": 3_000_000, "slots": 320, "copies": 2, "epochs": 1, "batch_size": 1024}
    | {"learning_rate": 1e-3, "validations": 6, "validation_episodes": 16},
    "ppo-self-play": {"steps": 22_000_000, "slots": 1488},
    "ppo-without-hints": {"steps": 3_000_000, "slots": 744},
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
        search_episodes=2400,
        summary="batteries, cars and heat pumps on a feeder, under seven rules",
    )
