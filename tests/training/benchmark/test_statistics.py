import numpy as np
import pytest
from scipy import stats

from lem_gym.training.benchmark import tables
from lem_gym.training.benchmark.statistics import estimate, interquartile_mean, plain_mean


@pytest.mark.parametrize("runs", range(1, 12))
def test_the_interquartile_mean_is_scipys_trimmed_mean(runs):
    values = np.random.default_rng(runs).standard_cauchy((5, runs))
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25, axis=1))


def test_a_wild_run_moves_the_cost_and_not_the_score():
    values = np.repeat([[1.0], [2.0], [3.0], [1000.0]], 6, axis=1)
    assert estimate(values).observed == 2.5
    assert estimate(values, plain_mean).observed == 251.5


def test_the_interval_of_one_runs_ratio_is_scipys_paired_bootstrap():
    random = np.random.default_rng(0)
    top = random.uniform(5, 15, 40)
    own, zero = 0.8 * top + random.normal(size=40), 0.5 * top + random.normal(size=40)
    expected = stats.bootstrap(
        (own, zero, top),
        lambda own, zero, top, axis: (own - zero).mean(axis) / (top - zero).mean(axis),
        paired=True,
        method="percentile",
        rng=random,
    ).confidence_interval
    own, zero, top = (estimate(values[None]) for values in (own, zero, top))
    found = ((own - zero) / (top - zero)).interval()
    assert (found.low, found.high) == pytest.approx(expected, abs=0.01)


def test_intervals_cover_the_truth_when_both_seeds_and_episodes_vary():
    random, covered = np.random.default_rng(1), 0
    for _ in range(100):
        found = estimate(random.normal(size=(10, 1)) + 1.5 * random.normal(size=(1, 20))).interval()
        covered += found.low < 0 < found.high
    assert 88 <= covered < 100


def test_the_order_of_runs_changes_nothing():
    values = np.random.default_rng(2).normal(size=(5, 9))
    forwards, backwards = estimate(values).interval(), estimate(values[::-1]).interval()
    assert (forwards.low, forwards.high) == (backwards.low, backwards.high)


def test_a_name_stays_text_in_both_tables():
    table = tables.Table(
        "t", ["policy", "seat_reward"], [["[a]|<b>\n_x_ \\input{y} 5%", "-0.20 (-0.30 to 0.10)"]]
    )
    assert r"| \[a\]\|&lt;b&gt; \_x\_ \\input{y} 5% | -0.20 (-0.30 to 0.10) |" in tables.markdown(table)
    assert "| policy | seat_reward |" in tables.markdown(table)
    assert (
        r"{[}a]\textbar{}\textless{}b\textgreater{} \_x\_ \textbackslash{}input\{y\} 5\% & "
        r"$-$0.20 ($-$0.30 to 0.10) \\"
    ) in tables.latex(table)
