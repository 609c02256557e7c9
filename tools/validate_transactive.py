"""Print this market's figures in docs/validation/checks.md: python tools/validate_transactive.py [DAYS]"""

import sys
from dataclasses import replace

import numpy as np

import lem_gym
from lem_gym.markets.transactive.market import Transactive
from lem_gym.mechanisms.ties.central import solve_central
from lem_gym.scenarios.microgrids.cases import bundled_microgrids
from lem_gym.testing import play

DAYS, WINDOW_HOURS = 30, 4


def played(days: int, policy: str = "truthful", seed: int = 0, **options: object) -> Transactive:
    market = lem_gym.batch_env("lem/Transactive-v0", days, split="test", **options)
    assert isinstance(market, Transactive)
    play(market, policy, seed)
    return market


def scheduling(title: str, market: Transactive) -> None:
    """Every hour's ADMM beside the central LP with the same trades and commitment."""
    record, model, rounds, errors, bills = market.record, market.system.model, [], [], []
    for day, schedule in market.schedules.items():
        before = schedule.first_running
        for hour, running in enumerate(record.running[day].astype(float)):
            now, trade = schedule.conditions(hour), record.energy[day, hour]
            dispatch = market.system.dispatcher.dispatch_one(now, before, running, trade)
            central = solve_central(model, [now], before, running=running[None], trade_kw=trade[None])
            rounds.append(dispatch.rounds)
            errors.append(abs(dispatch.cost.sum() - central.cost))
            bills.append(abs(central.cost + now.day_ahead * now.purchased.sum()))
            before = running
    kpis = record.kpis(market.steps)
    at_limit = (record.vm_range[:, :, 0] < market.case.min_vm_pu + 1e-4).sum()
    print(f"{title}: {len(rounds)} hours, {at_limit} at the lower voltage limit")
    print(f"  converged {kpis['converged'].mean():.2%}; rounds {np.median(rounds):g}, most {max(rounds)}")
    print(f"  tie mismatch {kpis['tie_mismatch_pu'].max():.1e} pu, {kpis['tie_mismatch_rad'].max():.1e} rad")
    by_day = np.reshape([errors, bills], (2, market.num_markets, -1)).sum(axis=2)
    print(f"  cost against the central LP: worst day {(by_day[0] / by_day[1]).max():.5%}")
    print(f"    worst hour {np.max(np.divide(errors, bills)):.4%}, and {max(errors):.4f} in money")
    print(f"  AC: lowest {record.vm_range.min():.4f}, {kpis['voltage_violation_pu'].max():.4f} pu outside")
    print(f"  overload {kpis['overload'].max():.3f}; shed {kpis['shed_kwh'].mean():.2f} kWh a day")


def commitment(days: int) -> None:
    """Windows over the day, beside the MILP with foresight: with the same trades, and with free ones."""
    gaps, bills = [], []
    for first_hour in range(0, 24, WINDOW_HOURS):
        market = played(days, seed=first_hour, first_hour=first_hour, hours=WINDOW_HOURS)
        for day, schedule in market.schedules.items():
            periods = [schedule.conditions(hour) for hour in range(WINDOW_HOURS)]
            problem = market.system.model, periods, schedule.first_running
            trades, running = market.record.energy[day], market.record.running[day].astype(float)
            ours = solve_central(*problem, running=running, trade_kw=trades).cost
            best = np.array([solve_central(*problem, trade_kw=given).bound for given in (trades, None)])
            gaps.append(ours - best)
            bills.append(np.abs(best + sum(now.day_ahead * now.purchased.sum() for now in periods)))
    for name, gap, bill in zip(("the same", "free"), np.transpose(gaps), np.transpose(bills), strict=True):
        print(
            f"Commitment in {len(gap)} windows, above the MILP with {name} trades: median "
            f"{np.median(gap / bill):.2%}, in all {gap.sum() / bill.sum():.2%}, worst {gap.max():.1f}"
        )


def main(days: int = DAYS) -> None:
    market = played(days)
    scheduling("ieee123", market)
    narrow = replace(bundled_microgrids("ieee123"), min_vm_pu=0.98, max_vm_pu=1.005)
    scheduling("ieee123 within 0.98 and 1.005 pu", played(days, scenario=narrow))
    scheduling("case33bw", played(days, scenario="case33bw"))
    commitment(days)
    kpis = market.kpis()
    bounds, bill = kpis["optimum_is_bound"].sum(), kpis["no_trade_bill"].sum()
    welfare, optimum = kpis["welfare"], kpis["optimal_welfare"].sum()
    print(f"Saving over no-trade: mean {welfare.mean():.0f} a day, least {welfare.min():.1f}")
    print(f"  above zero on {(welfare > 0).sum()} of {days} days")
    print(f"  {welfare.sum() / bill:.1%} of the bill; efficiency {welfare.sum() / optimum:.3f}")
    print(f"  the optimum is a bound on {bounds:g} days, gap {kpis['optimum_gap'].max():.2f}")
    print(f"  random: efficiency {played(days, 'random').totals()['welfare'].sum() / optimum:.3f}")
    efficiencies(days)


def efficiencies(days: int) -> None:
    """What holds `truthful` back: each row takes one cause away."""
    case, exact = bundled_microgrids("ieee123"), {"forecast_error": 0, "price_error": 0}
    costless = dict.fromkeys(("min_kw", "no_load_cost", "start_cost", "stop_cost"), 0.0)
    free = costless | {"min_up_hours": 0.0, "min_down_hours": 0.0}
    owners = [
        replace(own, turbines=[replace(each, **free) for each in own.turbines]) for own in case.participants
    ]
    convex = {"scenario": replace(case, participants=owners)}
    for title, options in (
        ("as it is", {}),
        ("with equation (11)", {"later_trades": "repeated"}),
        ("without forecast errors", exact),
        ("with convex turbines", convex),
        ("with convex turbines and no forecast errors", convex | exact),
    ):
        kpis = played(days, **options).kpis()
        efficiency = kpis["welfare"].sum() / kpis["optimal_welfare"].sum()
        print(f"Efficiency {title}: {efficiency:.3f}; shed {kpis['shed_kwh'].mean():.1f} kWh a day")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
