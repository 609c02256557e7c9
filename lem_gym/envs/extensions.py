"""Add a reward function, a pricing rule or a baseline from outside the package."""

from collections.abc import Callable, MutableMapping
from typing import Any

from lem_gym.envs.registry import EntryPoint, registration
from lem_gym.errors import InputError


def register_reward(name: str, function: Callable[[Any], Any]) -> None:
    """Offer `reward=name` in every market.

    Args:
        name: The new value of the option.
        function: From a step's `Outcome` to rewards `[market, agent]`.

    Raises:
        InputError: If the name is taken.
    """
    from lem_gym.markets.rewards import REWARDS

    _add(REWARDS, "reward", name, function)


def register_pricing(name: str, function: Callable[[Any], Any]) -> None:
    """Offer `pricing=name` in the call auction.

    Args:
        name: The new value of the option.
        function: From the cleared batch to payments `[market, order]` in money, positive if paid. The batch
            has `price`, `quantity` and `filled` `[market, order]`, and `clearing_price` `[market]`.

    Raises:
        InputError: If the name is taken.
    """
    from lem_gym.mechanisms.auctions.call_auction import PRICING_RULES

    _add(PRICING_RULES, "pricing rule", name, function)


def register_baseline(env_id: str, name: str, policy: EntryPoint) -> None:
    """Offer a policy under a name, wherever a baseline of one id is accepted.

    Args:
        env_id: A registered id, such as `"lem/CDA-v0"`.
        name: What users will call it.
        policy: A `Policy` subclass, or its `"module:attribute"`.

    Raises:
        InputError: If the id is unknown, or the name is taken.
    """
    _add(registration(env_id).baselines, f"baseline for {env_id}", name, policy)


def _add(table: MutableMapping[str, Any], kind: str, name: str, entry: Any) -> None:
    if name in table:  # replacing one would change results under a name that others rely on
        raise InputError(f"There is already a {kind} named {name!r}.")
    table[name] = entry
