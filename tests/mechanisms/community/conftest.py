import numpy as np
import pytest

import lem_gym
from lem_gym._core.draws import Draws
from lem_gym.mechanisms.community.demand import DemandCurves
from lem_gym.mechanisms.community.rules import Bids


@pytest.fixture
def random_bids():
    """Markets that range from heavy export to heavy import, on a bundled community's grid."""

    def make(markets, seed=0, **options):
        grid = lem_gym.batch_env("lem/FlexibleHomes-v0", **{"scenario": "small"} | options).grid
        rng, shape = np.random.default_rng(seed), (markets, 3, len(grid.position))
        high, width = rng.uniform(-0.05, 0.5, shape), rng.choice([0.003, 0.03], shape)
        height = rng.uniform(0, 4, shape) * (rng.random(shape) < 0.8)
        fixed = np.linspace(-8, 2, markets)[:, None] + rng.uniform(-3, 3, (markets, shape[2]))
        feed_in = rng.uniform(-0.03, 0.12, markets)
        curves = DemandCurves(fixed=fixed, low=high - width, high=high, slope=height / width)
        return Bids(curves, feed_in + 0.18, feed_in, grid, Draws.from_seed(seed, np.arange(markets)))

    return make
