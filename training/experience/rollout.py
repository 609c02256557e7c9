"""Play a policy with exploration, and keep its decisions. Steps without one never reach the network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32
from lem_gym.training.experience.arena import Arena, Feedback
from lem_gym.training.runs.networks import Network

MAX_SAMPLES = 10_000_000
"""In one rollout. Longer episodes are learnt from in parts."""


class Explorer(NamedTuple):
    """A Gaussian policy."""

    mean: Network
    """Its output is not clipped here."""
    deviation: Floats32
    """`[action]`."""


@dataclass(frozen=True)
class Rollout:
    """Arrays with a row for each decision are in the order of `np.nonzero(decides)`."""

    decides: Bools
    """`[step, market, seat]`."""
    features: Floats32
    """`[decision, feature]`."""
    actions: Floats32
    """`[decision, action]`, before the market clipped them."""
    reward: Floats
    """`[step, market, seat]`: as `Feedback.reward`."""
    step_cost: Floats
    """`[step, market, seat]`."""
    scale: Floats
    """`[step, market, seat]`: what the reward was divided by."""
    return_ended: Bools
    """`[step, market]`: after this step."""
    cut: Bools
    """`[step, market]`: play stopped after this step with a return still open."""
    features_at_cuts: Floats32
    """`[cut, seat, feature]`, in the order of `np.nonzero(cut)`."""
    crowd: Floats32
    """`[step, market, 2, feature]`: each feature's mean and deviation over all agents. Empty unless asked."""
    crowd_at_cuts: Floats32
    """`[cut, 2, feature]`."""
    earned: list[float]
    """For each episode that the batch finished, the mean reward of a seat, in money."""
    cost: list[float]
    """Likewise, the mean cost."""


class Collector:
    """Gathers rollouts in an arena. An episode that one rollout leaves unfinished goes on in the next.

    Args:
        arena: Where to play.
        noise: Whether exploration is drawn afresh at each `step`, or holds for all rounds of a trading
            `period`. Only a seat's first decision in the period is then kept, and stands for the rest.
        crowd: Whether to keep a summary of all agents' features, for a centralised critic.
        seed: Of the exploration.
    """

    def __init__(self, arena: Arena, *, noise: Literal["step", "period"], crowd: bool, seed: int) -> None:
        self.arena = arena
        self._holds_noise, self._keeps_crowd = noise == "period", crowd
        self._random = np.random.default_rng(seed)
        self._slots = (arena.market.num_markets, len(arena.seats))
        self._noise = np.zeros((*self._slots, arena.market.action_shape[2]))
        self._has_noise = np.zeros(self._slots, dtype=bool)
        self._playing = False
        self._earned = self._cost = 0.0

    def collect(
        self, policy: Explorer, *, episodes: int, samples: int, on_step: Callable[[int], None] | None = None
    ) -> Rollout:
        """Play until the batch has finished `episodes` or has played `samples`, whichever comes first.

        `on_step` is told the samples of each step: the learner's seats in the markets that were running.
        """
        arena, market, log = self.arena, self.arena.market, _Log()
        samples_left, steps_left = samples, max(1, MAX_SAMPLES // self._noise[..., 0].size)
        while len(log.earned) < episodes and samples_left > 0 and steps_left:
            if not self._playing:
                self._begin()
            live = ~market.done
            feedback = arena.step(self._explore(policy, log))
            played = int(live.sum() * arena.learning.sum())
            samples_left, steps_left = samples_left - played, steps_left - 1

            stops = market.done | (samples_left <= 0 or not steps_left)
            cut = live & stops & ~feedback.return_ended
            at_cuts = arena.features[cut]
            log.after_step(feedback, cut, at_cuts[:, arena.seats], self._crowd(at_cuts))
            self._count(feedback, log)
            if on_step:
                on_step(played)
        return log.rollout()

    def _begin(self) -> None:
        self.arena.begin()
        self._playing, self._earned, self._cost = True, 0.0, 0.0
        self._has_noise[:] = False

    def _explore(self, policy: Explorer, log: "_Log") -> Floats:
        """`[market, seat, action]`: the next actions. Those that take a new draw of noise go in the log."""
        arena, acts = self.arena, self.arena.decides
        draws = acts
        if self._holds_noise:
            self._has_noise[arena.hints.period_progress == 0] = False
            draws = acts & ~self._has_noise
            self._has_noise |= draws
        self._noise[draws] = self._random.standard_normal((draws.sum(), len(policy.deviation)))

        features, actions = arena.features[:, arena.seats], np.zeros(self._noise.shape)
        actions[acts] = policy.mean.unbounded(features[acts]) + policy.deviation * self._noise[acts]
        log.before_step(
            draws, features[draws], actions[draws].astype(np.float32), self._crowd(arena.features)
        )
        return actions

    def _crowd(self, features: Floats32) -> Floats32:
        if not self._keeps_crowd:
            return np.zeros((len(features), 0, features.shape[2]), dtype=np.float32)
        return np.stack([features.mean(axis=1), features.std(axis=1)], axis=1)

    def _count(self, feedback: Feedback, log: "_Log") -> None:
        self._earned += float(feedback.earned[:, self.arena.learning].mean())
        self._cost += float(feedback.cost[:, self.arena.learning].mean())
        if self.arena.market.done.all():
            self._playing = False
            log.earned.append(self._earned)
            log.cost.append(self._cost)


class _Log:
    """A rollout as it grows, with a list entry for each step."""

    def __init__(self) -> None:
        self._before: list[tuple[Bools, Floats32, Floats32, Floats32]] = []
        self._after: list[tuple[Feedback, Bools, Floats32, Floats32]] = []
        self.earned: list[float] = []
        self.cost: list[float] = []

    def before_step(self, decides: Bools, features: Floats32, actions: Floats32, crowd: Floats32) -> None:
        self._before.append((decides, features, actions, crowd))

    def after_step(self, feedback: Feedback, cut: Bools, features: Floats32, crowd: Floats32) -> None:
        self._after.append((feedback, cut, features, crowd))

    def rollout(self) -> Rollout:
        decides, features, actions, crowd = zip(*self._before, strict=True)
        feedbacks, cut, features_at_cuts, crowd_at_cuts = zip(*self._after, strict=True)
        return Rollout(
            decides=np.stack(decides),
            features=np.concatenate(features),
            actions=np.concatenate(actions),
            reward=np.stack([feedback.reward for feedback in feedbacks]),
            step_cost=np.stack([feedback.cost for feedback in feedbacks]),
            scale=np.stack([feedback.scale for feedback in feedbacks]),
            return_ended=np.stack([feedback.return_ended for feedback in feedbacks]),
            cut=np.stack(cut),
            features_at_cuts=np.concatenate(features_at_cuts),
            crowd=np.stack(crowd),
            crowd_at_cuts=np.concatenate(crowd_at_cuts),
            earned=self.earned,
            cost=self.cost,
        )
