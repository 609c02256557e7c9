import numpy as np
from scipy import stats

from lem_gym._core.draws import Draws


def test_draws_have_their_distributions():
    draws = Draws.from_seed(0, np.arange(200))
    assert stats.kstest(draws.uniform(101).ravel(), "uniform").pvalue > 0.01
    assert stats.kstest(draws.normal(101).ravel(), "norm").pvalue > 0.01
    assert stats.chisquare(np.bincount(draws.integers(101, below=7).ravel())).pvalue > 0.01


def test_seeds_markets_streams_and_steps_are_unrelated():
    rows = []
    for seed in (0, 1, 2**70):
        draws = Draws.from_seed(seed, np.arange(3))
        for branch in (
            draws,
            draws.at(0),
            draws.at(1),
            draws.at(0).at(1),
            draws.at(1).at(0),
            draws.stream("a"),
        ):
            rows += list(branch.uniform(4000))
    assert len(np.unique(rows)) == np.size(rows)
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 5 / np.sqrt(4000)
