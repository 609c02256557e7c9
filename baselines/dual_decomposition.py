"""Answer each announced price as a price taker: (13) and (14) of two-step clearing, (18) of consensus."""

from typing import Any

from lem_gym._core.arrays import Floats, Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.curves.negotiation import NegotiationMarket


class DualDecomposition(Policy[NegotiationMarket[Any, Any]]):
    def _act(self, observation: Floats32) -> Floats:
        heard = self.market.announcement()
        return self.market.actions_for(heard.curves.answer(heard.price, heard.damping, heard.last_answer))
