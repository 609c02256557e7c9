"""On every id a trace adds up to the KPIs and changes nothing. Then its files, and live environments."""

import copy

import gymnasium
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import lem_gym
from lem_gym import EpisodeError, InputError, baselines
from lem_gym.envs.trace import recorder
from lem_gym.markets import rewards
from lem_gym.testing import play
from lem_gym.training import batched, evaluate

CDA, CALL = "lem/CDA-v0", "lem/CallAuction-v0"
SMALL = {"homes": 8}


def wobbling(market):
    """Small deviations from the plain action, which leave a market something to trade."""
    rng = np.random.default_rng(0)
    return lambda observation: rng.uniform(-0.1, 0.1, market.action_shape)


def traded_kwh(trace):
    """By row, in one of the ways that the markets' pages state."""
    if "local_kwh" in trace:
        return trace["local_kwh"].clip(lower=0)
    if "bought_kwh" in trace:
        return trace["bought_kwh"]
    return trace["energy_kwh"].clip(lower=0) if trace["payment"].any() else trace["energy_kwh"].abs()


def test_a_trace_adds_up_to_the_kpis_and_changes_no_trajectory(env_id, case):
    market = lem_gym.batch_env(env_id, 2, **case)
    plain = play(market, wobbling(market))
    with lem_gym.record_trace(market) as recording:
        traced = play(market, wobbling(market))
    for name in ("observation", "reward", "cost"):
        assert_array_equal(getattr(traced, name), getattr(plain, name))
    assert market.itemised == (market.options.reward not in rewards.BUNDLED_REWARDS)

    trace, totals = recording.table(), market.totals()
    assert "price" in trace
    assert trace[["reward", "cost", "energy_kwh", "payment"]].notna().all(axis=None)
    assert not trace.duplicated(["episode", "step", "agent"]).any()
    assert_array_equal(trace.groupby("episode").size(), market.steps * market.num_agents)
    trace["kept"] = trace["payment"] - trace.get("paid_outside", 0.0)
    trace["traded"] = traded_kwh(trace)
    sums = trace.groupby("episode")[["reward", "cost", "kept", "traded"]].sum()
    tolerance = 1e-7 * (1 + trace["payment"].abs().sum())
    assert_allclose(sums["kept"], totals["operator_balance"], atol=tolerance)
    assert_allclose(sums["traded"], totals["traded_kwh"], atol=1e-7)
    assert_allclose(sums["reward"], plain.reward.sum(axis=(0, 2)), atol=tolerance)
    assert_allclose(sums["cost"], plain.cost.sum(axis=(0, 2)), atol=1e-9)
    if market.options.reward == "individual":
        assert_allclose(sums["reward"] + sums["kept"], totals["welfare"], atol=tolerance)


def test_a_reward_function_sees_energy_payment_and_cost(env_id, small, monkeypatch):
    monkeypatch.setitem(
        rewards.REWARDS, "own", lambda step: step.energy_kwh + 2 * step.payment + 3 * step.cost
    )
    market = lem_gym.batch_env(env_id, 1, **{**small, "reward": "own", "max_cycles": 14})
    unrecorded = play(market, wobbling(market)).reward
    with lem_gym.record_trace(market) as recording:
        play(market, wobbling(market))
    expected = recording.table().eval("energy_kwh + 2 * payment + 3 * cost")
    assert_allclose(unrecorded.ravel(), expected)


@pytest.mark.parametrize(
    ("market_id", "options"),
    [(CDA, {**SMALL, "rounds": 2}), ("lem/TwoStepNegotiation-v1", {}), ("lem/CommunityStorage-v0", {})],
)
def test_workers_give_the_same_trace(market_id, options):
    one, two = (
        evaluate(market_id, episodes=3, trace=True, options={**options, "workers": workers})
        for workers in (1, 2)
    )
    assert_frame_equal(two.trace, one.trace)
    if market_id == CDA:
        assert_frame_equal(two.trades, one.trades)


@pytest.mark.parametrize("options", [{}, {"rounds": 1, "arrivals_per_step": 200}, {"arrivals_per_step": 1}])
def test_the_order_books_trades_add_up_to_each_homes_energy_and_payment(options):
    result = evaluate(CDA, "zic", episodes=2, trace=True, options={**SMALL, **options})
    trades = result.trades.assign(payment=result.trades.eval("energy_kwh * price"))
    assert len(trades) > 20
    assert (trades["buyer"] != trades["seller"]).all()
    bought, sold = (
        trades.rename(columns={side: "agent"})
        .groupby(["episode", "step", "agent"], observed=True)[["energy_kwh", "payment"]]
        .sum()
        for side in ("buyer", "seller")
    )
    rows = result.trace.set_index(["episode", "step", "agent"])[["energy_kwh", "payment"]]
    assert_allclose(bought.sub(sold, fill_value=0).reindex(rows.index, fill_value=0), rows, atol=1e-12)
    assert evaluate(CALL, episodes=1, trace=True, options=SMALL).trades is None


