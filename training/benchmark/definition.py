"""What a task is, and how a trainer gets at its training episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from lem_gym.envs.factories import parallel_env
from lem_gym.envs.registry import batch_env
from lem_gym.envs.seats import Seats, seat_indices
from lem_gym.envs.single_agent import SeatEnv
from lem_gym.errors import InputError, require_extra, unknown
from lem_gym.training.experience.game import EARLIER_SELF
from lem_gym.training.policies import player
from lem_gym.training.settings import ALGORITHMS, Settings

if TYPE_CHECKING:
    from lem_gym.envs.multi_agent import ParallelMarketEnv
    from lem_gym.envs.sb3 import MarketVecEnv

OPTIMUM = "optimum"
"""The `top` of a task that is scored on welfare."""
FREE_OPTIONS = ("reward", "workers")
"""The options that a learner may choose, as they leave the game as it is."""
VIEW_ARGUMENTS = ("render_mode", "final_kpis", "transform")


class Training(NamedTuple):
    """The arguments of `train` that a task settles."""

    env_id: str
    algo: str
    against: Any
    seats: Sequence[str] | None
    options: dict[str, Any]
    settings: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Task:
    """A game, a budget of samples and fixed test episodes, under a name. `task(name)` returns one.

    Its environments play training episodes only. They take the options `reward` and `workers`, and refuse
    those that the task settles, `split` among them.

    Attributes:
        name: Without its version, as in `homes-nodal`.
        version: It goes up with any change that moves a score.
        summary: What is to be learnt, in a few words.
        env_id: The market.
        options: The market's options.
        seats: The learner's agents. None is self-play, in which it plays all and is scored on welfare.
            Otherwise it is scored on what these seats earn.
        opponents: The baselines that the learner trains among.
        test_opponents: Those that it is tested among, one after the other, on the same episodes.
        steps: The budget of samples, each one seat for one step.
        episodes: How many test episodes there are.
        top: What scores 1: `"optimum"`, a baseline, or the mean of a reference learner's runs.
        cost_limit: In a constrained task, the most mean `info["cost"]` for a seat and episode.
        settings: Those of the reference PPO, over the defaults of `Settings`. The id's tuning is not used, so
            that a change to it moves no reference result.
        learners: The reference learners, each with its changes to `settings`. The first one decides whether
            the task needs observations.
    """

    name: str
    version: int = 0
    summary: str
    env_id: str
    options: Mapping[str, Any] = field(default_factory=dict)
    seats: tuple[str, ...] | None = None
    opponents: tuple[str, ...] = ()
    test_opponents: tuple[str, ...] = ()
    steps: int
    episodes: int
    top: str = OPTIMUM
    cost_limit: float | None = None
    settings: Mapping[str, Any] = field(repr=False)
    learners: Mapping[str, Mapping[str, Any]] = field(default_factory=lambda: {"ppo": {}}, repr=False)

    @property
    def id(self) -> str:
        """The name with its version, as in `homes-nodal-v0`."""
        return f"{self.name}-v{self.version}"

    @property
    def measure(self) -> str:
        """The metric of `evaluate` that is scored: `welfare` or `seat_reward`."""
        return "welfare" if self.seats is None else "seat_reward"

    @property
    def unseen(self) -> list[str]:
        """The test opponents that a learner must not train among."""
        return [name for name in self.test_opponents if name not in self.opponents]

    def vec_env(self, num_markets: int = 1, *, opponents: Any = None, **options: Any) -> "MarketVecEnv":
        """The training environment for Stable-Baselines3, with a slot for each market and seat.

        Args:
            num_markets: How many markets to step together.
            opponents: Who plays the other seats. By default, an even mixture of the task's `opponents`.
            **options: `reward`, `workers`, `transform`, `render_mode` or `final_kpis`.

        Raises:
            InputError: If an option is the task's to settle, or an opponent is kept for the test.
        """
        require_extra("train", "stable_baselines3")
        from lem_gym.envs.sb3 import MarketVecEnv  # which loads torch

        game, others = self._training_options(options, VIEW_ARGUMENTS), self._rival(opponents)
        return MarketVecEnv(self.env_id, num_markets, seats=self.seats, opponents=others, **game)

    def batch_env(self, num_markets: int = 1, *, opponents: Any = None, **options: Any) -> Seats:
        """The training environment as plain arrays over `[market, seat, ...]`, for a loop of your own.

        Args:
            num_markets: How many markets to step together.
            opponents: As for `vec_env`.
            **options: `reward` or `workers`.

        Returns:
            The learner's seats. They have a market's `reset`, `step`, `reset_finished` and `cost`.

        Raises:
            InputError: As for `vec_env`.
        """
        market = batch_env(self.env_id, num_markets, **self._training_options(options))
        return Seats(market, self.seats or "all", self._rival(opponents))

    def parallel_env(self, **options: Any) -> "ParallelMarketEnv":
        """The training environment of a task in self-play, for PettingZoo.

        Args:
            **options: `reward`, `workers`, `render_mode` or `final_kpis`.

        Raises:
            InputError: If an option is the task's to settle, or the task has opponents.
        """
        if self.seats is not None:
            raise InputError(
                f"A PettingZoo environment hands out every seat, and {self.id} has opponents. Use its "
                "gym_env(), vec_env() or batch_env()."
            )
        return parallel_env(self.env_id, **self._training_options(options, ("render_mode", "final_kpis")))

    def gym_env(self, agent: str | None = None, *, opponents: Any = None, **options: Any) -> SeatEnv:
        """The training environment of one seat among opponents, for Gymnasium.

        Args:
            agent: One of the task's `seats`. By default, the first. Opponents play all the others.
            opponents: As for `vec_env`.
            **options: As for `vec_env`.

        Raises:
            InputError: As for `vec_env`, and if the task is in self-play or has no such seat.
        """
        if self.seats is None:
            raise InputError(
                f"A Gymnasium environment has one seat, and in {self.id} the learner plays them all. Use its "
                "parallel_env(), vec_env() or batch_env()."
            )
        if agent is not None and agent not in self.seats:
            raise unknown(f"seat of {self.id}:", agent, self.seats)
        game = self._training_options(options, VIEW_ARGUMENTS)
        return SeatEnv(self.env_id, agent or self.seats[0], self._rival(opponents), **game)

    def training(
        self,
        *,
        algo: str = "ppo",
        against: Any = None,
        population: Sequence[Any] = (),
        seats: str | Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
        settings: Mapping[str, Any] | None = None,
        backend: str = "sb3",
    ) -> Training:
        """What `train` does with this task's name and these of its arguments.

        Raises:
            InputError: If an argument would change the game, or names an opponent that is kept for the test.
        """
        if algo not in self.learners and algo not in ALGORITHMS:
            raise unknown(f"learner for {self.id}:", algo, dict.fromkeys([*self.learners, *ALGORITHMS]))
        game, given = self._training_options(options or {}), dict(settings or {})
        if seats is not None:
            probe = batch_env(self.env_id, 1, **game)
            if set(seat_indices(probe, seats)) != set(seat_indices(probe, self.seats or "all")):
                raise InputError(f"{self.id} settles the seats. To choose others, train on {self.env_id}.")
        for members in (population, given.get("population") or ()):
            for member in [members] if isinstance(members, str) else members:
                self._refuse_unseen(member)

        wants_hints = backend == "sb3" and given.get("hints", not given.get("paired"))
        if algo in self.learners and wants_hints:
            chosen = Settings.parse({"hints": True, **self.settings, **self.learners[algo]}).model_dump()
            # Its opponents take turns, as `against` and then the settings' `population`.
            against = self.opponents[0] if against is None and self.opponents else against
        elif self.learners.get(algo) and algo not in ALGORITHMS:
            raise InputError(f"The learner {algo} needs the sb3 backend, and PPO with hints.")
        else:
            chosen = {}
        return Training(
            env_id=self.env_id,
            algo=algo if algo in ALGORITHMS else "ppo",
            against=self._rival(against),
            seats=self.seats,
            options=game,
            settings={**chosen, "steps": self.steps, **given},
        )

    def _training_options(self, given: Mapping[str, Any], of_the_view: Sequence[str] = ()) -> dict[str, Any]:
        allowed = (*FREE_OPTIONS, *of_the_view)
        for name, value in given.items():
            if name == "split" and value != "train":
                raise InputError(f"{self.id} trains on training episodes only. Its test is played by score.")
            if name not in (*allowed, "split") and (name, value) not in self.options.items():
                raise InputError(
                    f"{self.id} settles the game, so {name} can't be set. You can set {', '.join(allowed)}; "
                    f"for another game, use {self.env_id} itself."
                )
        return {**self.options, **given}

    def _rival(self, given: Any) -> Any:
        """Who plays the other seats in training."""
        if self.seats is None:
            if given is not None:
                raise InputError(f"{self.id} is played in self-play, so it takes no opponents.")
            return None
        if given is not None:
            self._refuse_unseen(given)
            return given
        if len(self.opponents) == 1:
            return self.opponents[0]
        return {name: 1 / len(self.opponents) for name in self.opponents}

    def _refuse_unseen(self, opponent: Any) -> None:
        if self.unseen and opponent != EARLIER_SELF:
            for part in player(self.env_id, opponent).parts():
                if isinstance(part.source, str) and part.source in self.unseen:
                    raise InputError(
                        f"{self.id} keeps {part.source} for its test, so you can't train among it. Its "
                        f"training opponents are {', '.join(self.opponents)}."
                    )
