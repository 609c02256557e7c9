"""The optimum against a program written from the manual, and against playing its own plan."""

import numpy as np
import pytest
from scipy.optimize import linprog

import lem_gym
from lem_gym.markets.flexible import optimum
from lem_gym.testing import play

ID = "lem/FlexibleHomes-v0"
SEASONS = ["2016-01-18", "2016-04-05", "2016-06-06", "2016-10-11"]


def plain_least_cost(episode, effect, allowed, price):
    """Dense, with every limit from the start, and with levels as sums of the energies before them."""
    (periods, homes), ratings, schedule = episode.load.shape, episode.ratings, episode.schedule
    cost, bounds, rows, meters = [], [], [], [[{} for _ in range(homes)] for _ in range(periods)]

    def variable(upper=None, price=0.0, lower=0.0):
        cost.append(price), bounds.append((lower, upper))
        return len(cost) - 1

    for own in zip(*np.nonzero(ratings.capacity), strict=True):
        terms, idle = {}, ratings.initial[own]
        for t in range(periods):
            here = (t, *own)
            charge = variable(ratings.charge_kwh[own] * schedule.plugged[here])
            discharge = variable(ratings.discharge_kwh[own] * schedule.plugged[here])
            meters[t][own[1]] |= {charge: 1, discharge: -1}
            terms = {x: ratings.keep[own] * a for x, a in terms.items()}
            terms |= {charge: schedule.gain[here], discharge: -1 / ratings.discharge_efficiency[own]}
            idle = ratings.keep[own] * idle - schedule.draw[here]
            rows.append((terms, ratings.capacity[own] - idle))
            rows.append(({x: -a for x, a in terms.items()}, idle - schedule.floor[here]))
        worth = variable(price=-1.0, lower=None)
        for rate in (episode.leftover.above[own], episode.leftover.below[own]):
            rows.append(
                ({worth: 1} | {x: -rate * a for x, a in terms.items()}, rate * (idle - ratings.initial[own]))
            )
    for t in range(periods):
        fixed, bill = episode.load[t] - episode.pv[t], variable(price=1.0, lower=None)
        for home in range(homes):
            meters[t][home][variable(episode.pv[t, home])] = 1

        def weighted(weights, t=t):
            return {x: weights[home] * a for home in range(homes) for x, a in meters[t][home].items()}

        for rate in (episode.retail[t], episode.feed_in[t]):
            rows.append((weighted([rate] * homes) | {bill: -1}, -rate * fixed.sum()))
        for weights, most, each in zip(effect, allowed[t], price, strict=True):
            rows.append((weighted(weights) | {variable(price=each): -1}, most - weights @ fixed))
    matrix = np.zeros((len(rows), len(cost)))
    for row, (terms, _) in enumerate(rows):
        matrix[row, list(terms)] = list(terms.values())
    return linprog(cost, matrix, [most for _, most in rows], bounds=bounds).fun


@pytest.mark.parametrize("day", ["2016-01-18", "2016-01-20"])
def test_the_optimum_is_that_of_a_separately_written_program(day, itemised):
    market = lem_gym.batch_env(ID, scenario="small", days=1, split="all")
    market.reset(0, day=day)
    episode, grid = market.foresight(0, 24), market.grid
    plan = optimum.best_plan(episode, grid)
    energy = itemised(market, bids_of([plan], market), day=day).energy_kwh[:, 0]
    allowed = grid.allowed_near(energy, grid.excess(grid.meter(energy).reading))
    assert plan.cost == pytest.approx(plain_least_cost(episode, grid.effect, allowed, grid.price), abs=0.02)
    unlimited = plain_least_cost(episode, grid.effect[:0], allowed[:, :0], [])
    assert plan.cost > unlimited + 0.05

    free = lem_gym.batch_env(ID, scenario="small", days=1, split="all", overload_price=0, voltage_price=0)
    assert optimum.best_plan(episode, free.grid).cost == pytest.approx(unlimited, abs=1e-6)


def bids_of(plans, market):
    def policy(_):
        now = market.now
        energy, price, worth = (
            np.array([getattr(plan, name)[period] for plan, period in zip(plans, market.period, strict=True)])
            for name in ("device_kwh", "price", "worth")
        )
        return market.bidding.actions_for(
            now, energy, price, market.bidding.bid_for_worth(now, worth)
        ).swapaxes(1, 2)

    return policy


@pytest.mark.parametrize(("options", "days"), [({"scenario": "small"}, SEASONS), ({}, SEASONS[1:2])])
def test_bidding_the_optimums_plan_reaches_it_and_does_not_pass_it(options, days):
    market = lem_gym.batch_env(ID, len(days), split="all", **options)
    market.reset(0, day=days)
    plans = [optimum.best_plan(market.foresight(place, 72), market.grid) for place in range(len(days))]
    play(market, bids_of(plans, market), day=days)
    efficiency = market.kpis()["efficiency"]
    assert ((efficiency > 0.98) & (efficiency < 1.005)).all(), efficiency


def test_an_episodes_optimum_is_solved_once_for_all_rules_and_policies(monkeypatch):
    solves, solve = [], optimum.best_plan
    monkeypatch.setattr(optimum, "best_plan", lambda *given: solves.append(1) or solve(*given))
    found = []
    for options, policy in (({}, "random"), ({"rule": "retail", "actions": "power"}, "steady")):
        market = lem_gym.batch_env(ID, scenario="small", days=1, **options)
        play(market, policy, seed=4711)
        found.append(market.kpis()["optimal_welfare"][0])
    assert (len(solves), found[0]) == (1, found[1])
    market = lem_gym.batch_env(ID, scenario="small", days=1, overload_price=0.1)
    play(market, seed=4711)
    market.kpis()
    assert len(solves) == 2
