"""Players with quadratic curves, as the scenario format's kinds `two-step` and `consensus` have them."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from lem_gym._core.validation import Amount, Number
from lem_gym.errors import InputError
from lem_gym.scenarios.files.schema import Table
from lem_gym.scenarios.players import Players


class Player(Table):
    side: Literal["buyer", "seller"]
    linear: Number
    quadratic: Amount
    min_kw: Amount = 0.0
    max_kw: Amount

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.min_kw > self.max_kw:
            raise InputError(f"min_kw, {self.min_kw:g}, is above max_kw, {self.max_kw:g}.")
        return self


def curves_of(players: Sequence[Player], period_minutes: float) -> dict[str, Any]:
    """The fields of `Players`."""
    return {
        "side": np.array([1.0 if player.side == "buyer" else -1.0 for player in players]),
        "linear": np.array([player.linear for player in players]),
        "quadratic": np.array([player.quadratic for player in players]),
        "lower": np.array([player.min_kw for player in players]),
        "upper": np.array([player.max_kw for player in players]),
        "period_hours": period_minutes / 60,
    }


def players_document(players: Players, key: str, places: Sequence[object]) -> dict[str, Any]:
    """`places` has each player's value for `key`."""
    entries = [
        {
            "side": "buyer" if players.side[player] > 0 else "seller",
            "linear": players.linear[player],
            "quadratic": players.quadratic[player],
            "min_kw": players.lower[player],
            "max_kw": players.upper[player],
            key: place,
        }
        for player, place in enumerate(places)
    ]
    return {"period_minutes": 60.0 * players.period_hours, "players": entries}
