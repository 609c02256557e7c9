"""Quadratic cost and utility curves: what a participant wants at a price, and what that is worth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Ints, finite_vector, numbers
from lem_gym.errors import InputError

MAX_PARTICIPANTS = 1_000_000
LARGEST = 1e12
"""Beyond this, a coefficient or a bound leaves too few digits for the others."""
ROUNDING = 1e-12
LEAST_CURVATURE = 1e-200
"""Stands in for that of a linear curve, so that dividing by it gives a bound and not NaN."""


class NetCurves(NamedTuple):
    """Curves over net demand x, which is negative for a seller. Each array is `[market, agent]`.

    Buyers and sellers then share one form: welfare is `linear * x - quadratic * x**2`, for x from `least`
    to `most`.
    """

    linear: Floats
    quadratic: Floats
    least: Floats
    most: Floats

    @classmethod
    def zeros(cls, shape: tuple[int, int]) -> "NetCurves":
        return cls._make(np.zeros((len(cls._fields), *shape)))

    def of(self, markets: Ints | Bools | slice) -> "NetCurves":
        return NetCurves(*(field[markets] for field in self))

    def put(self, markets: Ints | Bools, curves: "NetCurves") -> None:
        for field, values in zip(self, curves, strict=True):
            field[markets] = values

    def welfare(self, demand: Floats) -> Floats:
        return (self.linear - self.quadratic * demand) * demand

    def marginal_value(self, demand: Floats) -> Floats:
        return self.linear - 2 * self.quadratic * demand

    def within(self, demand: Floats) -> Floats:
        return np.minimum(np.maximum(demand, self.least), self.most)

    def answer(self, price: Floats, damping: Floats | float = 0.0, anchor: Floats | float = 0.0) -> Floats:
        """The x that maximises `welfare(x) - price * x - damping / 2 * (x - anchor)**2`."""
        curvature = np.maximum(2 * self.quadratic + damping, LEAST_CURVATURE)
        return self.within((self.linear - price + damping * anchor) / curvature)

    def without(self, agent: int) -> "NetCurves":
        least, most = self.least.copy(), self.most.copy()
        least[:, agent] = most[:, agent] = 0.0
        return self._replace(least=least, most=most)

    def without_minimums(self) -> "NetCurves":
        return self._replace(least=np.minimum(self.least, 0.0), most=np.maximum(self.most, 0.0))

    def capped(self, size: Floats | float) -> "NetCurves":
        """With no bound further from zero than `size`."""
        return self._replace(least=self.least.clip(-size, size), most=self.most.clip(-size, size))

    def largest_trade(self) -> Floats:
        return np.maximum(-self.least, self.most)

    def can_balance(self) -> Bools:
        """`[market]`: whether any quantities within the bounds add up to zero."""
        slack = ROUNDING * (np.abs(self.least) + np.abs(self.most)).sum(axis=1)
        possible: Bools = (self.least.sum(axis=1) <= slack) & (self.most.sum(axis=1) >= -slack)
        return possible


def net_curves(side: Floats, linear: Floats, quadratic: Floats, lower: Floats, upper: Floats) -> NetCurves:
    """From curves over quantities q >= 0, which are `[market, agent]` or, for one market, `[agent]`."""
    least, most = np.where(side > 0, lower, -upper), np.where(side > 0, upper, -lower)
    return NetCurves(*(np.array(field, ndmin=2) for field in (linear, quadratic, least, most)))


@dataclass(frozen=True, init=False, eq=False)
class Curves:
    """The participants of a market. Each field has a value for each of them, or is one number for all.

    A participant that trades q kW has the welfare `side * linear * q - quadratic * q**2` an hour, before
    payment.

    Args:
        side: +1 for a buyer, and -1 for a seller.
        linear: Money per kWh.
        quadratic: Not negative.
        lower: The kW that it must trade, not negative.
        upper: The kW that it can trade.

    Raises:
        InputError: If a length or a value is impossible.
    """

    side: Floats
    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats

    def __init__(
        self, side: ArrayLike, linear: ArrayLike, quadratic: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        count = len(finite_vector("side", side))
        if not 1 <= count <= MAX_PARTICIPANTS:
            raise InputError(
                f"Curves hold from 1 to a limit of {MAX_PARTICIPANTS:,} participants, not {count:,}."
            )
        given = {"side": side, "linear": linear, "quadratic": quadratic, "lower": lower, "upper": upper}
        for name, values in given.items():
            array = numbers(name, values)
            array = finite_vector(name, array if array.ndim else np.full(count, array), count)
            array.flags.writeable = False
            object.__setattr__(self, name, array)
            self._require(name, np.abs(array) <= LARGEST, f"its size must not exceed {LARGEST:g}")
        self._require("side", np.abs(self.side) == 1, "it must be +1 (a buyer) or -1 (a seller)")
        self._require("quadratic", self.quadratic >= 0, "it must not be negative")
        self._require("lower", self.lower >= 0, "it must not be negative, for a seller either")
        self._require("upper", self.upper >= self.lower, "it must not be less than lower")

    def __len__(self) -> int:
        return len(self.side)

    def welfare(self, quantity: ArrayLike) -> Floats:
        """Each participant's utility, or its cost negated, at its `quantity` in kW."""
        traded = finite_vector("quantity", quantity, len(self))
        return (self.side * self.linear - self.quadratic * traded) * traded

    def _require(self, name: str, holds: Bools, rule: str) -> None:
        if not holds.all():
            first = int(np.argmin(holds))
            raise InputError(f"{name}[{first}] is {getattr(self, name)[first]:g}; {rule}.")


def one_market(curves: Curves) -> NetCurves:
    """A user's curves as a batch of one, if their bounds can balance."""
    if not isinstance(curves, Curves):
        raise InputError(f"curves must be a Curves, not {type(curves).__name__}.")
    net = net_curves(curves.side, curves.linear, curves.quadratic, curves.lower, curves.upper)
    if not net.can_balance()[0]:
        long = curves.side == (1 if net.least.sum() > 0 else -1)
        must, can = ("buyers", "sellers") if net.least.sum() > 0 else ("sellers", "buyers")
        raise InputError(
            f"The bounds cannot balance: {must} must trade at least {curves.lower[long].sum():g}, and "
            f"{can} can trade at most {curves.upper[~long].sum():g}."
        )
    return net
