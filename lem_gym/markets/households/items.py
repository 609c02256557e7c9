"""What each home did in a round, for a trace or a user's reward function."""

from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.markets.households.homes import TradingState, quote_all


def payments(homes: TradingState, *, bought_kwh: Floats, surplus: Floats) -> Floats:
    """`[market, home]`. A round's `surplus` is the energy's worth at the limit price, less its payment."""
    return bought_kwh * homes.limit_price - surplus


def trading_columns(
    homes: TradingState, *, actions: Floats, bought_kwh: Floats, payment: Floats
) -> dict[str, Any]:
    """`[market, home]` each, for a round whose period is still open. A price is NaN where there was none."""
    quote_price, quote_kwh = np.empty((2, *bought_kwh.shape))
    quote_all(homes, actions, quote_price, quote_kwh)
    return {
        "price": np.divide(payment, bought_kwh, out=np.full(payment.shape, np.nan), where=bought_kwh != 0),
        "quote_price": np.where(quote_kwh != 0, quote_price, np.nan),
        "limit_price": homes.limit_price.copy(),
        "position_kwh": homes.position.copy(),
    }
