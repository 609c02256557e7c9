"""A batch that is stepped in parts, side by side: the option `workers`.

Each part is an ordinary batch, and a market depends on its own draws alone, so the results are those of one
batch. Compiled markets release the GIL and run in threads. Markets that wait on a solver run in processes.
"""

import inspect
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.envs.split import parts
from lem_gym.envs.split.joining import joined_outcome
from lem_gym.envs.split.workers import LocalWorker, ProcessWorker
from lem_gym.errors import InputError, whole_number
from lem_gym.markets.bounds import shaped_actions
from lem_gym.markets.calendar import DayCalendar
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import TOTALS, AnyMarket, Market
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import Outcome

Worker = LocalWorker | ProcessWorker


class Extras(NamedTuple):
    """The names of what a market has of its own, as far as its parts can answer for the whole batch."""

    methods: list[str]
    """Those whose first argument is one `market`."""
    arrays: list[str]
    """Those over `[market, ...]`."""
    values: list[str]
    """Plain values, which are the same in every part."""

    @classmethod
    def of(cls, probe: AnyMarket) -> "Extras":
        """From a batch of one market."""
        methods = inspect.getmembers(type(probe), inspect.isfunction)
        held = vars(probe).items()
        return cls(
            methods=[
                name for name, code in methods if list(inspect.signature(code).parameters)[1:2] == ["market"]
            ],
            arrays=[
                name for name, value in held if isinstance(value, np.ndarray) and value.shape[:1] == (1,)
            ],
            values=[name for name, value in held if _is_plain(value)],
        )


def _is_plain(value: object) -> bool:
    if isinstance(value, dict):
        return all(isinstance(item, str) for item in value.values())
    return isinstance(value, str | int | float)


