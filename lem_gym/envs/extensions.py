"""Add a reward function, a pricing rule or a baseline from outside the package.

A name that was added here can be registered again, as when a notebook's cell is run twice.
"""

from collections.abc import Callable, MutableMapping
from typing import Any

from lem_gym.envs.registry import EntryPoint, registration, warn_if_taken_over
from lem_gym.errors import InputError

_ADDED: set[tuple[str, str]] = set()
"""The kind and name of each addition."""


def register_reward(name: str, function: Callable[[Any], Any]) -> None:
    """Offer `reward=name` in every market.

    Args:
        name: The new value of the option.
        function: From a step's `Outcome` to rewards `[market, agent]`. The outcome has each agent's
            `surplus`, `energy_kwh`, `payment` and `cost`, and the market's `welfare`.

    Raises:
        InputError: If the name is a bundled one.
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
        InputError: If the name is a bundled one.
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
        InputError: If the id is unknown, or the name is one that came with the id.
    """
    _add(registration(env_id).baselines, f"baseline for {env_id}", name, policy)


def _add(table: MutableMapping[str, Any], kind: str, name: str, entry: Any) -> None:
    if (kind, name) in _ADDED and name in table:
        warn_if_taken_over(f"The {kind} {name!r}", table[name], entry)
    elif name in table:  # replacing one would change results under a name that others rely on
        raise InputError(f"There is already a {kind} named {name!r}, which can't be replaced.")
    table[name] = entry
    _ADDED.add((kind, name))
