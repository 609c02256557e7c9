"""Markets in which a step is one round: each player answers an announced price with a quantity."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.markets.curves.market import MAX_PERIODS, CurveMarket, CurveOptions, Place
from lem_gym.markets.hints import LearningHints
from lem_gym.mechanisms.balance import Pools, share
from lem_gym.mechanisms.closing import AnswerLog, ClosingBids
from lem_gym.mechanisms.curves import NetCurves


class NegotiationOptions(CurveOptions):
    periods: int = Field(1, ge=1, le=MAX_PERIODS, description="trading periods in an episode")
    answer: Literal["relative", "absolute"] = Field(
        "relative",
        description="an action of 0 is the price taker's quantity (relative) or mid-range (absolute)",
    )
    imbalance_penalty: float = Field(
        0.1,
        ge=0,
        le=100,
        description="fee on a kWh of imbalance at the round limit, as a share of the mean linear coefficient",
    )


Options = TypeVar("Options", bound=NegotiationOptions)


@dataclass(frozen=True, slots=True)
class Announcement:
    """All that a rule-based player may use. Arrays are `[market, agent]`; seat i may read only column i."""

    curves: NetCurves
    """Over the net demand that is being negotiated now."""
    price: Floats
    damping: Floats
    """How much the price rises for each kW by which the answer exceeds the last one."""
    last_answer: Floats
    mismatch: Floats
    """Excess demand for each player, as last announced or estimated."""
    step: Floats
    """How much the next price will rise for each kW of `mismatch`; 0 where no coordinator says."""


class NegotiationMarket(CurveMarket[Options, Place]):
    def __init__(
        self, options: Options, num_markets: int, venue: Place, *, rounds: int, features: tuple[str, ...]
    ) -> None:
        shared = ("price", "margin", "wanted", "last_answer", "mismatch")
        super().__init__(
            options,
            num_markets,
            venue,
            features=(*shared, *features),
            action_names=("quantity",),
            steps_per_period=rounds,
        )
        self._last_fee = np.zeros((num_markets, self.num_agents))
        """Money an hour: the part of the last period's payment that was not for energy."""

    @abstractmethod
    def announcement(self) -> Announcement:
        """The round that is waiting for answers."""

    @abstractmethod
    def _round_features(self) -> dict[str, Floats]: ...

    def actions_for(self, demand: Floats) -> Floats:
        """The actions that answer this round with these net demands `[market, agent]`."""
        heard = self.announcement()
        curves, neutral = heard.curves, self._neutral(heard)
        above, below = (
            share(demand - neutral, curves.most - neutral),
            share(neutral - demand, neutral - curves.least),
        )
        return (self.side * (above - below))[:, :, None]

    def _answers(self, actions: Floats) -> Floats:
        """Net demands. An action of -1 is the player's least quantity and +1 its most, buyer or seller."""
        heard, towards = self.announcement(), self.side * actions[:, :, 0]
        curves, neutral = heard.curves, self._neutral(heard)
        reach = np.where(towards > 0, curves.most - neutral, neutral - curves.least)
        return curves.within(neutral + towards * reach)

    def _neutral(self, heard: Announcement) -> Floats:
        if self.options.answer == "absolute":
            return (heard.curves.least + heard.curves.most) / 2
        return heard.curves.answer(heard.price, heard.damping, heard.last_answer)

    def _fee(self, asked: Floats, delivered: Floats, agreed: Bools) -> Floats:
        """Money an hour, for what a player asked for in the last round and did not get."""
        cut = np.maximum(np.abs(asked) - np.abs(delivered), 0.0)
        fee: Floats = self.options.imbalance_penalty * self.venue.price_scale * cut * ~agreed
        return fee

    def _new_log(self, readings: int) -> AnswerLog:
        """For a version that has a closing auction."""
        return AnswerLog(
            (self.num_markets, self.num_agents),
            price_scale=self.venue.price_scale,
            power_scale=self.venue.power_scale,
            readings=readings,
        )

    def _closing_fee(self, bids: ClosingBids, price: Floats, delivered: Floats, pools: Pools) -> Floats:
        """Money an hour: a player's part of the penalty, and any gain from `price` that it may not keep."""
        penalty = self.options.imbalance_penalty * self.venue.price_scale * bids.blame(pools)
        return penalty + (bids.price_paid(price, self.side) - price) * delivered

    def _opening_columns(self, actions: Floats) -> dict[str, Floats]:
        return {"announced_price": self.announcement().price.copy(), "answer_kw": self._answers(actions)}

    def _columns(self, opening: dict[str, Floats], settled: Bools) -> dict[str, Floats]:
        closed = settled[:, None]
        return super()._columns(opening, settled) | {
            "price": np.where(closed, self.last_price, opening["announced_price"]),
            "fee": self.period_hours * self._last_fee * closed,
        }

    def _hints(self, plain: LearningHints) -> LearningHints:
        curves = self.announcement().curves
        return super()._hints(plain._replace(decides=plain.decides & (curves.most > curves.least)))

    def _observe(self) -> Floats32:
        heard, price, power = self.announcement(), self.venue.price_scale, self.venue.power_scale
        curves = heard.curves
        wanted = curves.answer(heard.price, heard.damping, heard.last_answer)
        span = curves.most - curves.least
        return self._observation(
            {
                "price": heard.price / price - 1,
                "margin": self.side * (curves.marginal_value(heard.last_answer) - heard.price) / price,
                "wanted": self.side * (2 * share(wanted - curves.least, span) - 1),
                "last_answer": np.abs(heard.last_answer) / power,
                "mismatch": heard.mismatch / power,
                **self._round_features(),
            }
        )
