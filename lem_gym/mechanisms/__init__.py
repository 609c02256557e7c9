"""Clearing rules that need no environment: arrays in, a frozen result out.

Start with `auctions/` for limit orders, or with `curves.py`, `balance.py` and `two_step.py` for quadratic
curves. `closing.py` settles a negotiation that has run out of rounds. `consensus/`, `network/` and `ties/`
add a grid.
"""

from typing import TYPE_CHECKING

from lem_gym._core.lazy import on_first_use

if TYPE_CHECKING:
    from lem_gym.mechanisms.auctions.call_auction import clear_call
    from lem_gym.mechanisms.auctions.order_book import clear_continuous
    from lem_gym.mechanisms.consensus.clearing import clear_consensus
    from lem_gym.mechanisms.curves import Curves
    from lem_gym.mechanisms.network.clearing import clear_network
    from lem_gym.mechanisms.two_step import clear_two_step

# Imported on first use, so that an auction doesn't wait for the grid's solvers to load.
_MODULE_OF = {
    "clear_call": "auctions.call_auction",
    "clear_continuous": "auctions.order_book",
    "Curves": "curves",
    "clear_two_step": "two_step",
    "clear_consensus": "consensus.clearing",
    "clear_network": "network.clearing",
}

__all__ = ["Curves", "clear_call", "clear_consensus", "clear_continuous", "clear_network", "clear_two_step"]

__getattr__ = on_first_use(__name__, _MODULE_OF)
