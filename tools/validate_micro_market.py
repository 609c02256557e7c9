"""Print the figures in the micro-market's docs. Needs casadi.

    python tools/validate_micro_market.py [--draws 50] [--prices FILE.csv --timezone Europe/Madrid]

The price file has interval starts in its first column and money per MWh in its second.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from lem_gym._core.draws import Draws
from lem_gym.scenarios.micro_market.cases import bundled_scenario
from lem_gym.scenarios.wholesale import PriceSeries, synthetic_prices
from lem_gym.training.bench._network_peers import (
    RANDOM_GRIDS,
    ipopt,
    pandapower_excess,
    random_bids,
    scenario_day,
)


def compare(kind: str, periods: int, draws: int) -> None:
    gaps, negative, loads, failures, congested = [], [], [], 0, 0
    for seed in range(draws):
        bids = random_bids(kind, seed, periods)
        day = bids.clear()
        theirs = ipopt(bids, day.position if periods > 1 else None)()
        gaps.append((theirs - day.welfare.sum()) / abs(theirs))
        negative.append(bids.grid_price.min() < 0)
        loads.append((day.p_kw, day.q_kvar))
        flow = bids.grid.power_flow(day.p_kw, day.q_kvar)
        congested += flow.loading.max() > 0.999 or np.abs(flow.vm_pu - 1).max() > 0.0499
        failures += not day.converged
    worst = pandapower_excess(bids.grid, *np.concatenate(loads, axis=1))
    print(f"{kind}, {periods} period(s), {draws} draws: {congested} at a limit, {failures} failures")
    print(f"  by pandapower: overload {worst[0]:.4%}, voltage violation {worst[1]:.1e} pu")
    for name, chosen in (("positive prices", ~np.array(negative)), ("a negative price", np.array(negative))):
        gap = np.array(gaps)[chosen]
        below, above = np.nanmax(gap, initial=0.0), -np.nanmin(gap, initial=0.0)
        print(f"  {len(gap)} with {name}: at most {below:.4%} below IPOPT and {above:.4%} above it", end="")
        print(
            f" ({(gap > 1e-3).sum()} more than 0.1% below; IPOPT failed on {np.isnan(gap).sum()})", flush=True
        )


def describe(name: str, days: list[np.ndarray]) -> None:
    hours, spread = 1e3 * np.concatenate(days), 1e3 * np.mean([np.ptp(day) for day in days])
    print(
        f"{name}, per MWh: mean {hours.mean():.1f}, deviation {hours.std():.1f}, daily spread {spread:.1f},",
        end=" ",
    )
    print(f"negative {(hours < 0).mean():.1%}, zero {(hours == 0).mean():.1%}, lowest {hours.min():.1f}")


def clear_year(prices: PriceSeries) -> None:
    """Every day of the series, each with a day of the default scenario's profiles."""
    scenario, bids = bundled_scenario("four-bus"), scenario_day("four-bus")
    blocks, failures, drift, worst = scenario.blocks(), 0, 0.0, np.zeros(2)
    for day, periods in enumerate(prices.periods):
        profile_day = (prices.day_of_year[day] + 153) % 365  # the profiles start on 1 August
        quantity = scenario.power(blocks, profile_day, prices.clock_hour[day, :periods].astype(int))
        result = replace(bids, quantity=quantity, grid_price=prices.price[day, :periods]).clear()
        flow = bids.grid.power_flow(result.p_kw, result.q_kvar)
        failures += not result.converged
        drift = max(drift, abs(result.charge_kwh[-1, 0] - bids.stores[0].initial_kwh))
        worst = np.maximum(worst, (flow.overload.max(), flow.voltage_violation_pu().max()))
    print(
        f"{prices.num_days} days: {failures} failures, final charge off by at most {drift:.1e} kWh,", end=" "
    )
    print(f"overload {worst[0]:.4%}, voltage violation {worst[1]:.1e} pu")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--prices")
    parser.add_argument("--timezone", default="Europe/Madrid")
    arguments = parser.parse_args()
    years = synthetic_prices(Draws.from_seed(0, np.arange(20)), np.zeros((20, 365, 1)) + np.arange(24.0))
    describe("20 synthetic years", list(years.reshape(-1, 24)))
    if arguments.prices:
        per_mwh = pd.read_csv(arguments.prices, index_col=0, parse_dates=True).iloc[:, 0]
        prices = PriceSeries.from_series(per_mwh.tz_convert(arguments.timezone) / 1e3)
        describe(
            "The file", [day[:periods] for day, periods in zip(prices.price, prices.periods, strict=True)]
        )
        clear_year(prices)
    for kind in RANDOM_GRIDS:
        compare(kind, 1, arguments.draws)
        compare(kind, 6, max(1, arguments.draws // 10))


if __name__ == "__main__":
    main()
