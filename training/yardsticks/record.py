"""A search's result, how it plays, and its file: plain JSON that names seats and actions."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from lem_gym._core.arrays import Floats, Floats32
from lem_gym._core.validation import Number, validated
from lem_gym.baselines.policy import Policy, market_of
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError
from lem_gym.markets.market import AnyMarket
from lem_gym.scenarios.user_files import at, read_text
from lem_gym.training import files
from lem_gym.training.yardsticks.rule import HOURS, ONE, Rule, RuleBatch, Signal

BEST_CONSTANT, BEST_CLOCK = NAMES = ("best-constant", "best-clock")
FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**28

Share = Annotated[float, Field(ge=0, le=1)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Term(_Record):
    """These seats add a `Signal` of the clock, times these weights, to their action."""

    signal: Literal["one", "wobble", "round"]
    low: Share = 0.0
    high: Share = 0.0
    seats: list[str]
    weights: list[list[Number]]
    """`[hour, action]`, with one row if they hold all day."""


class Yardstick(_Record):
    """The best rule found, and what it was searched for. It can be passed wherever a policy is taken."""

    name: str
    env_id: str
    options: dict[str, Any]
    """Those that differ from the id's defaults. Data stand as a digest of their content."""
    seats: list[str] = Field(min_length=1)
    against: str | None
    """The opponents' name. None is self-play."""
    against_key: str | None
    """What identifies the opponents' play for good, if anything does."""
    episodes: int = Field(ge=0)
    """How many the search played."""
    action_names: list[str]
    terms: list[Term]

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        actions = len(self.action_names)
        for term in self.terms:
            if not set(term.seats) <= set(self.seats):
                raise ValueError(f"A term names seats that the yardstick lacks: {term.seats}.")
            if len(term.weights) not in (1, HOURS) or any(len(row) != actions for row in term.weights):
                raise ValueError(f"A term's weights must be 1 or {HOURS} rows of {actions} numbers.")
        return self

    @property
    def constant(self) -> Floats:
        """`[seat, action]`: the action of `best-constant`; of `best-clock`, the mean of its `one` terms."""
        nothing = np.zeros((len(self.seats), 1, len(self.action_names)))
        by_hour = self._weights().get(ONE, nothing)
        return np.where(np.ptp(by_hour, axis=1) == 0, by_hour[:, 0], by_hour.mean(axis=1))

    def rule(self, market: AnyMarket) -> Rule:
        """The rule, by the places of this market's seats.

        Raises:
            InputError: If the market lacks one of the seats, or has other actions.
        """
        if tuple(self.action_names) != market.action_names:
            raise InputError(
                f"This {self.name} was searched on {self.env_id} for the actions {self.action_names}, "
                f"and this {market.env_id} has {list(market.action_names)}."
            )
        return Rule(tuple(seat_indices(market, self.seats).tolist()), self._weights())

    def policy(self, env: Any) -> Policy[AnyMarket]:
        """The policy, bound to a batch or a PettingZoo environment. Outside its seats it plays zero.

        Raises:
            InputError: If the market lacks one of the seats, or has other actions.
        """
        return _RulePolicy(env, self.rule(market_of(env)))

    def to_json(self) -> dict[str, Any]:
        """Plain values, for `from_json`."""
        return self.model_dump(exclude_defaults=True)

    @classmethod
    def from_json(cls, document: Any) -> Self:
        """The yardstick that gave this `document`.

        Raises:
            InputError: If it is not one.
        """
        return validated(cls, document)

    def __repr__(self) -> str:
        seats = ", ".join(self.seats) if len(self.seats) <= 3 else f"{len(self.seats)} seats"
        lineup = "in self-play" if self.against is None else f"among {self.against}"
        return f"<{self.name} of {self.env_id} for {seats} {lineup}, from {self.episodes:,} episodes>"

    __str__ = __repr__

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def _weights(self) -> dict[Signal, Floats]:
        row = {seat: place for place, seat in enumerate(self.seats)}
        terms: dict[Signal, Floats] = {}
        for term in self.terms:
            nothing = np.zeros((len(row), HOURS, len(self.action_names)))
            weights = terms.setdefault(Signal(term.signal, term.low, term.high), nothing)
            weights[[row[seat] for seat in term.seats]] += term.weights
        return terms


class _RulePolicy(Policy[AnyMarket]):
    ignores_observations = True

    def __init__(self, env: Any, rule: Rule) -> None:
        super().__init__(env)
        self._rules = RuleBatch(self.market, [rule])

    def _act(self, observation: Floats32) -> Floats:
        actions = np.zeros(self.market.action_shape)
        actions[self._rules.seats] = self._rules.shifts(observation).clip(-1, 1)
        return actions


def recorded_terms(rule: Rule, agents: tuple[str, ...]) -> list[Term]:
    """The terms of a rule that reads only the clock. Seats with the same weights share one."""
    terms = []
    for signal, weights in rule.terms.items():
        assert signal.kind != "feature"
        tables, table_of = np.unique(weights, axis=0, return_inverse=True)
        for place, table in enumerate(tables):
            if table.any():
                seats = [agents[seat] for seat in np.array(rule.seats)[table_of.ravel() == place]]
                rows = (table[:1] if (table == table[0]).all() else table).tolist()
                terms.append(
                    Term(signal=signal.kind, low=signal.low, high=signal.high, seats=seats, weights=rows)
                )
    return terms


def save(path: files.PathLike, found: Iterable[Yardstick]) -> None:
    """Write yardsticks to a JSON file, one to a line, for `load`.

    Raises:
        InputError: If the file cannot be written.
    """
    lines = ",\n".join(json.dumps(each.to_json()) for each in found)
    with at(path):
        files.write_text(path, f'{{"format_version": {FORMAT_VERSION}, "yardsticks": [\n{lines}\n]}}\n')


class _File(_Record):
    format_version: int
    yardsticks: list[Yardstick]


def read(path: files.PathLike) -> list[Yardstick]:
    """The yardsticks in a file that `save` wrote."""
    with at(path):
        text = read_text(Path(path), MAX_FILE_BYTES)
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"This is not JSON: {error}") from None
        files.check_nesting(document, "The file")
        version = document.get("format_version") if isinstance(document, dict) else None
        if version != FORMAT_VERSION:
            raise InputError(
                f"Its format version is {version!r}, and this lem-gym reads yardsticks of version "
                f"{FORMAT_VERSION}. If the file is newer, upgrade lem-gym."
            )
        return validated(_File, document).yardsticks
