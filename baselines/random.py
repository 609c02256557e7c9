"""Act uniformly at random."""

from lem_gym._core.arrays import Floats, Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.market import AnyMarket


class Random(Policy[AnyMarket]):
    ignores_observations = True

    def _act(self, observation: Floats32) -> Floats:
        return self._step_draws().uniform(*self.market.action_shape[1:], low=-1.0, high=1.0)
