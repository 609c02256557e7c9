"""The outcomes of a split batch's parts, as one outcome. A part whose markets have all ended has none."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.markets.rewards import Outcome, Trades

ARRAYS = [field.name for field in fields(Outcome) if field.name not in ("surplus", "columns", "trades")]


def joined_outcome(outcomes: Sequence[Outcome | None], rows: Sequence[slice], surplus: Floats) -> Outcome:
    """`rows` are each part's markets. The workers have joined the `surplus` already."""
    played = [(part, own) for part, own in zip(outcomes, rows, strict=True) if part is not None]
    first = played[0][0]
    joined: dict[str, Any] = {}
    for name in ARRAYS:
        pieces = [(piece, own) for part, own in played if (piece := getattr(part, name)) is not None]
        joined[name] = _joined(pieces, (len(surplus), *pieces[0][0].shape[1:]), float) if pieces else None
    if first.columns is not None:
        joined["columns"] = {
            name: _joined(
                [(part.columns[name], own) for part, own in played if part.columns],
                surplus.shape,
                np.asarray(column).dtype,
            )
            for name, column in first.columns.items()
        }
    trades = [
        part.trades._replace(market=part.trades.market + own.start) for part, own in played if part.trades
    ]
    if trades:
        joined["trades"] = Trades._make(np.concatenate(field) for field in zip(*trades, strict=True))
    return Outcome(surplus=surplus, **joined)


def _joined(pieces: Sequence[tuple[Any, slice]], shape: tuple[int, ...], kind: Any) -> Any:
    whole = np.zeros(shape, dtype=kind)
    for piece, rows in pieces:
        whole[rows] = piece
    return whole
