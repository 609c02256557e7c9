"""What a market tells about each step to those who ask, such as a trace."""

from abc import ABC, abstractmethod
from typing import ClassVar

from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats
from lem_gym.markets.rewards import Outcome


class Listener(ABC):
    """While a market has a listener it is `itemised`. A listener must copy any array that it keeps."""

    wants_trades: ClassVar[bool] = False

    @abstractmethod
    def before_step(self) -> None:
        """Called when a step is asked for. If its actions are refused, `after_step` doesn't follow."""

    @abstractmethod
    def after_step(self, actions: ArrayLike, reward: Floats, outcome: Outcome) -> None:
        """`actions` are as they were given, unclipped, and `reward` is `[market, agent]`."""


class Listeners(tuple[Listener, ...]):
    """Those of one market. A copy of the market has none, so a look-ahead doesn't enter a trace."""

    def __reduce__(self) -> tuple[type["Listeners"], tuple[()]]:
        return Listeners, ()
