import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from stable_baselines3 import PPO

import lem_gym
from lem_gym import InputError
from lem_gym.baselines.zic import Zic
from lem_gym.baselines.zip import Zip
from lem_gym.envs.registry import baseline
from lem_gym.markets.efficiency import efficiency
from lem_gym.markets.households.cda import ContinuousAuction
from lem_gym.testing import play
from lem_gym.training import batched, compare, evaluate
from lem_gym.training.judging import episodes
from lem_gym.training.judging.episodes import play_batch
from lem_gym.training.judging.evaluation import gini
from lem_gym.training.judging.intervals import efficiency_samples, mean_interval, ratio_samples

CDA, CALL = "lem/CDA-v0", "lem/CallAuction-v0"
SMALL = {"homes": 12}


def test_the_mean_interval_is_students():
    samples = np.random.default_rng(0).normal(size=9)
    interval = mean_interval(samples)
    assert_allclose((interval.low, interval.high), stats.ttest_1samp(samples, 0).confidence_interval())
    assert np.isnan(mean_interval(samples[:1]).low)


def test_the_interval_of_a_ratio_of_totals_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        optimum = rng.gamma(2, size=200)
        interval = mean_interval(ratio_samples(optimum * rng.uniform(0.6, 1, 200), optimum))
        covered += interval.low <= 0.8 <= interval.high
    assert 930 <= covered <= 970


def test_gini_is_the_relative_mean_difference():
    surplus = np.random.default_rng(0).normal(1, 1, (3, 7))
    differences = np.abs(surplus[:, :, None] - surplus[:, None]).mean(axis=(1, 2))
    assert_allclose(gini(surplus), differences / (2 * np.abs(surplus).mean(axis=1)))
    assert_allclose(gini(np.array([[0.0, 0, 0, 0], [2, 2, 2, 2], [0, 0, 0, 5]])), [0, 0, 0.75])


def test_metrics_equal_a_plain_replay_of_the_same_test_episodes():
    market = lem_gym.batch_env(CALL, 9, split="test", **SMALL)
    zic, seats = Zic(market), np.isin(np.arange(12), (0, 10))
    usual = play(market, "truthful", seed=3).reward[:, :, seats].sum()
    mixed = play(market, lambda seen: zic(seen) * seats[:, None], seed=3).reward[:, :, seats].sum()
    kpis = market.kpis()
    metrics = evaluate(CALL, "zic", against="truthful", episodes=9, seed=3, options=SMALL).metrics
    assert metrics.keys() >= kpis.keys()
    assert metrics["advantage"].mean == pytest.approx(mixed / usual - 1)
    assert metrics["seat_gain"].mean == pytest.approx((mixed - usual) / 18)
    assert metrics["efficiency"].mean == pytest.approx(kpis["welfare"].sum() / kpis["optimal_welfare"].sum())


def test_results_depend_on_neither_the_batch_size_nor_the_reward_mode(monkeypatch):
    whole = evaluate(CDA, "zip", against="zic", episodes=7, options=SMALL)
    monkeypatch.setattr(episodes, "BATCH_MARKETS", 3)
    in_parts = evaluate(CDA, "zip", against="zic", episodes=7, options={**SMALL, "reward": "social"})
    assert whole.metrics == in_parts.metrics


def test_days_without_trade_stay_out_of_prices_and_fairness():
    result = evaluate(CALL, episodes=60, options={"homes": 4})
    found, volume = result.by_episode, result.by_episode["traded_kwh"]
    assert 0 < np.count_nonzero(volume) < 60
    assert result.metrics["mean_price"].mean == pytest.approx(np.average(found["mean_price"], weights=volume))
    assert result.metrics["gini"].mean == pytest.approx(found["gini"][volume > 0].mean())
    assert np.isnan(evaluate(CALL, episodes=2, options={"prosumers": 0}).metrics["mean_price"].mean)


def test_efficiency_falls_with_the_shortfall_even_where_the_optimum_is_a_cost():
    welfare, optimum = np.array([-35.0, -20, 5, 0]), np.array([-20.0, -20, 10, 0])
    assert_allclose(efficiency(welfare, optimum), [0.25, 1, 0.5, 1])
    assert efficiency_samples(welfare[:2], optimum[:2]).mean() == pytest.approx(1 - 15 / 40)


