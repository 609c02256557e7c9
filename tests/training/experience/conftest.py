from dataclasses import replace

import numpy as np
import pytest

from lem_gym.baselines import Policy
from lem_gym.envs import registry
from lem_gym.markets import Market, MarketOptions, Outcome


class Orders(Market):
    """Four agents order on even steps, and are paid a(1 + x) - a² on the next. The best a is (1 + x) / 2.

    An order costs 1 + a. The second component of an action does nothing.
    """

    options_type = MarketOptions

    def __init__(self, options, num_markets):
        names = {"observation_names": ["x", "step"], "action_names": ["a", "unused"]}
        super().__init__(options, num_markets, agents=[f"agent_{n}" for n in range(4)], horizon=4, **names)
        self.x, self.order = np.zeros((num_markets, 3, 4)), np.zeros((num_markets, 4))
        self.played = []

    def _begin(self, markets, draws):
        self.x[markets] = draws.uniform(3, 4, low=-0.5, high=0.5)

    def _now(self):
        return self.x[:, self.steps[0] // 2]

    def _worth(self):
        return self.order * (1 + self._now()) - self.order**2

    def _advance(self, actions):
        self.played.append(actions.copy())
        nothing = np.zeros(self.num_markets)
        if self.steps[0] % 2 == 0:
            self.order = actions[:, :, 0]
            return Outcome(0 * self.order, nothing, nothing, nothing, cost=0 * self.order)
        return Outcome(self._worth(), self._worth().sum(axis=1), nothing, nothing, cost=1 + self.order)

    def _observe(self):
        return np.stack([self._now(), np.full_like(self.order, self.steps[0] / 4)], axis=2)

    def _optimal_welfare(self):
        return ((1 + self.x[:, :2]) ** 2 / 4).sum(axis=(1, 2))

    def _hints(self, plain):
        orders = self.steps % 2 == 0
        return plain._replace(
            decides=plain.decides & orders[:, None],
            uses_action=np.array([[True, False]] * 4),
            return_ended=orders,
            reward_scale=np.full_like(self.order, 2.0),
            potential=self._worth() * ~orders[:, None],
        )


def constant(value):
    class Constant(Policy):
        def _act(self, observation):
            return np.full(self.market.action_shape, value)

    return Constant


@pytest.fixture
def orders(monkeypatch):
    """The id of a game whose best policy is known."""
    quick = {"steps": 20_000, "slots": 128, "rollout": 512, "batch_size": 128, "width": 16, "gamma": 1.0}
    entry = replace(
        registry.registration("lem/CallAuction-v0"),
        env_id="test/Orders-v0",
        market=Orders,
        baselines={"none": constant(0.1), "low": constant(0.25), "high": constant(0.75)},
        training=quick | {"learning_rate": 1e-2, "epochs": 2},
    )
    monkeypatch.setitem(registry._REGISTRY, entry.env_id, entry)
    return entry.env_id
