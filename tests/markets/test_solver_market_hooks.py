"""Traces, chosen days and hints of the three markets that wait on a solver."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lem_gym
from lem_gym.errors import InputError

MICRO, STORAGE, TIES = "lem/MicroMarket-v0", "lem/CommunityStorage-v0", "lem/Transactive-v0"
QUICK = {MICRO: {"days": 2}, STORAGE: {}, TIES: {"scenario": "case33bw", "first_hour": 16, "hours": 4}}
PRICES = pd.Series(
    np.linspace(0.02, 0.09, 8 * 24), pd.date_range("2024-05-01", periods=8 * 24, freq="h", tz="UTC")
)


def outcomes(market, itemised=True):
    market.itemised, rng = itemised, np.random.default_rng(0)
    market.reset(0)
    found = []
    while not market.done.all():
        found.append(market.step_outcome(rng.uniform(-0.3, 0.3, market.action_shape)))
    return found


@pytest.mark.parametrize(
    ("market_id", "options"), [(MICRO, {}), (MICRO, {"share_balance": True}), (STORAGE, {}), (TIES, {})]
)
def test_a_trace_adds_up_to_the_totals_and_changes_nothing(market_id, options):
    market = lem_gym.batch_env(market_id, 2, **QUICK[market_id], **options)
    plain, steps = outcomes(market, itemised=False), outcomes(market)
    assert_array_equal([step.surplus for step in steps], [step.surplus for step in plain])
    assert plain[0].columns is None
    totals = market.totals()
    kept = sum(step.payment - step.columns.get("paid_outside", 0.0) for step in steps)
    assert_allclose(kept.sum(axis=1), totals["operator_balance"], atol=1e-6)
    traded = sum(step.columns.get("bought_kwh", np.abs(step.energy_kwh)) for step in steps)
    assert_allclose(traded.sum(axis=1), totals["traded_kwh"])
    assert_array_equal(steps[0].columns["day"][:, 0], market.playing_day())
    assert all((np.abs(step.columns["voltage_pu"] - 1) < 0.051).all() for step in steps)


@pytest.mark.parametrize("prices", [None, PRICES])
@pytest.mark.parametrize("market_id", QUICK)
def test_an_episode_starts_on_the_day_that_is_asked_for(market_id, prices):
    market = lem_gym.batch_env(market_id, 2, **QUICK[market_id], prices=prices, split="all")
    calendar, drawn = market.day_calendar(), market.reset(0)
    assert sorted([*calendar.train, *calendar.test]) == list(range(len(calendar.dates)))
    market.requested_day[0] = day = next(day for day in calendar.test if day != market.playing_day()[0])
    chosen = market.reset(0)
    assert market.playing_day()[0] == day
    assert (chosen[0] != drawn[0]).any()
    assert_array_equal(chosen[1], drawn[1])

    training = lem_gym.batch_env(market_id, **QUICK[market_id], prices=prices)
    training.requested_day[0] = day
    with pytest.raises(InputError, match=f"Day {day} is not in this split"):
        training.reset(0)


def test_a_stores_potential_rises_with_its_charge_and_ends_at_zero():
    market = lem_gym.batch_env(STORAGE, scenario="reference", forecast_error=0)
    market.reset(0)
    assert market.learning_hints().potential == 0
    market.step([[[1.0, 0.0]]])
    kwh_at_most = 1000 * 0.85
    assert 0.02 * kwh_at_most < market.learning_hints().potential[0, 0] < 0.065 * kwh_at_most
    while not market.done.all():
        market.step([[[0.0, 0.0]]])
    assert market.learning_hints().potential == 0


def test_an_hour_without_agreement_is_counted_in_the_twin_day_too():
    market = lem_gym.batch_env(TIES, **QUICK[TIES], max_rounds=1)
    outcomes(market)
    assert market.kpis()["central_dispatches"] == 2 * 4
    assert "central_dispatches" in market.fallback_kpis


def test_fallbacks_are_told_without_the_optimum(monkeypatch):
    market = lem_gym.batch_env(TIES, **QUICK[TIES], max_rounds=1)
    outcomes(market)
    kpis = market.kpis()
    monkeypatch.setattr(type(market), "_optimum", None)
    told = market.fallbacks()
    assert told.keys() == set(market.fallback_kpis) - {"optimum_raised"}
    assert told["central_dispatches"] == 2 * 4
    assert all(told[name] == kpis[name] for name in told)
