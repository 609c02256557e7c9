"""The batched game that every market extends and every view wraps."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.display import html_facts
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.errors import EpisodeError, InputError, whole_number
from lem_gym.markets.bounds import clip_observations, clipped_actions, shaped_actions
from lem_gym.markets.calendar import ANY_DAY, DayCalendar, day_numbers
from lem_gym.markets.efficiency import efficiency
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.listener import Listener, Listeners
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import BUNDLED_REWARDS, REWARDS, Outcome

if TYPE_CHECKING:
    from lem_gym.markets.market_grid import MarketGrid

Options = TypeVar("Options", bound=MarketOptions)

TOTALS = ("welfare", "traded_kwh", "operator_balance")


class Market(ABC, Generic[Options]):
    """Independent copies of one market, as arrays over `[market, agent, ...]`.

    A subclass takes `(options, num_markets)`, calls this constructor before it allocates anything large,
    and writes `_begin`, `_advance`, `_observe` and `_optimal_welfare`.

    Markets may end at different steps. One that has ended stands still, with zero reward, until `reset` or
    `reset_finished`. Where all episodes have the same length, the markets are always at the same step.

    Args:
        options: The checked options, of `options_type`.
        num_markets: How many copies the batch holds.
        agents: Their names, each `<type>_<int>`.
        observation_names: The features, in the order of an observation's last axis.
        action_names: Likewise for an action.
        horizon: The most steps that an episode can take.

    Raises:
        InputError: If markets times agents exceed `max_seats`.
    """

    options_type: ClassVar[type[MarketOptions]]
    max_seats: ClassVar[int] = 2_000_000
    """The limit on markets times agents."""
    _surplus_is_new: ClassVar[bool] = False
    """Says that the market doesn't keep an outcome's surplus, which can then be handed out uncopied."""

    fallback_kpis: ClassVar[tuple[str, ...]] = ()
    """The KPIs that count how often the market had to fall back on something other than its rule."""

    itemised = False
    """Set while a trace or a reward function needs each outcome's `energy_kwh`, `payment` and `columns`."""
    lists_trades = False
    """Set while a trace needs each outcome's `trades`."""
    listeners = Listeners()
    env_id = ""
    """Set by the registry."""

    def __init__(
        self,
        options: Options,
        num_markets: int,
        *,
        agents: Sequence[str],
        observation_names: Sequence[str],
        action_names: Sequence[str],
        horizon: int,
    ) -> None:
        self.num_markets = num_markets
        self.check_size(num_markets, len(agents))
        self.options = options
        self.agents = tuple(agents)
        self.num_agents = len(self.agents)
        self.observation_names = tuple(observation_names)
        self.action_names = tuple(action_names)
        self.observation_shape = (self.num_markets, self.num_agents, len(self.observation_names))
        self.action_shape = (self.num_markets, self.num_agents, len(self.action_names))
        self.horizon = horizon
        self.max_cycles = options.max_cycles

        self.steps: Ints = np.zeros(self.num_markets, dtype=np.int64)
        """`[market]`: steps taken in this episode. It goes up after `_advance`."""
        self.done: Bools = np.zeros(self.num_markets, dtype=bool)
        self.terminated: Bools = np.zeros(self.num_markets, dtype=bool)
        self.cost: Floats = np.zeros((self.num_markets, self.num_agents))
        """`[market, agent]`: the last step's violations of limits."""
        self.draws = Draws(np.zeros(self.num_markets, dtype=np.uint64))
        """This episode's randomness. Train and test episodes have different streams."""
        self.requested_day: Ints = np.full(self.num_markets, ANY_DAY)
        """`[market]`: the day of `day_calendar` on which `_begin` must start, or `ANY_DAY`."""
        self.clock = 0
        """Counts every reset and step, so that a policy can tell whether anything has happened."""

        self._reward = REWARDS[options.reward]
        self.itemised = self._has_users_reward = options.reward not in BUNDLED_REWARDS
        self._seeded: Draws | None = None
        self._episodes = np.zeros(self.num_markets, dtype=np.int64)
        self._totals = np.zeros((len(TOTALS), self.num_markets))

    @abstractmethod
    def _begin(self, markets: Ints, draws: Draws) -> None:
        """Start an episode in these markets, from `draws` (one stream for each of them) and nothing else."""

    @abstractmethod
    def _advance(self, actions: Floats) -> Outcome:
        """Play one step in the markets that are not `done`. Actions are finite and within [-1, 1]."""

    @abstractmethod
    def _observe(self) -> Floats32:
        """An array of `observation_shape`, scaled to about [-1, 1]. Callers get a copy."""

    @abstractmethod
    def _optimal_welfare(self) -> Floats:
        """`[market]`: the most welfare that the episode so far could have given."""

    def _ended(self) -> Bools:
        """`[market]`: whether the game is over, asked after each step."""
        return self.steps >= self.horizon

    def _extra_kpis(self) -> dict[str, Floats]:
        """`[market]` each: finite, with the same keys at every step. Asked after `_optimal_welfare`."""
        return {}

    def _kpis_of_play(self) -> dict[str, Floats]:
        """KPIs that include the fallbacks used in play. Those that need the optimum may be left out."""
        return self.kpis()

    def _charts(self, market: int) -> list[Chart]:
        """Plots of one market's episode so far: the same number of them at every step."""
        return []

    def _hints(self, plain: LearningHints) -> LearningHints:
        """`plain`, which is true of any market, with whatever this one knows better."""
        return plain

    def reset(
        self, seed: int | None = None, *, first_market: int = 0, copies: int = 1, day: Any = None
    ) -> Floats32:
        """Start an episode in every market.

        Args:
            seed: Market i then depends on this and on its number alone. Without one, each market goes on to
                its next episode.
            first_market: With a seed, the first market's number. So a large batch can be played in parts,
                with the same results.
            copies: With a seed, how many markets in a row share a number, and so their days and draws.
            day: The day to play, by its date or its number; or a list, with a day for each market. It holds
                for this episode alone. By default, each market draws one.

        Returns:
            Observations `[market, agent, feature]`.

        Raises:
            InputError: If an argument is negative or not a whole number, or a day is not of this split.
        """
        days = None if day is None else self._checked_days(day)
        first_market = whole_number("first_market", first_market, 0)
        copies = whole_number("copies", copies, 1)
        if seed is not None:
            seed = whole_number("seed", seed, 0)
        elif self._seeded is None:
            seed = int(np.random.default_rng().integers(2**63))
        if seed is not None:
            numbering = first_market + np.arange(self.num_markets) // copies
            self._seeded = Draws.from_seed(seed, numbering).stream(self.options.split)
            self._episodes[:] = 0
        if days is None:
            return self._restart(np.arange(self.num_markets))
        self.requested_day[:] = days
        try:
            return self._restart(np.arange(self.num_markets))
        finally:
            self.requested_day[:] = ANY_DAY

    def reset_finished(self, among: Bools | None = None) -> Floats32:
        """Start the next episode in the markets that are done. The others run on.

        Args:
            among: `[market]`: which of them may restart. By default, all.

        Returns:
            Observations `[market, agent, feature]` of every market.

        Raises:
            EpisodeError: Before the first reset.
        """
        self._require_reset()
        markets = np.flatnonzero(self.done if among is None else self.done & among)
        return self._restart(markets) if len(markets) else self.observe()

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools]:
        """Play one step in every market that is not done.

        Args:
            actions: `[market, agent, action]`. Values are clipped to [-1, 1], and zero is the plain action.

        Returns:
            Observations `[market, agent, feature]` as float32, rewards `[market, agent]` in money, and done
            `[market]`. All three are new arrays. Violations of limits are in `cost`.

        Raises:
            InputError: If the actions have the wrong shape or are not finite. Nothing has then changed.
            EpisodeError: Before the first reset, or once every market is done.
        """
        reward = self.step_unobserved(actions)
        return self.observe(), reward, self.done.copy()

    @property
    def truncated(self) -> Bools:
        """`[market]`: cut short by `max_cycles`, with the game not over."""
        return self.done & ~self.terminated

    def observe(self) -> Floats32:
        """The current observations, as a new array."""
        self._require_reset()
        return self.observe_into(np.empty(self.observation_shape, dtype=np.float32))

    def state(self) -> Floats32:
        """`[market, agent * feature]`: every agent's observation, for centralised critics."""
        return self.observe().reshape(self.num_markets, -1)

    def totals(self) -> dict[str, Floats]:
        """The KPIs that need no optimum."""
        self._require_reset()
        return dict(zip(TOTALS, self._totals.copy(), strict=True))

    def totals_of(self, market: int) -> dict[str, float]:
        """The same for one `market`, as plain numbers. It is quick enough to ask at every step."""
        return dict(zip(TOTALS, self._totals[:, market].tolist(), strict=True))

    def kpis(self) -> dict[str, Floats]:
        """The key performance indicators of the episode so far. This computes the optimum, which can be slow.

        Returns:
            An array `[market]` for each name. `welfare`, `optimal_welfare` and `operator_balance` are money,
            `traded_kwh` is energy, and `efficiency` is a share. A market adds its own.

        Raises:
            EpisodeError: Before the first reset.
        """
        totals = self.totals()
        welfare, optimum = totals.pop("welfare"), self._optimal_welfare()
        return {
            "welfare": welfare,
            "optimal_welfare": optimum.copy(),
            "efficiency": efficiency(welfare, optimum),
            **totals,
            **{name: np.array(value, dtype=float) for name, value in self._extra_kpis().items()},
        }

    def fallbacks(self) -> dict[str, Floats]:
        """`[market]` each: the `fallback_kpis` of the episode so far, often far sooner than from `kpis`."""
        self._require_reset()
        counted = self._kpis_of_play() if self.fallback_kpis else {}
        return {name: np.array(counted[name], dtype=float) for name in self.fallback_kpis if name in counted}

    def charts(self, market: int = 0) -> list[Chart]:
        """Plots of one market's episode so far.

        Args:
            market: Its place in the batch.

        Returns:
            Data for `lem_gym.charts.draw`.

        Raises:
            InputError: If there is no such market.
            EpisodeError: Before the first reset.
        """
        self._require_reset()
        return self._charts(whole_number("market", market, 0, self.num_markets - 1))

    def learning_hints(self) -> LearningHints:
        """Which seats have a decision, where a return ends and how large rewards are, for a trainer.

        Raises:
            EpisodeError: Before the first reset.
        """
        self._require_reset()
        seats = self.action_shape[:2]
        plain = LearningHints(
            decides=np.repeat(~self.done[:, None], self.num_agents, axis=1),
            uses_action=np.ones(self.action_shape[1:], dtype=bool),
            return_ended=self.terminated.copy(),
            reward_scale=np.ones(seats),
            potential=np.zeros(seats),
            day_progress=self.steps % self.horizon / self.horizon,
            period_progress=np.zeros(self.num_markets),
        )
        return self._hints(plain)

    def day_calendar(self) -> DayCalendar | None:
        """The days on which episodes can start; None if the market draws its episodes without days."""
        return None

    def playing_day(self) -> Ints:
        """`[market]`: the day of `day_calendar` on which each episode started; `ANY_DAY` without one."""
        return np.full(self.num_markets, ANY_DAY)

    def playing_dates(self) -> list[str | None]:
        """`[market]`: the date of each `playing_day`, as in "2016-07-14"; None if the days have no dates."""
        self._require_reset()
        calendar = self.day_calendar()
        return [None if calendar is None else calendar.date(day) for day in self.playing_day().tolist()]

    def market_grid(self) -> "MarketGrid | None":
        """The grid to which a trace's column `bus` refers, with its voltage limits; None without one."""
        return None

    def listen(self, listener: Listener, *, on: bool = True) -> None:
        """Tell `listener` about each step from now on, or no longer if `on` is false."""
        others = [one for one in self.listeners if one is not listener]
        self.listeners = Listeners([*others, listener] if on else others)
        self.itemised = self._has_users_reward or bool(self.listeners)
        self.lists_trades = any(one.wants_trades for one in self.listeners)

    def facts(self) -> dict[str, str]:
        """A few lines about this batch, for display."""
        types = Counter(agent.rsplit("_", 1)[0] for agent in self.agents)
        return {
            "markets": f"{self.num_markets:,}",
            "agents": ", ".join(f"{count:,} {kind}" for kind, count in types.items()),
            "actions": ", ".join(self.action_names),
            "observations": ", ".join(self.observation_names),
            "split": self.options.split,
            "step": f"{self.steps.max()} of {self.horizon}" if self.clock else "not yet reset",
        }

    def __repr__(self) -> str:
        name = self.env_id or type(self).__name__
        return f"<{name}: a batch of {self.num_markets:,}, with {self.num_agents:,} agents each>"

    def _repr_html_(self) -> str:
        return html_facts(self.env_id or type(self).__name__, self.facts())

    def default_seats(self) -> Ints:
        """The places of the agents that a learner takes unless it names others. The first is Gymnasium's."""
        return np.arange(0, self.num_agents, 10)

    def bind(self, policy_type: Any) -> Any:
        """A policy of the class `policy_type`, playing this batch."""
        return policy_type(self)

    def check_size(self, num_markets: int, num_agents: int) -> None:
        """Refuse a batch of `num_markets` times `num_agents` seats, if that is more than `max_seats`."""
        if num_markets * num_agents > self.max_seats:
            raise InputError(
                f"{num_markets:,} markets of {num_agents:,} agents exceed this market's limit of "
                f"{self.max_seats:,} seats in a batch. Use fewer markets."
            )

    def require_running(self) -> None:
        """Raise `EpisodeError` unless some market is in the middle of an episode."""
        self._require_reset()
        if self.done[0] and self.done.all():  # the first test is far quicker
            raise EpisodeError("The episode has ended. Call reset() to start another.")

    # The next four are the pieces of `reset` and `step`, for the episode loop and for batches in parts.

    def step_unobserved(self, actions: ArrayLike) -> Floats:
        """Play `actions` and return the rewards `[market, agent]`, and make no observations."""
        for listener in self.listeners:
            listener.before_step()
        outcome = self.step_outcome(actions)
        if self._has_users_reward and outcome.cost is None:
            outcome = replace(outcome, cost=np.zeros(self.action_shape[:2]))
        reward = self._reward(outcome)
        if not (self._surplus_is_new and reward is outcome.surplus):
            reward = np.array(reward, dtype=np.float64)
        if reward.shape != self.action_shape[:2]:
            raise InputError(
                f"The reward {self.options.reward!r} must have shape {self.action_shape[:2]} "
                f"(market, agent), not {reward.shape}."
            )
        for listener in self.listeners:
            listener.after_step(actions, reward, outcome)
        return reward

    def observe_into(self, observation: Floats32) -> Floats32:
        """Write the current observations into `observation`, a contiguous array, and return it."""
        clip_observations(self._observe(), self.observation_shape, observation)
        return observation

    def start_episodes(self, markets: Ints, draws: Draws) -> None:
        """Start an episode in these `markets`, from one stream of `draws` for each."""
        self.draws.keys[markets] = draws.keys
        self.clock += 1
        self.cost = self.cost.copy()  # a caller may still hold the last step's
        for array in (self.steps, self.done, self.terminated, self.cost, self._totals.T):
            array[markets] = 0
        self._begin(markets, draws)

    def step_outcome(self, actions: ArrayLike) -> Outcome:
        """Check the `actions`, play a step, and keep the counts and totals."""
        self.require_running()
        outcome = self._advance(self._checked(actions))
        self._totals += np.array((outcome.welfare, outcome.traded_kwh, outcome.operator_balance))
        if outcome.cost is not None:
            self.cost = outcome.cost
        self.steps = self.steps + ~self.done
        self.clock += 1
        self.terminated = self._ended()
        self.done = self.done | self.terminated
        if self.max_cycles is not None:
            self.done |= self.steps >= self.max_cycles
        return outcome

    def _restart(self, markets: Ints) -> Floats32:
        assert self._seeded is not None
        self.start_episodes(markets, self._seeded[markets].at(self._episodes[markets]))
        self._episodes[markets] += 1
        return self.observe()

    def _checked_days(self, day: Any) -> Ints:
        days = day_numbers(self.day_calendar(), day, self.options.split)
        if len(days) not in (1, self.num_markets):
            raise InputError(f"Give one day, or one for each of {self.num_markets} markets, not {len(days)}.")
        return days

    def _require_reset(self) -> None:
        if not self.clock:
            raise EpisodeError("No episode has started. Call reset() first.")

    def _checked(self, actions: ArrayLike) -> Floats:
        return clipped_actions(shaped_actions(actions, self.action_shape), self.agents)


AnyMarket = Market[Any]
