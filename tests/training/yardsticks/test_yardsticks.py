"""The yardsticks on small games whose best rules can be worked out by hand, and on a grid in real ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym import InputError
from lem_gym.envs import registry
from lem_gym.envs.episode import play_steps
from lem_gym.markets import Market, MarketOptions, Outcome
from lem_gym.training import batched, evaluate, yardsticks
from lem_gym.training.judging.episodes import play_batch
from lem_gym.training.yardsticks import Yardstick, memory, search, yardstick
from lem_gym.training.yardsticks.race import race
from lem_gym.training.yardsticks.rule import ONE, Rule
from lem_gym.training.yardsticks.trials import Trials

AIM, TWO_STEP = "mine/Aim-v0", "lem/TwoStep-v0"
SAMPLE = Path(__file__).parent.parent / "samples" / "yardsticks-v1.json"
WANTED = np.array([0.6, -0.35, 0.2])


class AimOptions(MarketOptions):
    swing: float = 0.0
    harm: float = 0.0


class Aim(Market):
    """A seat loses the square of its distance from a noisy target, which is `swing` higher before noon.

    Each unit of its action also costs the operator `harm`. Only the first seat has a second action.
    """

    options_type = AimOptions
    splits_played = []  # noqa: RUF012

    def __init__(self, options, num_markets):
        agents = ["left_0", "left_1", "right_0"]
        names = {"observation_names": ["nothing"], "action_names": ["aim", "extra"]}
        super().__init__(options, num_markets, agents=agents, horizon=4, **names)

    def _begin(self, markets, draws):
        self.splits_played.append(self.options.split)

    def _advance(self, actions):
        swing = self.options.swing * np.where(self.steps < 2, 1, -1)[:, None]
        target = WANTED + swing + 0.05 * self.draws.at(self.steps).normal(3)
        surplus = 1 - (actions[:, :, 0] - target) ** 2 - (actions[:, :, 1] - 0.5) ** 2
        balance = -self.options.harm * actions[:, :, 0].sum(axis=1)
        return Outcome(surplus, surplus.sum(axis=1) + balance, np.ones(self.num_markets), balance)

    def _observe(self):
        return np.zeros(self.observation_shape, dtype=np.float32)

    def _optimal_welfare(self):
        return 3.0 * self.steps

    def _hints(self, plain):
        plain.uses_action[1:, 1] = False
        return plain._replace(return_ended=np.ones(self.num_markets, dtype=bool))


@pytest.fixture(autouse=True)
def own_market(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", dict(registry._REGISTRY))
    monkeypatch.setattr(registry, "_register_views", lambda env_id: None)
    monkeypatch.setattr(memory, "_known", {})
    monkeypatch.setattr(Aim, "splits_played", [])
    monkeypatch.delenv(memory.FOLDER_VARIABLE, raising=False)
    lem_gym.register(AIM, Aim, baselines={"truthful": "lem_gym.baselines.truthful:Truthful"})


def actions_of(found, market):
    """`[step, market, agent, action]`."""
    return np.array([step.actions for step in play_steps(market, found.policy(market), market.reset(0))])


def test_each_seat_of_a_users_market_gets_its_own_best_constant_from_training_episodes():
    found = yardstick("best-constant", lem_gym.batch_env(AIM, split="test"), "all", "truthful")
    assert_allclose(found.constant, np.column_stack([WANTED, [0.5, 0, 0]]), atol=0.04)
    assert_array_equal(found.constant[1:, 1], 0)
    assert set(Aim.splits_played) == {"train"}


def test_self_play_maximises_welfare_and_not_earnings():
    found = yardstick("best-constant", lem_gym.batch_env(AIM, harm=0.6))
    assert_allclose(found.constant[:, 0], WANTED - 0.3, atol=0.04)


def test_best_clock_follows_the_time():
    market = lem_gym.batch_env(AIM, swing=0.3)
    actions = actions_of(yardstick("best-clock", market, "left_1", "truthful"), market)
    assert_allclose(actions[:, 0, 1, 0], [-0.05, -0.05, -0.65, -0.65], atol=0.06)
    assert not actions[:, 0, [0, 2]].any()


def test_best_constant_is_as_good_as_the_best_of_a_grid():
    game = {"against": "truthful", "seats": "prosumer_1", "episodes": 200, "options": {"periods": 2}}

    def earned(policy):
        return evaluate(TWO_STEP, policy, **game).metrics["seat_reward"].mean

    grid = [(markup, share) for markup in np.linspace(0, 1, 11) for share in (0, -0.2, -0.4)]
    best = max(earned(batched(lambda seen, one=one: np.tile(one, (len(seen), 1)))) for one in grid)
    assert earned("best-constant") >= 0.995 * best > 1.1 * earned("truthful")


def test_best_constant_finds_a_gain_that_the_weather_hides():
    """Few episodes are evaluated here, because the optimum is slow. The search must not be as short."""
    market = lem_gym.batch_env("lem/FlexibleHomes-v0", 200, homes=8, rule="uniform", days=1)
    seats = market.default_seats()

    def earned(policy):
        return play_batch(market, policy, seed=5, first=0)[:, seats].mean()

    def fixed(action):
        actions = np.zeros(market.action_shape)
        actions[:, seats] = action
        return lambda observation: actions

    steady = earned(fixed(0.0))
    best = max(earned(fixed(size * device)) for device in np.eye(3) for size in (-0.3, -0.1, 0.1, 0.3))
    found = search("best-constant", market, seats, "steady")
    assert found.episodes > 1000
    assert earned(found.policy(market)) - steady > 0.8 * (best - steady) > 0


def test_in_the_order_book_best_clock_concedes_as_the_hour_runs_out(monkeypatch):
    market = lem_gym.batch_env("lem/CDA-v0", homes=20, rounds=6)
    monkeypatch.setattr(memory, "usual_budget", lambda env_id: 1)  # start from no constant
    found = search("best-clock", market, "prosumer_0,consumer_3", "zip", episodes=800)
    margin = actions_of(found, market)[:, 0, 0, 0].reshape(24, 6)[8:16].mean(axis=0)
    assert margin[0] > margin[-1] + 0.1


def test_a_search_is_the_same_with_any_workers_reward_or_order_of_seats():
    one = search("best-clock", lem_gym.batch_env(AIM, swing=0.3), "left_0,right_0", "random", episodes=400)
    memory._known.clear()
    market = lem_gym.batch_env(AIM, 2, swing=0.3, workers=2, reward="social", split="test")
    assert search("best-clock", market, "right_0,left_0", "random", episodes=400) == one


def test_a_race_stops_early_where_there_is_no_doubt_and_keeps_the_first_of_equals():
    market = lem_gym.batch_env(AIM)
    trials, aim = Trials(market, {}, None, seed=0), {ONE: np.broadcast_to([1.0, 0.0], (1, 24, 2))}
    rules = [Rule((0,)).plus(aim, value) for value in (-1, 0.6, 0.6, 0)]
    assert race(trials, rules, allowance=400).winner == 1
    assert trials.played == 100


def test_a_search_runs_once_for_each_question():
    def searches(*question, **options):
        before = len(Aim.splits_played)
        yardstick("best-constant", lem_gym.batch_env(AIM, **options), *question)
        return len(Aim.splits_played) > before

    assert searches("right_0", "truthful")
    assert not searches("right_0", "truthful", split="test", harm=0.0)
    assert searches("right_0", "truthful", harm=0.1)
    assert searches("left_1", "truthful")
    assert searches("right_0", "random")
    lem_gym.register(AIM, type("Edited", (Aim,), {"__module__": Aim.__module__}))
    assert searches("right_0", "random")


def test_a_users_opponent_is_not_mistaken_for_another_of_the_same_name():
    def markup_among(markup):
        game = {"seats": "prosumer_1", "episodes": 4, "options": {"periods": 1}}
        against = batched(lambda seen: np.tile([markup, 0.0], (len(seen), 1)))
        return evaluate(TWO_STEP, "best-constant", against=against, **game).metrics["seat_gain"].mean

    assert markup_among(0.0) != pytest.approx(markup_among(0.5))
    assert not memory._known


@pytest.mark.parametrize("by", ["file", "folder"])
def test_a_kept_yardstick_stands_in_for_its_search(by, tmp_path, monkeypatch):
    market = lem_gym.batch_env(AIM, swing=0.3)
    if by == "folder":
        monkeypatch.setenv(memory.FOLDER_VARIABLE, str(tmp_path))
    found = yardstick("best-clock", market, "left_1", "truthful")
    memory._known.clear()
    Aim.splits_played.clear()
    if by == "file":
        yardsticks.save(tmp_path / "kept.json", [found])
        assert yardsticks.load(tmp_path / "kept.json") == [found]
    assert yardstick("best-clock", market, "left_1", "truthful") == found
    assert not Aim.splits_played
    assert Yardstick.from_json(json.loads(json.dumps(found.to_json()))) == found


def test_a_file_of_version_1_plays_as_it_says():
    yardsticks.load(SAMPLE)
    market = lem_gym.batch_env("lem/CDA-v0", homes=4, rounds=3)
    actions = actions_of(yardstick("best-clock", market, "prosumer_0,consumer_0", "zip"), market)
    by_round = actions[:, 0].reshape(24, 3, 4, 2)
    assert_allclose(by_round[5, :, 0, 0], [0.5, 0.3, 0.1], atol=1e-6)
    assert_allclose(by_round[[11, 12], 0, 1], [[0.25, 0], [0.125, -0.5]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "upgrade lem-gym"),
        ("[[0.5, 0.0]]", "[[0.5]]", "rows of 2 numbers"),
        ("[[0.5, 0.0]]", "[[NaN, 0.0]]", "finite"),
        ('["prosumer_0"]', '["prosumer_9"]', "seats that the yardstick lacks"),
        ('"round"', '"price"', "signal"),
        ("]}\n", "", "not JSON"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(old, new, message, tmp_path):
    (tmp_path / "bad.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"bad.json.*{message}"):
        yardsticks.load(tmp_path / "bad.json")


def test_bad_questions_are_refused():
    market = lem_gym.batch_env(AIM)
    with pytest.raises(InputError, match="Did you mean 'best-clock'"):
        yardstick("best-clok", market)
    with pytest.raises(InputError, match="nobody plays the others"):
        yardstick("best-clock", market, "left_0")
    with pytest.raises(InputError, match="Unknown baseline"):
        yardstick("best-constant", market, "all", "truthfull")
    with pytest.raises(InputError, match="for the actions"):
        yardsticks.load(SAMPLE)[0].policy(market)
