"""Exchange ADMM, the proximal form of dual decomposition."""

from typing import Any

from lem_gym._core.arrays import Floats, Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.curves.negotiation import NegotiationMarket


class ExchangeAdmm(Policy[NegotiationMarket[Any, Any]]):
    """Answer the price, but stay near the last answer less one's share of the mismatch.

    The penalty is the coordinator's announced step, which makes its price update ADMM's dual update.
    """

    def _act(self, observation: Floats32) -> Floats:
        heard = self.market.announcement()
        balancing = heard.last_answer - heard.mismatch
        return self.market.actions_for(heard.curves.answer(heard.price, heard.step, balancing))
