"""Listen to a market, and turn each step into a row for each agent."""

import atexit
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from lem_gym._core.arrays import Floats, Ints
from lem_gym.envs.opponents import named_policy
from lem_gym.envs.seats import MADE_BY_FUNCTION, LearnerView
from lem_gym.envs.trace.tables import FileTable, MemoryTable, Table, checked_path, trades_path
from lem_gym.envs.view import market_of, seated_view
from lem_gym.errors import EpisodeError, InputError
from lem_gym.markets.listener import Listener
from lem_gym.markets.market import AnyMarket
from lem_gym.markets.rewards import Outcome, Trades

BLOCK_ROWS = 400_000
"""Rows are gathered up to about this many, and then passed on. That bounds the memory of a trace on file."""
UNNUMBERED = -1
LEARNER = "learner"
"""The policy's name for the seats whose actions come from the caller."""


class Cast(Protocol):
    """Who plays each seat."""

    def names(self) -> list[str]:
        """Of the policies."""

    def who_plays(self, market: AnyMarket) -> Ints:
        """`[market, agent]`: places among `names`, for the episodes now playing."""


class Trace(Listener):
    """A recording of one environment's steps, which `record_trace` starts. Close it when it is complete."""

    wants_trades = True

    def __init__(self, file: str | os.PathLike[str] | None = None, *, observations: bool = False) -> None:
        self.file = None if file is None else checked_path(file)
        self._rows: Table = MemoryTable() if self.file is None else FileTable(self.file)
        self._trades: Table = MemoryTable() if self.file is None else FileTable(trades_path(self.file))
        self._with_observations = observations
        self._market: AnyMarket | None = None
        """The one that is being recorded."""
        self._cast: Cast | None = None
        self._block = _Block(markets=0, agents=0, horizon=1)

    def follow(self, market: AnyMarket, cast: Cast, first_episode: int = 0) -> None:
        """Record `market` from now on. Its episodes are numbered as they start, from `first_episode`."""
        self.pause()
        if self._block.markets != market.num_markets:
            self._block = _Block(market.num_markets, market.num_agents, market.horizon)
        self._market, self._cast, self._next_episode = market, cast, first_episode
        self._episode = np.full(market.num_markets, UNNUMBERED)
        market.listen(self)

    def pause(self) -> None:
        """Stop recording, until the next `follow`."""
        if self._market is not None:
            self._market.listen(self, on=False)
            self._pass_on()
        self._market = self._cast = None

    def close(self, *, keep: bool = True) -> None:
        """Stop recording, and complete the file. If not `keep`, an older file stays as it was."""
        atexit.unregister(self.close)
        try:
            self.pause()
        finally:
            self._block = _Block(markets=0, agents=0, horizon=1)
            self._rows.close(keep=keep)
            self._trades.close(keep=keep)

    def table(self) -> pd.DataFrame:
        """A row for each episode, step and agent so far. docs/guide/evaluation.md lists the columns.

        Raises:
            EpisodeError: If no step has been recorded, or the trace goes to a file that is still open.
        """
        self._pass_on()
        frame = self._rows.frame()
        if frame is None:
            raise EpisodeError("No step has been recorded.")
        return frame

    def trades(self) -> pd.DataFrame | None:
        """A row for each trade so far, with both parties; None if the market doesn't match pairs."""
        self._pass_on()
        return self._trades.frame()

    def files(self) -> list[Path]:
        """Those that a closed trace has written: its rows, and the trades if there are any."""
        tables = self._rows, self._trades
        return [table.path for table in tables if isinstance(table, FileTable) and table.is_whole]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def before_step(self) -> None:
        assert self._market is not None
        market = self._market
        self._live, self._step = ~market.done, market.steps.copy()
        self._seen = market.observe() if self._with_observations and market.clock else None

    def after_step(self, actions: ArrayLike, reward: Floats, outcome: Outcome) -> None:
        assert self._market is not None
        assert self._cast is not None
        starting = self._live & ((self._step == 0) | (self._episode == UNNUMBERED))
        if starting.any():
            self._episode[starting] = self._next_episode + np.arange(starting.sum())
            self._next_episode += int(starting.sum())
            self._policy = self._cast.who_plays(self._market).astype(np.int32)
        self._block.add(self._live, self._columns(self._market, actions, reward, outcome))
        if outcome.trades is not None:
            self._block.trades.append(self._trade_columns(outcome.trades))
        if self._block.is_full:
            self._pass_on()

    def _columns(
        self, market: AnyMarket, actions: ArrayLike, reward: Floats, outcome: Outcome
    ) -> dict[str, ArrayLike]:
        """One step. Each column broadcasts to `[market, agent]`."""
        columns: dict[str, ArrayLike] = {
            "episode": self._episode[:, None],
            "step": self._step[:, None],
            "agent": np.arange(market.num_agents, dtype=np.int32),
            "policy": self._policy,
            "reward": reward,
            "cost": market.cost,
        }
        for name, values in (("energy_kwh", outcome.energy_kwh), ("payment", outcome.payment)):
            columns[name] = np.nan if values is None else values
        played = np.clip(np.asarray(actions, dtype=np.float64), -1.0, 1.0)
        for place, name in enumerate(market.action_names):
            columns[f"action_{name}"] = played[:, :, place]
        own = dict(outcome.columns or {})
        if (calendar := market.day_calendar()) is not None:
            columns["day"] = day = np.asarray(own.pop("day", market.playing_day()[:, None]), dtype=np.int64)
            if calendar.dates is not None:
                columns["date"] = calendar.dates[day].astype("datetime64[ms]")
        for name in own.keys() & columns.keys():
            raise InputError(f"{market.env_id} can't have a column {name!r}: every trace has that already.")
        columns |= own
        if self._seen is not None:
            for place, name in enumerate(market.observation_names):
                columns[f"observed_{name}"] = self._seen[:, :, place]
        return columns

    def _trade_columns(self, trades: Trades) -> dict[str, NDArray[Any]]:
        return {
            "episode": self._episode[trades.market],
            "step": self._step[trades.market],
            "buyer": trades.buyer.astype(np.int32),
            "seller": trades.seller.astype(np.int32),
            "energy_kwh": trades.energy_kwh.copy(),
            "price": trades.price.copy(),
        }

    def _pass_on(self) -> None:
        if self._market is None or self._cast is None or not self._block.steps:
            return
        agents = self._market.agents
        rows, trades = self._block.emptied()
        self._rows.add(_with_names(rows, agent=agents, policy=self._cast.names()))
        if trades:
            self._trades.add(_with_names(trades, buyer=agents, seller=agents))


