"""The default learner: Stable-Baselines3's PPO update, on the decisions that the market's hints pick out."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym.envs.view import action_box
from lem_gym.training.experience.advantages import beside_copies, beside_copies_in_order, lambda_returns
from lem_gym.training.experience.arena import Arena
from lem_gym.training.experience.constraint import CostPrice
from lem_gym.training.experience.game import Game
from lem_gym.training.experience.rollout import MAX_SAMPLES, Collector, Explorer, Rollout
from lem_gym.training.runs.networks import Network
from lem_gym.training.sb3 import checkpoints
from lem_gym.training.sb3.keeper import Keeper
from lem_gym.training.sb3.policy import SeatPolicy
from lem_gym.training.sb3.scaling import Scales, scales_of
from lem_gym.training.settings import Settings

LEAST_RATE = 0.02
"""The share of its first value to which the learning rate falls."""
ROWS_AT_ONCE = 8192


class Lesson(NamedTuple):
    """`[decision]` each: the targets of the critic, and of the actor."""

    returns: Floats
    advantages: Floats


class HintedPPO:
    """Each round plays a rollout, works out the advantage of each decision in it, and updates the networks.

    Args:
        game: The market, the seats and the opponents.
        settings: The learner's settings.
        feature_names: Those of a network's input.
        seed: Of the episodes, the first weights and the exploration.
        saved: A checkpoint to go on from, if there is one.
    """

    def __init__(
        self,
        game: Game,
        settings: Settings,
        *,
        feature_names: list[str],
        seed: int,
        saved: checkpoints.Arrays | None,
    ) -> None:
        self._settings, self._random = settings, np.random.default_rng([seed, 0])
        self._arena = Arena(game, settings, seed)
        self._collector = Collector(
            self._arena, noise=settings.noise, crowd=settings.critic == "central", seed=seed + 1
        )
        self._is_shown = ~np.isin(feature_names, settings.ignore)
        self._is_learnt = ~np.isin(self._arena.market.action_names, settings.zero_actions)
        self.model = self._new_model(len(feature_names), seed)
        self.scales = checkpoints.saved_scales(saved) if saved else self._measure_scales(len(feature_names))
        self.cost_price = CostPrice(settings.cost_limit or 0.0, settings.cost_rate)
        if saved:
            checkpoints.restore(self.model, saved)
            self.cost_price.price, self.cost_price.unit = saved["cost_price"].tolist()

    def network(self) -> Network:
        """The policy's mean action, from unscaled features."""
        network = checkpoints.actor_network(self.model, self.scales.showing(self._is_shown))
        *hidden, (weight, bias) = network.layers
        return replace(network, layers=[*hidden, (weight * self._is_learnt, bias * self._is_learnt)])

    def snapshot(self) -> checkpoints.Arrays:
        """All that is needed to go on later."""
        price = np.array([self.cost_price.price, self.cost_price.unit])
        return {**checkpoints.snapshot(self.model, self.scales), "cost_price": price}

    def learn(self, keeper: Keeper) -> None:
        """Go on until the model has had `settings.steps` samples."""
        model, settings, arena = self.model, self._settings, self._arena
        samples_an_episode = arena.market.num_markets * len(arena.seats) * arena.market.horizon
        # A batch moves in step, so a rollout of part of an episode would see one time of day only.
        turns = max(1, round(settings.rollout / (samples_an_episode * arena.num_opponents)))

        def on_step(samples: int) -> None:
            model.num_timesteps += samples
            keeper.report()

        while model.num_timesteps < settings.steps:
            rate = settings.learning_rate * max(1 - model.num_timesteps / settings.steps, LEAST_RATE)
            rollout = self.play(turns * arena.num_opponents, on_step)
            self.update(rollout, rate)
            keeper.after_update(rollout.earned, decisions=len(rollout.actions))

    def play(self, episodes: int, on_step: Callable[[int], None] | None = None) -> Rollout:
        """Explore for so many `episodes` of the batch. A run shorter than that is cut at its length."""
        network = self.network()
        self._arena.remember(network)
        explorer = Explorer(network, self.model.policy.log_std.detach().exp().numpy() * self._is_learnt)
        return self._collector.collect(
            explorer, episodes=episodes, samples=self._settings.steps, on_step=on_step
        )

    def update(self, rollout: Rollout, learning_rate: float) -> None:
        """Learn from a rollout of the present policy."""
        if len(rollout.actions):
            rows = self._decision_rows(rollout)
            self._train(rows, rollout.actions, self._lesson(rollout, rows), learning_rate)
        if self._settings.cost_limit is not None and rollout.cost:
            self.cost_price.update(float(np.mean(rollout.cost)), float(np.mean(rollout.earned)))
            self.model.logger.record("rollout/episode_cost", np.mean(rollout.cost))
            self.model.logger.record("train/cost_price", self.cost_price.price)

    def _lesson(self, rollout: Rollout, rows: Floats32) -> Lesson:
        settings, decides = self._settings, rollout.decides
        penalty = self.cost_price.price * rollout.step_cost / rollout.scale
        reward = (rollout.reward - penalty) / self.scales.reward
        reward[rollout.cut] += settings.gamma * self._values_at_cuts(rollout)
        value = np.zeros(decides.shape)
        value[decides] = self._values(rows)
        returns = lambda_returns(
            reward=reward,
            value=value,
            decides=decides,
            ends=rollout.return_ended | rollout.cut,
            gamma=settings.gamma,
            trace=settings.gae_lambda,
        )
        compared = beside_copies_in_order if settings.noise == "period" else beside_copies
        advantages = compared(returns - value, decides, settings.copies)
        # Scaled, a small stake counts as much as a large one. In money, a few large ones drown the rest.
        advantages *= np.sqrt(rollout.scale)
        return Lesson(returns=returns[decides], advantages=advantages[decides])

    def _train(self, rows: Floats32, actions: Floats32, lesson: Lesson, learning_rate: float) -> None:
        """Hand the decisions to Stable-Baselines3, as the finished rollout of a single environment."""
        model = self.model
        buffer = RolloutBuffer(len(rows), model.observation_space, model.action_space, device="cpu")
        with torch.no_grad():
            for start in range(0, len(rows), ROWS_AT_ONCE):
                part = slice(start, start + ROWS_AT_ONCE)
                values, log_probs, _ = model.policy.evaluate_actions(
                    torch.from_numpy(rows[part]), torch.from_numpy(actions[part])
                )
                buffer.values[part], buffer.log_probs[part, 0] = values.numpy(), log_probs.numpy()
        buffer.observations[:, 0], buffer.actions[:, 0] = rows, actions
        buffer.returns[:, 0], buffer.advantages[:, 0] = lesson.returns, lesson.advantages
        buffer.full = True
        model.rollout_buffer = buffer
        model.batch_size = math.ceil(len(rows) / math.ceil(len(rows) / self._settings.batch_size))
        model.lr_schedule = lambda _: learning_rate
        model.train()

    def _decision_rows(self, rollout: Rollout) -> Floats32:
        step, market, seat = np.nonzero(rollout.decides)
        return self._rows(rollout.features, rollout.crowd[step, market], seat)

    def _values_at_cuts(self, rollout: Rollout) -> Floats:
        """`[cut, seat]`: the critic's guess at what was still to come."""
        cuts, seats, features = rollout.features_at_cuts.shape
        rows = self._rows(
            rollout.features_at_cuts.reshape(-1, features),
            rollout.crowd_at_cuts.repeat(seats, axis=0),
            np.tile(np.arange(seats), cuts),
        )
        return self._values(rows).reshape(cuts, seats)

    def _rows(self, features: Floats32, crowd: Floats32, seat: Ints) -> Floats32:
        """The input of a `SeatPolicy`."""
        centre, spread, _ = self.scales.showing(self._is_shown)
        columns = [(features - centre) / spread]
        if self._settings.critic == "central":
            mean, deviation = crowd.swapaxes(0, 1)
            columns += [(mean - centre) / spread, deviation / spread]
        has_component = self._arena.hints.uses_action[self._arena.seats[seat]] & self._is_learnt
        return np.concatenate([*columns, has_component], axis=1, dtype=np.float32)

    def _values(self, rows: Floats32) -> Floats:
        with torch.no_grad():
            parts = torch.split(torch.from_numpy(rows), ROWS_AT_ONCE)
            values = torch.cat([self.model.policy.predict_values(part) for part in parts])
        return values.numpy()[:, 0].astype(float)

    def _measure_scales(self, num_features: int) -> Scales:
        """From an episode of exploration around the plain action."""
        num_actions = self._arena.market.action_shape[2]
        zeros = np.zeros((num_features + 1, num_actions), dtype=np.float32)
        plain = Network([(zeros[1:], zeros[0])], "tanh", "clip")
        explorer = Explorer(plain, np.float32(self._settings.exploration) * self._is_learnt)
        rollout = self._collector.collect(explorer, episodes=1, samples=MAX_SAMPLES)
        returns = lambda_returns(
            reward=rollout.reward,
            value=np.zeros(rollout.reward.shape),
            decides=rollout.decides,
            ends=rollout.return_ended | rollout.cut,
            gamma=self._settings.gamma,
            trace=1.0,
        )
        return scales_of(rollout.features, returns[rollout.decides])

    def _new_model(self, num_features: int, seed: int) -> PPO:
        settings, market = self._settings, self._arena.market
        critic_features = num_features * (3 if settings.critic == "central" else 1)
        inputs = gymnasium.spaces.Box(-np.inf, np.inf, (critic_features + len(market.action_names),))
        return PPO(
            SeatPolicy,
            _Spaces(inputs, action_box(market)),
            n_steps=2,  # `_train` makes each rollout's own buffer and batches
            batch_size=2,
            n_epochs=settings.epochs,
            policy_kwargs={
                "own_features": num_features,
                "critic_features": critic_features,
                "net_arch": [settings.width] * 2,
                "activation_fn": torch.nn.ReLU,  # tanh would take a quarter of an update's time
                "log_std_init": math.log(settings.exploration),
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            seed=seed,
            device="cpu",
        )


class _Spaces(gymnasium.Env[Floats32, Floats32]):
    """Stable-Baselines3 sizes its networks by an environment. This one is never played."""

    def __init__(self, observations: gymnasium.Space[Any], actions: gymnasium.Space[Any]) -> None:
        self.observation_space, self.action_space = observations, actions
