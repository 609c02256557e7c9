"""From any form of policy to one that plays some seats of a batch.

A baseline's name is looked up here. Saved runs, mixtures and the rest belong to the layer above, which is
therefore named as an entry point, as the baselines themselves are.
"""

import inspect
import pkgutil
from typing import Any, cast

from lem_gym._core.arrays import Ints
from lem_gym.envs.episode import BatchPolicy
from lem_gym.envs.registry import baseline, registration
from lem_gym.errors import InputError
from lem_gym.markets.market import AnyMarket

POLICIES = "lem_gym.training.policies"
MARKET_ARGUMENTS = ("market", "env", "batch")


def bound_policy(policy: Any, market: AnyMarket, seats: Ints, against: Any = None) -> BatchPolicy:
    """`policy` in `seats`; None is the default baseline. A yardstick is searched for `against`."""
    bound: BatchPolicy
    if policy is None or (isinstance(policy, str) and policy in registration(market.env_id).baselines):
        bound = baseline(market, policy)
    else:
        bound = pkgutil.resolve_name(f"{POLICIES}:bound_policy")(policy, market, seats, against)
    return bound


def named_policy(policy: Any, env_id: str) -> Any:
    """`policy` as a `Player`, which has a name and knows its parts."""
    return pkgutil.resolve_name(f"{POLICIES}:player")(env_id, policy)


def made_by_factory(opponents: Any, market: AnyMarket) -> BatchPolicy | None:
    """The policy that `opponents` makes, if it is a function from a market to a policy; or else None.

    A function of an observation looks the same. The name of the argument tells them apart as a rule. Failing
    that, the function is given the market, and it is a factory if it returns something to call.
    """
    if not callable(opponents) or hasattr(opponents, "predict"):
        return None
    if isinstance(opponents, type) and hasattr(opponents, "ignores_observations"):  # a subclass of Policy
        return cast(BatchPolicy, market.bind(opponents))
    argument = _first_argument(opponents)
    if argument.startswith("obs"):
        return None
    try:
        made = opponents(market)
    except Exception as error:
        if argument in MARKET_ARGUMENTS or isinstance(error, InputError):
            raise
        return None
    return made if callable(made) else None


def _first_argument(function: Any) -> str:
    try:
        return next(iter(inspect.signature(function).parameters), "")
    except (TypeError, ValueError):  # compiled code
        return ""
