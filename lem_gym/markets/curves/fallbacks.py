"""The ways in which a period can be settled by something other than its market's rule."""

from enum import IntFlag, auto

from lem_gym._core.arrays import Bools, Ints


class Fallback(IntFlag):
    """Flags, so that one integer holds all of a period's. A KPI counts the periods that had each."""

    UNCONVERGED = auto()
    """The rule did not reach a result, as when the rounds ran out."""
    WITHHOLDING_IGNORED = auto()
    """The offers could not meet the minimum trades or the voltage limits, so nothing was withheld."""
    POOLED = auto()
    """Two steps could not meet the minimum trades, so all areas were settled together."""
    OPEN_EXCHANGE = auto()
    """Those whom the paper invites to the exchange could not meet a minimum trade, so everyone took part."""
    REDISPATCHED = auto()
    """The protocol stopped outside the voltage limits, so the operator moved the dispatch."""
    PRICE_CAPPED = auto()
    """A local price was held at its cap."""
    UNSOLVED = auto()
    """The AC flow had no solution."""
    RELAXED_COUNTERFACTUAL = auto()
    """For a `marginal` reward, the market without some player could not meet the minimum trades."""

    def where(self, used: Bools) -> Ints:
        """This flag in the markets that `used` it, and 0 in the others.

        Give numpy only a flag's `value`: it drops a Ctrl-C that comes while it inspects an enum.
        """
        flags: Ints = self.value * used
        return flags

    @property
    def kpi(self) -> str:
        """The name of the KPI that counts this fallback."""
        return f"{self.name}_periods".lower()


IN_AREAS = Fallback.UNCONVERGED | Fallback.POOLED | Fallback.OPEN_EXCHANGE | Fallback.RELAXED_COUNTERFACTUAL
ON_A_FEEDER = (
    Fallback.UNCONVERGED
    | Fallback.REDISPATCHED
    | Fallback.PRICE_CAPPED
    | Fallback.UNSOLVED
    | Fallback.RELAXED_COUNTERFACTUAL
)


def kpi_names(fallbacks: Fallback) -> tuple[str, ...]:
    """A market's `fallback_kpis`."""
    return tuple(fallback.kpi for fallback in fallbacks)
