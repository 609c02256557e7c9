"""From an id to a PettingZoo view, which is imported only then so that `import lem_gym` stays quick."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lem_gym.envs.multi_agent import AECMarketEnv, ParallelMarketEnv


def parallel_env(env_id: str, **options: Any) -> "ParallelMarketEnv":
    """One market as a PettingZoo parallel environment."""
    from lem_gym.envs.multi_agent import ParallelMarketEnv

    return ParallelMarketEnv(env_id, **options)


def aec_env(env_id: str, **options: Any) -> "AECMarketEnv":
    """One market as a PettingZoo AEC environment: it steps once every agent has acted."""
    from lem_gym.envs.multi_agent import AECMarketEnv

    return AECMarketEnv(env_id, **options)
