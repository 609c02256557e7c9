"""Sellers and buyers with quadratic curves: what the two-step and the consensus scenarios share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, finite_vector, numbers
from lem_gym.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Players:
    """Each array has a value for each player; one number stands for all.

    A player that trades q kW gains `side * linear * q - quadratic * q**2` an hour before payment.
    """

    seller_name: ClassVar[str] = "producer"
    max_players: ClassVar[int] = 100_000

    side: Floats
    """+1 for a buyer, -1 for a seller."""
    linear: Floats
    """Money per kWh."""
    quadratic: Floats
    lower: Floats
    """kW that the player must trade."""
    upper: Floats
    period_hours: float = 1.0

    def __post_init__(self) -> None:
        side = finite_vector("side", self.side)
        if not 2 <= len(side) <= self.max_players:
            raise InputError(
                f"A market has from 2 to a limit of {self.max_players:,} players, not {len(side):,}."
            )
        if (np.abs(side) != 1).any():
            raise InputError(f"side[{np.argmax(np.abs(side) != 1)}] must be +1 (a buyer) or -1 (a seller).")
        for name in ("side", "linear", "quadratic", "lower", "upper"):
            object.__setattr__(self, name, self._each(name, getattr(self, name), len(side)))
        if not (isinstance(self.period_hours, int | float) and 0 < self.period_hours <= 24):
            raise InputError(f"period_hours must be above 0 and at most 24, not {self.period_hours!r}.")
        faults = {
            "a negative quadratic coefficient": self.quadratic < 0,
            "a negative lower bound": self.lower < 0,
            "an upper bound below its lower bound": self.upper < self.lower,
            "a value beyond 1e9": np.abs([self.linear, self.quadratic, self.upper]).max(axis=0) > 1e9,
        }
        for fault, found in faults.items():
            if found.any():
                raise InputError(f"{self.agents[np.argmax(found)]} has {fault}.")
        for name, long in (("buyers", side > 0), ("sellers", side < 0)):
            must, can = self.lower[long].sum(), self.upper[~long].sum()
            if must > can * (1 + 1e-12):
                raise InputError(
                    f"The bounds cannot balance: the {name}' minimum is {must:g} kW, and the other side's "
                    f"maximum is {can:g} kW."
                )

    @property
    def agents(self) -> list[str]:
        """Sellers and buyers are each numbered from 0, in the order given."""
        buys = self.side > 0
        number = np.where(buys, np.cumsum(buys), np.cumsum(~buys)) - 1
        return [f"{'consumer' if b else self.seller_name}_{n}" for b, n in zip(buys, number, strict=True)]

    @staticmethod
    def _each(name: str, values: ArrayLike, count: int) -> Floats:
        given = numbers(name, values)
        checked = finite_vector(name, np.broadcast_to(given, count) if given.ndim == 0 else given, count)
        checked.setflags(write=False)
        return checked