def test_a_homes_columns_mean_what_the_manual_says():
    options = {"homes": 30, "grid": "1-LV-rural2", "split": "all", "tariff_spread": 0}
    market = lem_gym.batch_env(CALL, **options)
    with lem_gym.record_trace(market, observations=True) as recording:
        play(market, lambda _: np.broadcast_to([0.1, -0.5], market.action_shape), day="2016-08-24")
    trace = recording.table()
    hour, buys = trace["clock_hour"], trace["position_kwh"] >= 0
    retail = np.select([(hour < 7) | (hour >= 22), (hour >= 14) & (hour < 20)], [0.15, 0.5], 0.25)
    assert (trace["date"] == "2016-08-24").all()
    assert (trace["day"] == 23).all()
    assert_array_equal(hour, trace["step"])
    assert_allclose(trace["limit_price"], np.where(buys, retail, 0.08))
    quoted = trace["limit_price"] + np.where(buys, -0.1, 0.1) * (retail - 0.08)
    assert_allclose(trace["quote_price"], quoted.where(trace["position_kwh"] != 0))
    assert_allclose(trace["position_kwh"], 5 * trace["observed_position"], atol=1e-5)
    assert_allclose(trace["charge_kwh"], 10 * trace["observed_charge"], atol=1e-5)
    assert (trace["energy_kwh"].abs() <= 0.5 * trace["position_kwh"].abs() + 1e-12).all()
    assert_array_equal(trace["price"].isna(), trace["energy_kwh"] == 0)
    assert trace.groupby("step")["price"].std().max() < 1e-12  # one price for all

    noon, grid = trace.query("step == 12"), market.market_grid().grid
    p_kw = np.zeros(grid.num_buses)
    np.add.at(p_kw, grid.positions(noon["bus"]), noon["position_kwh"])
    assert_allclose(noon["voltage_pu"], grid.power_flow(p_kw, 0 * p_kw).vm_pu[grid.positions(noon["bus"])])


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_a_file_holds_the_same_rows_whatever_the_blocks(ending, tmp_path, monkeypatch):
    setting = {"against": "zip", "episodes": 3, "options": {**SMALL, "rounds": 2}}
    whole = evaluate(CDA, "zic", trace=True, **setting)
    monkeypatch.setattr(recorder, "BLOCK_ROWS", 170)
    streamed = evaluate(CDA, "zic", trace=tmp_path / f"t.{ending}", **setting)
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"t-trades.{ending}", f"t.{ending}"]
    for found, expected in ((streamed.trace, whole.trace), (streamed.trades, whole.trades)):
        assert_frame_equal(found, expected, check_dtype=False, check_categorical=False)
    assert streamed.metrics == evaluate(CDA, "zic", **setting).metrics
    own = whole.trace.query("policy == 'zic'")
    assert own["agent"].unique().tolist() == whole.seats
    assert_allclose(own.groupby("episode")["reward"].sum(), whole.by_episode["seat_reward"])


def test_a_failed_evaluation_leaves_the_older_file(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "BLOCK_ROWS", 10)
    (file := tmp_path / "t.csv").write_text("older")
    fails_at_noon = batched(lambda seen: np.zeros((len(seen), 2 if seen[0, 0] < 0.5 else 3)))
    with pytest.raises(InputError, match="step 12"):
        evaluate(CALL, fails_at_noon, episodes=1, trace=file, options=SMALL)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]
    for bad, message in (
        (tmp_path / "t.xlsx", "must end in"),
        (file / "t.csv", "not a writable"),
        (3, "not 3"),
    ):
        with pytest.raises(InputError, match=message):
            evaluate(CALL, lambda seen: pytest.fail("it played"), trace=bad)


def test_a_name_stays_text_in_csv(tmp_path):
    def policy(observation):
        return [0, 0]

    policy.__name__ = "=1+1"
    evaluate(CALL, policy, episodes=1, trace=tmp_path / "t.csv", options=SMALL)
    assert set(pd.read_csv(tmp_path / "t.csv")["policy"]) == {"'=1+1"}


def test_a_live_trace_numbers_its_episodes_names_the_players_and_leaves_out_copies():
    env = gymnasium.make_vec(CALL, 2, opponents={"consumer": "zic"}, max_episode_steps=3, **SMALL)
    recording = lem_gym.record_trace(env)
    with pytest.raises(EpisodeError, match="No step"):
        recording.table()
    env.reset(seed=0)
    for _ in range(6):  # the fourth only resets
        env.step(np.full((2, 2), 7.0))
        copy.deepcopy(env).step(np.zeros((2, 2)))
    trace = recording.table()
    assert trace.groupby("episode")["step"].nunique().tolist() == [3, 3, 2, 2]
    first = trace.head(8)
    assert first["policy"].tolist() == ["learner", "truthful", "truthful", *["zic"] * 5]
    assert first["action_margin"][0] == 1  # as played
    recording.close()
    env.step(np.zeros((2, 2)))
    assert_frame_equal(recording.table(), trace)


def test_a_replay_is_the_evaluations_own_episode():
    result = evaluate(CALL, {"zip": 0.5, "zic": 0.5}, episodes=5, seed=2, trace=True, options=SMALL)
    shown = result.trace.query(f"episode == {result.shown_episode}").reset_index(drop=True)
    assert_frame_equal(result.replay(), shown)
    assert result.shown_episode == result.by_episode["optimal_welfare"].argmax()
    assert (shown["date"] == result.shown_date).all()


def test_pettingzoo_gives_the_trace_of_an_evaluation():
    env = lem_gym.parallel_env(CDA, split="test", **SMALL)
    policy, (observations, _) = baselines.make("zip", env), env.reset(seed=0)
    with lem_gym.record_trace(env) as recording:
        while env.agents:
            observations = env.step(policy(observations))[0]
    expected = evaluate(CDA, episodes=1, trace=True, options=SMALL)
    assert_frame_equal(recording.table().drop(columns="policy"), expected.trace.drop(columns="policy"))
    assert_frame_equal(recording.trades(), expected.trades)
