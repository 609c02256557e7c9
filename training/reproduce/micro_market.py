"""The three cases of the micro-market paper, on our own four-bus case."""

import numpy as np

from lem_gym.charts import Chart, Series
from lem_gym.mechanisms.network.clearing import clear_day
from lem_gym.mechanisms.network.day import Case
from lem_gym.scenarios.micro_market.cases import bundled_scenario
from lem_gym.training.reproduce import Reproduction, Row

TABLE_II: dict[Case, tuple[float, ...]] = {
    "no-market": (1446.1, 1713.9, 1813.2, 1591.0, 842.3),
    "market": (1576.7, 1848.3, 1815.1, 1593.2, 843.6),
    "market-storage": (1599.2, 1881.5, 1817.3, 1661.1, 861.8),
}
PAPER_GAIN_PERCENT = {"market": 3.651, "market-storage": 5.595}
TABLE_I = (0.6, 0.7, 1.0, 1.0, 1.0)

SUMMARY = (
    "The paper's bids, prices and line data are unpublished, so its figures cannot be reproduced. Ours come "
    "from a case of our own with the sizes that the paper states. Compare the pattern: the market gains most "
    "while the grid is congested, and the store adds more. The paper's store gains in every period; ours "
    "pays for deviating from the wholesale position while it charges, and gains over the day."
)


def reproduce() -> Reproduction:
    scenario = bundled_scenario("reference")
    assert scenario.prices is not None
    blocks, periods = scenario.blocks(), np.arange(scenario.max_periods)
    quantity = scenario.power(blocks, np.zeros_like(periods), periods) * scenario.period_hours
    days = {
        case: clear_day(
            *(scenario.grid, blocks.bus, blocks.price, quantity, scenario.prices.price[0]),
            stores=scenario.stores,
            case=case,
            reactive_ratio=blocks.reactive_ratio,
            reactive_kvar=blocks.reactive_kvar,
        )
        for case in TABLE_II
    }
    rows, unmanaged = [], days["no-market"]
    for case, day in days.items():
        note = "different data" if day.converged else "the solver failed"
        for period, (paper, ours) in enumerate(
            zip(TABLE_II[case], day.welfare.tolist(), strict=True), start=1
        ):
            rows.append(Row(f"{case}: welfare in period {period}", paper, ours, note))
        rows.append(
            Row(f"{case}: total welfare", round(sum(TABLE_II[case]), 1), float(day.welfare.sum()), note)
        )
        if case in PAPER_GAIN_PERCENT:
            gain = 100.0 * float(day.welfare.sum() / unmanaged.welfare.sum() - 1.0)
            rows.append(Row(f"{case}: gain over no market, %", PAPER_GAIN_PERCENT[case], gain, note))
    offers = blocks.kw < 0
    let_through = unmanaged.filled[:, offers].sum(axis=1) / quantity[:, offers].sum(axis=1)
    for period, (paper, ours) in enumerate(zip(TABLE_I, let_through.tolist(), strict=True), start=1):
        rows.append(Row(f"no-market: share of generation in period {period}", paper, ours, "Table I"))

    gains = [
        Series(f"{case}, {whose}", periods + 1, gain)
        for case in days
        if case != "no-market"
        for whose, gain in (
            ("ours", days[case].welfare - unmanaged.welfare),
            ("paper", np.subtract(TABLE_II[case], TABLE_II["no-market"])),
        )
    ]
    charge = Series("", periods + 1, days["market-storage"].charge_kwh[:, 0], "bars")
    return Reproduction(
        title="Olivella-Rosell et al., Day-ahead micro-market design for distributed energy resources",
        summary=SUMMARY,
        rows=rows,
        charts=[
            Chart("Welfare gained over no market", "period", "money", gains),
            Chart("The store's charge after each period", "period", "kWh", [charge]),
        ],
    )
