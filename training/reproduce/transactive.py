"""Jalali, Zare and Tohidi's Table 1, and the residuals of their ADMM."""

from typing import cast

import numpy as np

import lem_gym
from lem_gym.charts import Chart, Series
from lem_gym.markets.transactive.market import Transactive
from lem_gym.markets.transactive.record import residual_chart, short_name, tie_names
from lem_gym.mechanisms.auctions.call_auction import clear_call
from lem_gym.training.reproduce import Reproduction, Row

TITLE = (
    "Jalali, Zare and Tohidi: Impartial pricing approach in double auction transactive distribution systems"
)
DAYS, SHOWN_HOUR = 30, 19
RULES = {"uniform": "PS1", "midpoint": "PS2"}
# By rule: the two ends of each tie, in the scenario's order, and each participant's total.
TABLE_1 = {
    "uniform": (
        (1.26, 0.77),
        (0, 0),
        (4.74, 31.98),
        (2.12, 0.47),
        (51.42, 67.61),
        (18.32, 25.77),
        (5.56, 2.34),
    ),
    "midpoint": (
        (1.02, 1.015),
        (0, 0),
        (18.36, 18.75),
        (0.89, 1.3),
        (59.52, 59.52),
        (33.23, 25.77),
        (0.28, 2.34),
    ),
}
TOTALS = {
    "uniform": (8.95, 5.51, 31.99, 51.9, 85.93, 28.11),
    "midpoint": (2.18, 19.38, 18.75, 60.82, 92.75, 28.11),
}
SUMMARY = (
    f"Each end's share of the gain on each tie, at its own marginal costs, per day over {DAYS} days. The "
    "authors' data are not available, so the sizes cannot be compared; the pattern can. The uniform price "
    "splits a tie's gain unevenly and the midpoint splits it equally, with the same energy traded. The "
    "paper's own midpoint rows are unequal on several ties, which its equation (4) rules out."
)


def reproduce() -> Reproduction:
    markets = {pricing: _played(pricing) for pricing in RULES}
    rows = [row for pricing, market in markets.items() for row in _shares(pricing, market)]
    rows += [
        Row(f"Energy traded, {pricing} (kWh a day)", None, market.totals()["traded_kwh"].mean())
        for pricing, market in markets.items()
    ]
    filled = clear_call([4, 1, 2, 3], [10, -3, -3, -8], "midpoint").filled
    rows.append(
        Row("Cleared of a bid of 10 by offers of 3, 3 and 8", 13, filled[0], "Algorithm 1 over-fills")
    )

    market = markets["midpoint"]
    kpis, schedule = market.record.kpis(market.steps), market.schedules[0]
    before, running = market.record.running[0, SHOWN_HOUR - 1 : SHOWN_HOUR + 1].astype(float)
    trade_kw = market.record.energy[0, SHOWN_HOUR]
    shown = market.system.dispatcher.dispatch_one(
        schedule.conditions(SHOWN_HOUR), before, running, trade_kw
    ).residuals
    rows += [
        Row("Saving over no-trade (a day)", None, market.totals()["welfare"].mean()),
        Row("ADMM: share of hours converged", None, kpis["converged"].mean()),
        Row("ADMM: mean iterations", None, kpis["rounds"].mean()),
    ]
    for place, (primal, dual) in enumerate(shown, start=1):
        name = f"ADMM: primal residual at {SHOWN_HOUR}:00, iteration {place} (pu)"
        rows.append(Row(name, None, primal.max(), f"dual residual {dual.max():.1e}"))

    ties = [name.replace("MG", "") for name in tie_names(market.system)]
    gains = {pricing: each.record.gain.mean(axis=0) for pricing, each in markets.items()}
    first_ends = [
        Series(pricing, ties, gain[:, 0] / gain.sum(axis=1), "bars" if pricing == "uniform" else "line")
        for pricing, gain in gains.items()
    ]
    charts = [
        Chart("Who gets a tie's gain", "tie", "share of the first named", first_ends),
        market.charts()[0],
        residual_chart(f"ADMM's primal residuals at {SHOWN_HOUR}:00", shown[:, 0]),
        residual_chart(f"ADMM's dual residuals at {SHOWN_HOUR}:00", shown[:, 1]),
    ]
    return Reproduction(
        TITLE, SUMMARY, [Row(row.name, row.paper, float(row.ours), row.note) for row in rows], charts
    )


def _played(pricing: str) -> Transactive:
    market = cast(Transactive, lem_gym.batch_env("lem/Transactive-v0", DAYS, pricing=pricing, split="test"))
    market.reset(seed=0)
    while not market.done.all():
        market.step(np.zeros(market.action_shape))
    return market


def _shares(pricing: str, market: Transactive) -> list[Row]:
    gain, ends, rule = market.record.gain.mean(axis=0), market.case.tie_ends, f"{pricing} ({RULES[pricing]})"
    rows = [
        Row(f"Tie {name}, {rule}: {short_name(ends[tie, end])}", TABLE_1[pricing][tie][end], gain[tie, end])
        for tie, name in enumerate(tie_names(market.system))
        for end in range(2)
    ]
    totals = enumerate(TOTALS[pricing])
    return rows + [
        Row(f"Total, {rule}: {short_name(who)}", paper, gain[ends == who].sum()) for who, paper in totals
    ]