def test_a_baseline_has_exactly_no_advantage_over_itself():
    advantage = evaluate(CDA, "zip", against="zip", episodes=5, options=SMALL).metrics["advantage"]
    assert (advantage.mean, advantage.low, advantage.high) == (0, 0, 0)


def test_every_form_of_a_users_policy_plays_alike():
    model = PPO("MlpPolicy", gymnasium.make(CALL, **SMALL), seed=0, device="cpu")

    def act(observation):
        return model.predict(observation, deterministic=True)[0]

    def welfare(policy):
        return evaluate(CALL, policy, against="zip", episodes=2, options=SMALL).by_episode["welfare"]

    assert_array_equal(welfare(batched(act)), welfare(model))
    assert_allclose(welfare(act), welfare(model), rtol=1e-5)
    assert_array_equal(welfare(Zic), welfare("zic"))
    assert_array_equal(welfare("lem_gym.baselines.zic:Zic"), welfare("zic"))


def fails_at_noon(observation):
    return np.zeros(2) if observation[0] < 0.5 else {}["price"]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (fails_at_noon, "fails_at_noon failed at step 12 for consumer_3: KeyError: 'price'"),
        (lambda observation: [0, 0, 0], r"step 0 for consumer_3: .* must have shape \(2,\), not \(3,\)"),
        (batched(lambda observations: np.zeros(2)), r"step 0 for consumer_3: .* shape \(2, 2\)"),
        (batched(lambda observations: observations[:, :2] * np.nan), "step 0 for consumer_3: its action is"),
        ("no_such_module:policy", "Cannot import no_such_module:policy"),
        ("nowhere/run", "not a saved run"),
        (3, "not a policy"),
        (lem_gym.baselines.Policy, "could not be made: TypeError"),
    ],
)
def test_a_failing_policy_is_reported_with_its_step_and_seat(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(CALL, policy, against="zip", seats=["consumer_3"], episodes=2, options=SMALL)


def test_mechanisms_are_compared_in_pairs_on_one_community():
    result = compare(
        [CALL, CDA], ["truthful"], vary={"pricing": ["uniform", "vcg"]}, episodes=12, options=SMALL
    )
    uniform, vcg, book = result.entries
    assert (vcg, book) == (f"{CALL} pricing=vcg truthful", f"{CDA} truthful")
    table = result.table().set_index(["entry", "metric"])
    assert table.loc[(book, "optimal_welfare"), ["difference_low", "difference_high"]].tolist() == [0, 0]
    assert table.loc[(vcg, "welfare"), "difference"] == 0
    assert table.loc[(vcg, "operator_balance"), "difference_high"] < 0
    paired = stats.ttest_rel(*(result.entries[label].by_episode["welfare"] for label in (book, uniform)))
    found = table.loc[(book, "welfare"), ["difference_low", "difference_high"]]
    assert found.tolist() == pytest.approx(list(paired.confidence_interval()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to compare"),
        ({"vary": {"prcing": ["vcg"]}}, "Did you mean 'pricing'"),
        ({"vary": {"pricing": ["vcg", "vickrey"]}}, "Unknown pricing rule"),
        ({"policies": ["zip", "zip"]}, "both be called"),
    ],
)
def test_a_comparison_is_checked_before_it_plays(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(CALL, progress=lambda *_: pytest.fail("it played"), **arguments)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("name", ["zip", "zip-bounded", "zic", "truthful", "random"])
def test_a_blind_baseline_plays_the_same_without_observations(name, workers, monkeypatch):
    market = lem_gym.batch_env(CDA, 4, homes=10, workers=workers)
    policy, observation, expected = baseline(market, name), market.reset(0), 0.0
    while not market.done.all():
        observation, reward, _ = market.step(policy(observation))
        expected += reward
    made, observe = [], ContinuousAuction._observe
    monkeypatch.setattr(ContinuousAuction, "_observe", lambda self: made.append(1) or observe(self))
    assert np.array_equal(play_batch(market, policy, seed=0, first=0), expected)
    assert len(made) == workers  # by the reset
    assert np.array_equal(market.observe(), observation)


def test_a_blind_baselines_subclass_gets_its_observations():
    class Watchful(Zip):
        def _act(self, observation):
            seen.append(np.array_equal(observation, self.market.observe()))
            return super()._act(observation)

    market, seen = lem_gym.batch_env(CDA, 2, homes=10), []
    play_batch(market, market.bind(Watchful), seed=0, first=0)
    assert seen == [True] * market.horizon