class SplitBatch(Market[MarketOptions]):
    _surplus_is_new = True

    def __init__(self, make: Callable[[int], AnyMarket], num_markets: int, *, processes: bool) -> None:
        probe = make(1)
        probe.check_size(num_markets, probe.num_agents)
        super().__init__(
            probe.options,
            num_markets,
            agents=probe.agents,
            observation_names=probe.observation_names,
            action_names=probe.action_names,
            horizon=probe.horizon,
        )
        self.env_id, self._default_seats = probe.env_id, probe.default_seats()
        self._calendar, self._extras = probe.day_calendar(), Extras.of(probe)
        self.fallback_kpis = probe.fallback_kpis  # type: ignore[misc]
        edges = np.linspace(0, num_markets, min(probe.options.workers, num_markets) + 1).astype(int).tolist()
        self._rows = [slice(start, end) for start, end in pairwise(edges)]
        kind = ProcessWorker if processes else LocalWorker
        self._workers: list[Worker] = [kind(parts.Part(make(rows.stop - rows.start))) for rows in self._rows]
        self._threads: tuple[int, ThreadPoolExecutor] | None = None
        self._observed = False
        """Whether the step that is being played will be observed."""
        self._unread: Floats32 | None = None
        """Made in the step, which saves waking the threads again."""
        self._game_over = np.zeros(num_markets, dtype=bool)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_threads": None}

    def bind(self, policy_type: Any) -> "SplitPolicy":
        return SplitPolicy(self, policy_type)

    def each(self, job: Callable[[Worker, slice], Any]) -> list[Any]:
        """Run the job for every part, the first in this thread. An error is raised once all have ended."""
        if self._threads is None or self._threads[0] != os.getpid():  # threads don't survive a fork
            self._threads = os.getpid(), ThreadPoolExecutor(len(self._workers) - 1)
        pool, others = self._threads[1], zip(self._workers[1:], self._rows[1:], strict=True)
        running = [pool.submit(job, worker, rows) for worker, rows in others]
        try:
            first = job(self._workers[0], self._rows[0])
        except BaseException:
            wait(running)
            raise
        errors = [future.exception() for future in running]
        for error in filter(None, errors):
            raise error
        return [first, *(future.result() for future in running)]

    def play_out(self, policy_type: Any) -> Floats:
        """Let a baseline finish the episodes, each part at its own pace. Returns the rewards' total."""
        total, cost = np.zeros((2, *self.action_shape[:2]))
        steps, done = self.steps.copy(), self.done.copy()

        def play_on(worker: Worker, rows: slice) -> None:
            stretch: parts.Stretch = worker.run(parts.play_on, policy_type, total[rows], self._switches())
            total[rows], cost[rows] = stretch.reward, stretch.cost
            steps[rows], done[rows], self._game_over[rows] = stretch.steps, stretch.done, stretch.terminated
            self._totals[:, rows] = [stretch.totals[name] for name in TOTALS]

        while not done.all():
            self.each(play_on)
        for rows in self._rows:
            if steps[rows].max() < steps.max():  # it stood still in the batch's last step
                cost[rows] = 0.0
        self.clock += int((steps - self.steps).max())
        self.steps, self.done, self.terminated, self.cost = steps, done, self._ended(), cost
        return total

    def observe(self) -> Floats32:
        self._require_reset()
        return self._observe()  # the parts have clipped it

    def _observe(self) -> Floats32:
        observation, self._unread = self._unread, None
        if observation is None:
            observation = np.empty(self.observation_shape, dtype=np.float32)
            self.each(lambda worker, rows: worker.fill(observation[rows], parts.observe))
        return observation

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools]:
        self._observed = True
        try:
            return super().step(actions)
        finally:
            self._observed = False

    def _checked(self, actions: ArrayLike) -> Floats:
        """Each part clips its own, but none may play unless all are finite."""
        given = shaped_actions(actions, self.action_shape)
        return given if np.isfinite(given).all() else super()._checked(given)

    def _begin(self, markets: Ints, draws: Draws) -> None:
        def begin(worker: Worker, rows: slice) -> None:
            own = (rows.start <= markets) & (markets < rows.stop)
            if own.any():
                worker.run(
                    parts.begin, markets[own] - rows.start, draws[own], self.requested_day[markets[own]]
                )

        self.each(begin)

    def _advance(self, actions: Floats) -> Outcome:
        observation = np.empty(self.observation_shape, dtype=np.float32) if self._observed else None
        surplus = np.empty(self.action_shape[:2])

        def advance(worker: Worker, rows: slice) -> Outcome | None:
            outcome: Outcome | None
            outcome, self._game_over[rows] = worker.run(parts.advance, actions[rows], self._switches())
            surplus[rows] = 0.0 if outcome is None else outcome.surplus
            if observation is not None:
                worker.fill(observation[rows], parts.observe)
            return outcome

        outcomes = self.each(advance)
        self._unread = observation
        return joined_outcome(outcomes, self._rows, surplus)

    def _switches(self) -> parts.Switches:
        return parts.Switches(self.max_cycles, self.itemised, self.lists_trades)

    def _ended(self) -> Bools:
        return self._game_over.copy()

    def kpis(self) -> dict[str, Floats]:
        self._require_reset()
        by_part = self.each(lambda worker, _: worker.run(parts.kpis))
        return {name: np.concatenate([kpis[name] for kpis in by_part]) for name in by_part[0]}

    def _hints(self, plain: LearningHints) -> LearningHints:
        by_part = self.each(lambda worker, _: worker.run(parts.learning_hints))
        joined = LearningHints._make(np.concatenate(field) for field in zip(*by_part, strict=True))
        return joined._replace(uses_action=by_part[0].uses_action)

    def default_seats(self) -> Ints:
        return self._default_seats.copy()

    def _optimal_welfare(self) -> Floats:
        return self.kpis()["optimal_welfare"]

    def day_calendar(self) -> DayCalendar | None:
        return self._calendar

    def market_grid(self) -> MarketGrid | None:
        grid: MarketGrid | None = self._workers[0].run(parts.call, "market_grid", {})
        return grid

    def playing_day(self) -> Ints:
        return np.concatenate(self.each(lambda worker, _: worker.run(parts.playing_day)))

    def _charts(self, market: int) -> list[Chart]:
        charts: list[Chart] = self._ask_one("charts", market)
        return charts

    def _ask_one(self, method: str, market: int = 0, **arguments: Any) -> Any:
        """Call a method that is about one `market`, in the part that holds it."""
        market = whole_number("market", market, 0, self.num_markets - 1)
        part = next(index for index, rows in enumerate(self._rows) if market < rows.stop)
        arguments["market"] = market - self._rows[part].start
        return self._workers[part].run(parts.call, method, arguments)

    def __getattr__(self, name: str) -> Any:
        """What the parts' class adds to `Market`, such as `history`. Arrays are copies."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._extras.methods:
            return partial(self._ask_one, name)
        if name in self._extras.arrays:
            return np.concatenate(self.each(lambda worker, _: worker.run(parts.attribute, name)))
        if name in self._extras.values:
            return self._workers[0].run(parts.attribute, name)
        raise AttributeError(f"A batch with several workers has no attribute {name!r}.")


class SplitPolicy:
    """A baseline reads its own market's tape and private values, so it runs inside each part."""

    def __init__(self, market: SplitBatch, policy_type: Any) -> None:
        self.market, self._policy_type = market, policy_type
        self.ignores_observations = getattr(policy_type, "ignores_observations", False)

    def __call__(self, observation: Floats32) -> Floats32:
        if np.shape(observation) != self.market.observation_shape:
            raise InputError(f"This policy takes an array of shape {self.market.observation_shape}.")
        actions = np.empty(self.market.action_shape, dtype=np.float32)

        def act(worker: Worker, rows: slice) -> None:
            actions[rows] = worker.run(parts.act, self._policy_type, observation[rows])

        self.market.each(act)
        return actions

    def play_out(self) -> Floats:
        return self.market.play_out(self._policy_type)
