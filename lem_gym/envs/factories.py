"""From an id to a PettingZoo view, which is imported only then so that `import lem_gym` stays quick."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lem_gym.envs.multi_agent import AECMarketEnv, ParallelMarketEnv


def parallel_env(env_id: str, **options: Any) -> "ParallelMarketEnv":
    """One market as a PettingZoo parallel environment.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        **options: The market's options, `render_mode`, and `final_kpis=True` for all KPIs in an episode's
            last infos.

    Returns:
        An environment whose `reset` and `step` use dicts by agent. It also has `kpis()`.

    Raises:
        InputError: If the id or an option is unknown, or an option's value is impossible.
    """
    from lem_gym.envs.multi_agent import ParallelMarketEnv

    return ParallelMarketEnv(env_id, **options)


def aec_env(env_id: str, **options: Any) -> "AECMarketEnv":
    """One market as a PettingZoo AEC environment: it steps once every agent has acted.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        **options: The market's options, `render_mode` and `final_kpis`, as for `parallel_env`.

    Returns:
        An environment that is played with `agent_iter`. It also has `kpis()`.

    Raises:
        InputError: If the id or an option is unknown, or an option's value is impossible.
    """
    from lem_gym.envs.multi_agent import AECMarketEnv

    return AECMarketEnv(env_id, **options)