class _Block:
    """Some steps of a batch, each column as `[market, step, agent]`. Its arrays are used again and again."""

    def __init__(self, markets: int, agents: int, horizon: int) -> None:
        capacity = max(1, BLOCK_ROWS // max(1, markets * agents))
        if capacity > horizon:
            capacity -= capacity % horizon  # whole episodes, where they fit
        self.markets, self._shape = markets, (markets, capacity, agents)
        self._columns: dict[str, NDArray[Any]] = {}
        self._live = np.zeros(self._shape[:2], dtype=bool)
        self.steps = 0
        self.trades: list[dict[str, NDArray[Any]]] = []

    @property
    def is_full(self) -> bool:
        return self.steps == self._shape[1]

    def add(self, live: NDArray[np.bool_], columns: dict[str, ArrayLike]) -> None:
        if not self._columns:
            self._columns = {
                name: np.empty(self._shape, np.asarray(values).dtype) for name, values in columns.items()
            }
        if changed := columns.keys() ^ self._columns.keys():
            raise InputError(
                f"A trace needs the same columns at each step, and {min(changed)} comes and goes."
            )
        for name, values in columns.items():
            try:
                np.copyto(self._columns[name][:, self.steps], values)
            except (TypeError, ValueError) as error:
                raise InputError(f"The column {name} doesn't fit [market, agent]: {error}") from None
        self._live[:, self.steps] = live
        self.steps += 1

    def emptied(self) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
        """The rows of the markets that were playing, and their trades."""
        steps, by_step = self.steps, self.trades
        self.steps, self.trades = 0, []
        live = self._live[:, :steps]
        kept = slice(None) if live.all() else live
        rows = {name: values[:, :steps][kept].reshape(-1) for name, values in self._columns.items()}
        names = by_step[0] if by_step else ()
        return rows, {name: np.concatenate([step[name] for step in by_step]) for name in names}


def _with_names(columns: dict[str, NDArray[Any]], **names: Sequence[str]) -> pa.Table:
    """The columns as a table, in which those among `names` hold the names and not their places."""
    named = {}
    for column, choices in names.items():
        distinct = list(dict.fromkeys(choices))  # a policy may play on both sides
        places = columns[column]
        if len(distinct) < len(choices):
            places = np.array([distinct.index(name) for name in choices], dtype=np.int32)[places]
        named[column] = pa.DictionaryArray.from_arrays(places, distinct)
    table = pa.table({**columns, **named})
    # A missing number is NaN. Columns that can't be null are written in half the time.
    return table.cast(pa.schema([field.with_nullable(False) for field in table.schema]))


def record_trace(
    env: Any, file: str | os.PathLike[str] | None = None, *, observations: bool = False
) -> Trace:
    """Start to record every agent's steps in a live environment. Recording changes nothing in the game.

    Args:
        env: A batch or any view of one, wrapped or not.
        file: A `.parquet` or `.csv` file to stream the rows to, so that memory stays flat. It appears when
            the trace is closed. By default, the rows are kept in memory.
        observations: Whether to add what each agent saw before it acted, as columns `observed_<feature>`.

    Returns:
        The recording, with `table()` and `trades()`. Use it in a `with` statement, or call its `close()`.

    Raises:
        InputError: If `env` is not a lem-gym environment, or the file can't be written.
    """
    trace = Trace(file, observations=observations)
    trace.follow(market_of(env), _LiveCast(env))
    if file is not None:
        atexit.register(trace.close)  # so that a script that forgets to close it loses nothing
    return trace


class _LiveCast:
    """The caller, and the opponents of a view that has some."""

    def __init__(self, env: Any) -> None:
        view = seated_view(env)
        self._seats = (
            view.seats if isinstance(view, LearnerView) and view.seats.opponents is not None else None
        )
        self._others = None
        if self._seats is not None and self._seats.opponents != MADE_BY_FUNCTION:
            self._others = named_policy(self._seats.opponents, self._seats.market.env_id)

    def names(self) -> list[str]:
        if self._others is not None:
            return [LEARNER, *(part.name for part in self._others.parts())]
        return [LEARNER] if self._seats is None else [LEARNER, "opponents"]

    def who_plays(self, market: AnyMarket) -> Ints:
        places = np.zeros(market.action_shape[:2], dtype=np.int64)
        if self._seats is not None:
            places += 1 if self._others is None else 1 + self._others.who_plays(market)
            places[:, self._seats.indices] = 0
        return places
