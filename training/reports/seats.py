"""The policy's seats apart from the others: what each kind of agent earned, traded and paid."""

import numpy as np
import pandas as pd

from lem_gym.charts import GREY, Chart, Series
from lem_gym.training.judging.results import Evaluation
from lem_gym.training.reports.replay import Replay
from lem_gym.training.reports.sections import Section, number

HEADER = (
    "played by",
    "type",
    "seats",
    "reward, money",
    "bought, kWh",
    "sold, kWh",
    "price paid",
    "price received",
)
MOST_NAMED = 20
"""With more agents than this, the plot numbers them."""


def seats_section(label: str, result: Evaluation, replay: Replay) -> Section:
    trace = replay.trace
    energy = trace["energy_kwh"]
    # Where a row is a whole day, a market gives both directions.
    bought, sold = (
        trace.get("bought_kwh", energy.clip(lower=0)),
        trace.get("sold_kwh", (-energy).clip(lower=0)),
    )
    price = trace.get("price", pd.Series(np.nan, trace.index))
    amounts = {
        "reward": trace["reward"],
        "bought": bought,
        "sold": sold,
        "paid": bought * price,
        "got": sold * price,
    }
    by_agent = pd.DataFrame(amounts).groupby(trace["agent"], observed=False).sum(min_count=1)
    by_agent = by_agent.reindex(list(replay.market.agents)) / replay.market.num_markets

    is_own = by_agent.index.isin(result.seats)
    sides = [(label, is_own), *([(str(result.against), ~is_own)] if not is_own.all() else [])]
    rows = []
    for name, members in sides:
        for kind, seats in by_agent[members].groupby(lambda agent: agent.rsplit("_", 1)[0], sort=False):
            total = seats.sum(min_count=1)
            per_seat = [total[column] / len(seats) for column in ("reward", "bought", "sold")]
            prices = [_price(total["paid"], total["bought"]), _price(total["got"], total["sold"])]
            rows.append([name, kind, len(seats), *(number(value, digits=3) for value in per_seat + prices)])

    text = f"Means for one seat and episode, over {replay.episodes_text}. Prices are in money per kWh."
    if ((bought > 0) & (sold > 0)).any():
        text += " Where a seat bought and sold in one step, both count at that step's mean price."
    if len(sides) > 1:
        text += " Seats differ in what they have to trade, so only the paired figures above judge the policy."
    rewards = _by_seat(by_agent["reward"], sides)
    title = "The policy's seats beside the others" if len(sides) > 1 else "Who earns what"
    return Section(title, text, HEADER, rows, [rewards] if len(by_agent) > 1 else [])


def _price(money: float, energy_kwh: float) -> float:
    return money / energy_kwh if energy_kwh > 0 else np.nan


def _by_seat(reward: pd.Series, sides: list[tuple[str, np.ndarray]]) -> Chart:
    """Every series has a bar for every agent, of no length for the other side's, so the order is kept."""
    named = len(reward) <= MOST_NAMED
    places = list(reward.index) if named else np.arange(len(reward))
    series = [
        Series(name, places, np.where(members, reward, 0.0), "ranking" if named else "bars", colour=colour)
        for (name, members), colour in zip(sides, (0, GREY), strict=False)
    ]
    axes = ("money per episode", "") if named else ("agent, in the market's order", "money per episode")
    return Chart("Reward of each seat", *axes, series)
