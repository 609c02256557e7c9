from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym.errors import InputError
from lem_gym.scenarios.microgrids import Connection, Participant
from lem_gym.scenarios.microgrids.cases import bundled_microgrids
from lem_gym.training.reproduce import transactive as paper

ID = "lem/Transactive-v0"


@pytest.mark.parametrize("period_hours", [1.0, 0.25])
def test_a_case_worked_by_hand(played, pair, period_hours):
    market, episode = played(**pair(period_hours))
    kpis, saving = market.kpis(), 120 * (0.2 - 0.06)
    assert len(episode.reward) == 2 / period_hours
    assert_allclose(episode.reward.sum(axis=(0, 1)), [saving / 2] * 2, rtol=1e-6)
    expected = {"traded_kwh": 120, "mean_price": 0.13, "no_trade_bill": 40, "bill": 40 - saving}
    expected |= {"optimal_welfare": saving, "efficiency": 1, "optimum_is_bound": 0, "self_sufficiency": 0.4}
    assert {name: kpis[name][0] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_a_markup_moves_money_and_a_share_moves_energy(played, pair):
    _, episode = played(lambda _: [[[0.4, 1.0], [0.0, -0.5]]], **pair())
    price = (0.06 + 0.04 + 0.2) / 2
    assert_allclose(episode.reward[0, 0], [30 * (price - 0.06), 30 * (0.2 - price)], rtol=1e-6)


def test_surpluses_are_at_true_costs(played, pair):
    market, episode = played(lambda _: [[[0.4, 0.0], [0.1, 0.0]]], **pair())
    kpis = market.kpis()
    assert_allclose(
        [*kpis["seller_surplus"], *kpis["buyer_surplus"]], episode.reward.sum(axis=(0, 1)), rtol=1e-6
    )


def test_each_of_two_traders_is_worth_the_whole_gain(played, pair):
    assert_allclose(played(reward="marginal", **pair())[1].reward, 60 * 0.14, rtol=1e-6)


def test_the_owner_of_a_branch_pays_its_losses(played, pair):
    lossless, (market, lossy) = played(**pair())[1], played(**pair(ohm=5.0))
    losses_kw = market.case.grid.power_flow([0, 0, 60]).losses_kw
    assert losses_kw > 0.3
    assert_allclose((lossless.reward - lossy.reward)[0, 0], [0, 0.05 * losses_kw], atol=1e-6)


def test_no_trade_earns_nothing_and_trading_beats_it(played):
    idle, episode = played("no-trade", 2)
    assert not episode.reward.any()
    assert not idle.totals()["traded_kwh"].any()
    market, _ = played("admm", 2)
    kpis, idle_kpis = market.record.kpis(market.steps), idle.record.kpis(idle.steps)
    assert_allclose(kpis["no_trade_bill"], idle_kpis["bill"])
    assert_allclose(market.totals()["welfare"], idle_kpis["bill"] - kpis["bill"])
    assert (market.totals()["welfare"] > 100).all()


def test_the_pricing_rule_changes_only_who_gains(played):
    (midpoint, first), (uniform, second) = (played(pricing=rule, hours=6) for rule in ("midpoint", "uniform"))
    assert_array_equal(midpoint.record.energy, uniform.record.energy)
    assert_allclose(first.reward.sum(axis=2), second.reward.sum(axis=2))
    assert not np.allclose(first.reward, second.reward)


def test_a_participant_sees_nothing_of_the_costs_of_another():
    case = bundled_microgrids("case33bw")
    own = case.participants[1]
    dearer = replace(own, turbines=[replace(turbine, fuel_cost=0.3) for turbine in own.turbines])
    other = replace(case, participants=[case.participants[0], dearer, case.participants[2]])
    first, second = (lem_gym.batch_env(ID, scenario=each).reset(0)[0] for each in (case, other))
    assert_array_equal(first[[0, 2]], second[[0, 2]])
    assert (first[1] != second[1]).any()


def test_forecasts_are_not_the_truth(played):
    days = played(hours=8)[0].plans.days
    when, lead = (np.array([[0]]), np.arange(8)), np.arange(8.0)
    assert (days.power_forecast(when, lead)[0] != days.load).all()
    assert (days.price_forecast(when, lead) != days.real_time).all()


def test_day_ahead_purchases_are_fixed_before_trading_and_are_no_speculation(played):
    schedules = [played(policy, scenario="case33bw")[0].schedules[0] for policy in ("admm", "random")]
    assert_array_equal(schedules[0].purchased, schedules[1].purchased)
    purchased, load = schedules[0].purchased, schedules[0].day.load
    assert purchased[:, 0].any()
    assert not purchased[:, 2].any()
    assert ((purchased >= 0) & (purchased <= 1.3 * load)).all()


@pytest.mark.parametrize(("start", "hours"), [("2024-03-28", 23), ("2024-10-24", 25)])
def test_own_prices_with_spikes_on_a_day_when_the_clocks_change(played, start, hours):
    index = pd.date_range(start, periods=72 + hours, freq="h", tz="Europe/Madrid")
    day_ahead = pd.Series(0.04 * np.sin(np.arange(len(index))) + 0.02, index)
    real_time = day_ahead.copy()
    real_time.iloc[[-6, -12]] = 3.06, -0.25
    market, episode = played(scenario="case33bw", prices=day_ahead, real_time_prices=real_time, split="test")
    kpis, day = market.kpis(), market.schedules[0].day
    assert len(episode.reward) == hours
    assert_array_equal([day.day_ahead, day.real_time], [day_ahead[-hours:], real_time[-hours:]])
    assert kpis["converged"] == 1
    assert 0 < kpis["welfare"] < kpis["optimal_welfare"]


def test_days_of_different_lengths_share_a_batch(played):
    index = pd.date_range("2024-03-30", periods=95, freq="h", tz="Europe/Madrid")
    market, episode = played("random", 6, scenario="case33bw", prices=pd.Series(0.05, index), first_hour=21)
    assert set(market.steps) == {2, 3}
    assert not episode.reward[2, market.steps == 2].any()


def test_ercot_prices(played, real_data):
    table = pd.read_csv(
        real_data / "prices/ercot_hubavg_2024_da_rt_hourly.csv", index_col=0, parse_dates=True
    )
    table = table.tz_convert("US/Central") / 1000
    spike = table.rt_usd_mwh.idxmax().normalize()
    days = table[spike - pd.Timedelta(days=1) : spike + pd.Timedelta(hours=23)]
    kpis = played(prices=days.da_usd_mwh, real_time_prices=days.rt_usd_mwh, split="test")[0].kpis()
    assert kpis["converged"] == 1
    assert 0 < kpis["welfare"] < kpis["optimal_welfare"]


def test_a_case_without_turbines(played, pair):
    everyone = [Participant([0], connection=Connection(0, 1000, 1000)), Participant([1, 2])]
    kpis = played(**pair(participants=everyone))[0].kpis()
    assert kpis["shed_kwh"] == pytest.approx(80)
    assert kpis["welfare"] == pytest.approx(120 * (5 - 0.06))
    assert kpis["efficiency"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "ieee13"}, "Did you mean 'ieee123'"),
        ({"scenario": 123}, "must be a name .* or a Microgrids, not int"),
        ({"pricing": "vcg"}, "pricing"),
        ({"prices": np.full(96, 60.0)}, "not per MWh"),
        ({"real_time_prices": np.zeros(96)}, "need day-ahead prices"),
        ({"prices": np.zeros(96), "real_time_prices": np.zeros(72)}, "same periods"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lem_gym.batch_env(ID, **options)


def test_the_reproduction_has_equal_midpoint_shares(monkeypatch):
    monkeypatch.setattr(paper, "DAYS", 1)
    ours = {row.name: row.ours for row in paper.reproduce().rows}
    shares = {
        rule: [ours[f"Tie MG3-MG4, {rule}: MG{end}"] for end in (3, 4)]
        for rule in ("midpoint (PS2)", "uniform (PS1)")
    }
    assert shares["midpoint (PS2)"] == pytest.approx([sum(shares["uniform (PS1)"]) / 2] * 2)
    assert shares["uniform (PS1)"] != pytest.approx(shares["midpoint (PS2)"])


def test_a_connection_supplies_reactive_load_by_default(played, pair):
    grid = pair()["scenario"].grid.with_base_load([0, 0, 50], [0, 0, 20])

    def shed_kwh(connection):
        everyone = [Participant([0], connection=connection), Participant([1, 2])]
        return played(**pair(grid=grid, participants=everyone))[0].kpis()["shed_kwh"][0]

    assert shed_kwh(Connection(0, 1000)) == pytest.approx(0, abs=1e-6)
    assert shed_kwh(Connection(0, 1000, 0)) == pytest.approx(100, rel=1e-3)
    assert Connection(bus=0, max_kw=70).max_kvar == 70
