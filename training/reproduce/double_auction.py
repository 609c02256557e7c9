"""Tables I and II of the double-auction paper: savings and profit by hour under three mechanisms."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.charts import Chart, Series
from lem_gym.envs.registry import baseline, batch_env
from lem_gym.markets.households.market import HouseholdMarket
from lem_gym.markets.trade_record import BUYER_SURPLUS, PAID, SELLER_SURPLUS, VOLUME
from lem_gym.training.judging.episodes import play_batch
from lem_gym.training.reproduce import Reproduction, Row

DAYS = 256
MECHANISMS = {
    "centralised": ("lem/CallAuction-v0", {"pricing": "uniform"}),
    "VCG": ("lem/CallAuction-v0", {"pricing": "vcg-buyers"}),
    "P2P": ("lem/CDA-v0", {}),
}
BATTERY = {1: "hems", 2: "reserve"}

# By scenario and hour: savings and profit in dollars, for each mechanism in turn.
PRINTED: dict[int, dict[int | str, tuple[float, ...]]] = {
    1: {
        8: (0.01, 0.04, 0.01, 0.04, 0.01, 0.01),
        9: (0.10, 0.34, 0.12, 0.32, 0.06, 0.29),
        10: (0.61, 0.42, 0.65, 0.39, 0.14, 0.64),
        11: (1.42, 0.21, 1.46, 0.18, 0.45, 0.67),
        12: (1.15, 0.35, 1.18, 0.33, 0.57, 0.39),
        13: (0.74, 0.47, 0.76, 0.46, 0.64, 0.30),
        14: (0.11, 0.34, 0.17, 0.30, 0.10, 0.36),
        15: (0.01, 0.20, 0.02, 0.20, 0.02, 0.27),
        "total": (4.19, 2.39, 4.37, 2.21, 1.98, 2.93),
    },
    2: {
        7: (0.38, 0.43, 0.40, 0.42, 0.24, 0.20),
        8: (0.44, 0.40, 0.45, 0.39, 0.34, 0.29),
        9: (0.47, 0.39, 0.48, 0.38, 0.39, 0.33),
        10: (0.69, 0.32, 0.71, 0.31, 0.39, 0.32),
        11: (1.49, 0.16, 1.50, 0.15, 0.69, 0.44),
        12: (1.27, 0.23, 1.29, 0.21, 0.68, 0.30),
        13: (1.20, 0.24, 1.21, 0.23, 0.61, 0.23),
        14: (4.32, 1.04, 4.38, 0.98, 1.78, 1.63),
        15: (3.28, 1.36, 3.42, 1.22, 1.94, 1.42),
        16: (2.47, 1.60, 2.49, 1.58, 1.67, 1.12),
        17: (2.40, 1.56, 2.41, 1.54, 1.68, 1.04),
        18: (2.35, 1.53, 2.36, 1.52, 1.58, 1.01),
        19: (2.44, 1.58, 2.46, 1.56, 1.59, 1.04),
        "total": (23.22, 10.83, 23.57, 10.49, 13.57, 9.40),
    },
}


def reproduce() -> Reproduction:
    headline, by_hour, charts = [], [], []
    for scenario, printed in PRINTED.items():
        days = {
            name: _mean_day(env_id, BATTERY[scenario], options)
            for name, (env_id, options) in MECHANISMS.items()
        }
        ours = np.hstack([day[:, [BUYER_SURPLUS, SELLER_SURPLUS]] for day in days.values()])
        names = [f"scenario {scenario}, {name}, {side}" for name in days for side in ("savings", "profit")]
        headline += _shares(scenario, np.array(printed["total"]), ours.sum(axis=0))
        totals = zip(names, printed["total"], ours.sum(axis=0).tolist(), strict=True)
        headline += [Row(f"{name}, whole day", paper, total) for name, paper, total in totals]
        for hour in range(len(ours)):
            if hour in printed or ours[hour].max() >= 0.005:
                cells = zip(names, printed.get(hour, (None,) * len(names)), ours[hour].tolist(), strict=True)
                by_hour += [Row(f"{name}, hour {hour}", paper, value) for name, paper, value in cells]
        charts += _charts(scenario, days)
    return Reproduction(
        title='Guerrero, Chapman and Verbič, "A Study of Energy Trading in a Low-Voltage Network: '
        'Centralised and Distributed Approaches"',
        summary="The paper's simulated profiles and its tariffs are not available, so sums of money are not "
        f"comparable; shares and orderings are. Ours are means of {DAYS} test days of measured "
        "Californian homes, which have far more PV to sell. Savings are the buyers' surplus and profit is "
        "the sellers'. The central markets get truthful bids, and the order book (P2P) ZIP traders.",
        rows=headline + by_hour,
        charts=charts,
    )


def _mean_day(env_id: str, battery: str, options: dict[str, str]) -> Floats:
    """`[hour, field of the trade record]`."""
    market = batch_env(env_id, DAYS, split="test", battery=battery, **options)
    assert isinstance(market, HouseholdMarket)
    play_batch(market, baseline(market), seed=0, first=0)
    mean: Floats = market.record.by_period().mean(axis=0)
    return mean


def _shares(scenario: int, paper: Floats, ours: Floats) -> list[Row]:
    comparisons = (
        (
            "P2P surplus over centralised",
            slice(4, 6),
            slice(0, 2),
            "rises with the arrivals an hour, which the paper omits",
        ),
        (
            "VCG surplus over centralised",
            slice(2, 4),
            slice(0, 2),
            "sellers share what buyers pay: no deficit",
        ),
        ("VCG savings over centralised", slice(2, 3), slice(0, 1), "Clarke prices favour the buyers"),
    )
    rows = []
    for name, part, whole, note in comparisons:
        printed, found = (float(totals[part].sum() / totals[whole].sum()) for totals in (paper, ours))
        rows.append(Row(f"scenario {scenario}, {name}", printed, found, note))
    return rows


def _charts(scenario: int, days: dict[str, Floats]) -> list[Chart]:
    prices, energy = [], []
    for name, day in days.items():
        hours = np.flatnonzero(day[:, VOLUME] > 0.1)
        prices.append(Series(name, hours, day[hours, PAID] / day[hours, VOLUME]))
        energy += [Series(name, hours, day[hours, VOLUME])] if name != "VCG" else []
    return [
        Chart(f"Scenario {scenario}: mean price", "hour", "money per kWh", prices),
        Chart(f"Scenario {scenario}: energy traded", "hour", "kWh", energy),
    ]
