"""What `exploit` found, and how it is shown."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from lem_gym._core.arrays import Floats
from lem_gym._core.display import html_table, text_table
from lem_gym.training.judging.intervals import Interval, mean_interval
from lem_gym.training.judging.results import described

if TYPE_CHECKING:
    import pandas as pd

LOWER_BOUND = "The gain is a lower bound on exploitability: a better deviation may exist than the one found."
MOST_ROWS_SHOWN = 6


@dataclass(frozen=True, repr=False)
class Exploitability:
    """Money per seat and episode. Each seat deviates alone."""

    env_id: str
    policy: str
    method: str
    options: dict[str, Any]
    seed: int
    deviations: dict[str, str]
    """What each seat did."""
    reward: Floats
    """`[episode, seat]`, when following the policy."""
    gain: Floats
    """`[episode, seat]`."""
    most_exploitable: str = ""
    """The seat that gained most on training episodes, and so perhaps not the one that did on these."""
    screened: int = 0
    """How many seats it was chosen from."""

    @property
    def metrics(self) -> dict[str, Interval]:
        """`max_gain` is that of the most exploitable seat. The other two are means over the seats listed."""
        column = list(self.deviations).index(self.most_exploitable) if self.most_exploitable else 0
        return {
            "max_gain": mean_interval(self.gain[:, column]),
            "gain": mean_interval(self.gain.mean(axis=1)),
            "seat_reward": mean_interval(self.reward.mean(axis=1)),
        }

    def by_seat(self) -> list[dict[str, Any]]:
        """The rows of `table`."""
        return [
            {
                "seat": seat,
                "seat_reward": float(reward.mean()),
                **asdict(mean_interval(gain)),
                "deviation": what,
            }
            for (seat, what), reward, gain in zip(
                self.deviations.items(), self.reward.T, self.gain.T, strict=True
            )
        ]

    def table(self) -> "pd.DataFrame":
        """One row a seat: `mean`, `low` and `high` are its gain."""
        import pandas as pd

        return pd.DataFrame(self.by_seat())

    def to_json(self) -> dict[str, Any]:
        """What `lem-gym exploit --json` prints."""
        return {
            "env_id": self.env_id,
            "policy": self.policy,
            "method": self.method,
            "options": described(self.options),
            "episodes": len(self.gain),
            "seed": self.seed,
            "metrics": {name: asdict(value) for name, value in self.metrics.items()},
            "most_exploitable": self.most_exploitable,
            "screened": self.screened,
            "seats": self.by_seat(),
            "note": LOWER_BOUND,
        }

    def __repr__(self) -> str:
        return text_table(*self._summary())

    def _repr_html_(self) -> str:
        return html_table(*self._summary())

    def _summary(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        """A title, a header, rows and notes."""
        seats = sorted(self.by_seat(), key=lambda row: (row["seat"] != self.most_exploitable, -row["mean"]))
        rows = [
            [row["seat"], f"{row['seat_reward']:,.4g}", Interval(row["mean"], row["low"], row["high"]).text()]
            for row in seats[:MOST_ROWS_SHOWN]
        ]
        title = f"Exploitability of {self.policy} on {self.env_id}, {len(self.gain):,} episodes"
        found = f"max_gain is that of {seats[0]['seat']} ({seats[0]['deviation']})."
        notes = [found, LOWER_BOUND, "table() has every seat that was tried, with its deviation."]
        return title, ["seat", "reward", "gain (95% interval)"], rows, notes
