"""The tasks. A change to one that moves a score makes a new version, and the old one stays."""

from lem_gym.errors import unknown
from lem_gym.training.benchmark.definition import Task

BOOK_SEATS = (
    *(f"prosumer_{number}" for number in range(0, 40, 10)),
    *(f"consumer_{number}" for number in range(3, 60, 10)),
)
BOOK_PPO = (
    {"slots": 640, "copies": 4, "gamma": 1.0, "gae_lambda": 0.7, "exploration": 0.25}
    | {"learning_rate": 2e-3, "batch_size": 1024, "epochs": 2, "zero_actions": ["share"]}
    | {"validations": 8, "validation_episodes": 128}
)
HOMES_PPO = {"copies": 2, "gamma": 0.98, "gae_lambda": 0.8, "epochs": 1}
POOL = {"rule": "mid-market", "actions": "power", "homes": 24}
POOL_PPO = HOMES_PPO | {
    "slots": 384,
    "batch_size": 512,
    "exploration": 0.5,
    "learning_rate": 4e-3,
    "validations": 0,
}
COOPERATIVE = {"ppo": {}, "ppo-central": {"critic": "central"}}

TASKS = (
    Task(
        name="book-zip",
        summary="bidding in the order book among ZIP traders",
        env_id="lem/CDA-v0",
        seats=BOOK_SEATS,
        opponents=("zip",),
        test_opponents=("zip",),
        steps=60_000_000,
        episodes=200,
        top="patient",
        settings=BOOK_PPO,
    ),
    Task(
        name="book-unseen",
        summary="the same, among traders that it never met",
        env_id="lem/CDA-v0",
        seats=BOOK_SEATS,
        opponents=("zip", "zic", "aa"),
        test_opponents=("gdx", "patient"),
        steps=16_000_000,
        episodes=100,
        top="patient",
        settings=BOOK_PPO | {"slots": 240, "validations": 4, "population": ["zic", "aa", "self"]},
    ),
    Task(
        name="homes-nodal",
        summary="93 homes bid for their devices, under nodal prices",
        env_id="lem/FlexibleHomes-v0",
        options={"rule": "nodal"},
        steps=22_000_000,
        episodes=24,
        settings=HOMES_PPO
        | {"slots": 1488, "batch_size": 1024, "exploration": 0.2, "learning_rate": 1e-3}
        | {"validations": 6, "validation_episodes": 16},
        learners=COOPERATIVE,
    ),
    Task(
        name="homes-pool",
        summary="24 homes set their devices' power, in a pool",
        env_id="lem/FlexibleHomes-v0",
        options=POOL,
        steps=2_000_000,
        episodes=48,
        settings=POOL_PPO,
        learners=COOPERATIVE,
    ),
    Task(
        name="homes-limits",
        summary="the same, with a limit on the grid's violations",
        env_id="lem/FlexibleHomes-v0",
        options=POOL,
        steps=2_000_000,
        episodes=48,
        cost_limit=0.15,
        settings=POOL_PPO,
        # It aims below the limit, since a few days make most of the cost, and test days differ.
        learners={"ppo-lagrangian": {"cost_limit": 0.1, "cost_rate": 0.15}, **COOPERATIVE},
    ),
    Task(
        name="storage",
        summary="running a community's store",
        env_id="lem/CommunityStorage-v0",
        seats=("store_0",),
        opponents=("mpp",),
        test_opponents=("mpp",),
        steps=400_000,
        episodes=60,
        top="mpp",
        settings={"slots": 192, "copies": 4, "gamma": 0.99, "gae_lambda": 0.8, "exploration": 0.4}
        | {"learning_rate": 2e-3, "rollout": 4608, "batch_size": 512, "epochs": 6, "validations": 4},
    ),
    Task(
        name="microgrids",
        summary="pricing the ties between microgrids",
        env_id="lem/Transactive-v0",
        seats=("distribution_0",),
        opponents=("truthful",),
        test_opponents=("truthful",),
        steps=110_000,
        episodes=60,
        top="reference-ppo",
        settings={"slots": 64, "copies": 4, "gamma": 0.5, "exploration": 0.15, "learning_rate": 2e-3}
        | {"rollout": 1536, "batch_size": 384, "epochs": 6, "validations": 4, "validation_episodes": 32},
    ),
)

_BY_NAME = {each.name: each for each in sorted(TASKS, key=lambda each: each.version)}
_BY_ID = {each.id: each for each in TASKS}


def is_task(name: object) -> bool:
    """Whether `name` is a task's, with or without its version."""
    return isinstance(name, str) and (name in _BY_NAME or name in _BY_ID)


def task(name: str | Task) -> Task:
    """A task of the benchmark, from which a trainer gets its environment.

    Args:
        name: As in `"homes-nodal-v0"`. Without a version, it is the latest.

    Returns:
        The task. Its `vec_env`, `parallel_env`, `gym_env` and `batch_env` play training episodes only.

    Raises:
        InputError: If there is no such task. A changed copy of one is none, as it has no anchors.
    """
    if isinstance(name, Task) and name in TASKS:
        return name
    if isinstance(name, str) and is_task(name):
        return (_BY_NAME | _BY_ID)[name]
    raise unknown("task", f"a changed {name.id}" if isinstance(name, Task) else name, _BY_NAME)
