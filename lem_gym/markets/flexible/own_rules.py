"""A user's own market rule: its registration, and the checks on what it returns."""

import numpy as np

from lem_gym._core.arrays import Floats, numbers
from lem_gym.errors import InputError
from lem_gym.mechanisms.community.rules import BUILT_IN_RULES, RULES, Bids, Clearing, Rule

ROUNDING_KWH = 1e-6


def register_rule(name: str, rule: Rule) -> None:
    """Offer `rule=name` in `lem/FlexibleHomes-v0`.

    Args:
        name: The new value of the option.
        rule: From one period's `Bids` to its `Clearing`, for a batch of markets.

    Raises:
        InputError: If the name is taken, or the rule is not a function.
    """
    if name in RULES:  # replacing one would change results under a name that others rely on
        raise InputError(f"There is already a rule named {name!r}.")
    if not callable(rule):
        raise InputError(f"A rule must be a function from Bids to a Clearing, not {type(rule).__name__}.")
    RULES[name] = rule


def clear(name: str, bids: Bids) -> Clearing:
    """By the rule of this name. One from outside can neither make energy nor break an owner's needs."""
    if name in BUILT_IN_RULES:
        return RULES[name](bids)
    curves = type(bids.curves)._make(array.copy() for array in bids.curves)
    given = RULES[name](bids._replace(curves=curves, retail=bids.retail.copy(), feed_in=bids.feed_in.copy()))
    if not isinstance(given, Clearing):
        raise InputError(f"The rule {name!r} must return a Clearing, not {type(given).__name__}.")

    def checked(field: str) -> Floats:
        array = numbers(f"The {field} of the rule {name!r}", getattr(given, field))
        if array.shape != bids.curves.fixed.shape or not np.isfinite(array).all():
            raise InputError(
                f"The {field} of the rule {name!r} must be finite, and of shape {bids.curves.fixed.shape} "
                f"(market, home). Its shape is {array.shape}."
            )
        return array

    energy, payment, price = checked("energy_kwh"), checked("payment"), checked("price")
    local = None if given.local_kwh is None else checked("local_kwh")
    least, most = (bids.curves.at(np.full(len(energy), price)) for price in (np.inf, -np.inf))
    for market, home in np.argwhere((energy < least - ROUNDING_KWH) | (energy > most + ROUNDING_KWH)):
        raise InputError(
            f"The rule {name!r} gives home {home} {energy[market, home]:.4g} kWh, but its curve runs from "
            f"{least[market, home]:.4g} to {most[market, home]:.4g}."
        )
    if local is not None and np.abs(local.sum(axis=1)).max() > ROUNDING_KWH:
        raise InputError(f"The local_kwh of the rule {name!r} must add up to zero in each market.")
    converged = None if given.converged is None else np.asarray(given.converged, dtype=bool)
    if converged is not None and converged.shape != bids.retail.shape:
        raise InputError(f"The converged of the rule {name!r} must have one value for each market.")
    return Clearing(energy, payment, price, local, converged)
