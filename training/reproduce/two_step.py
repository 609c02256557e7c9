"""Table 1's market under each variant, and the 2,000-player comparison of Table 2."""

from functools import partial

import numpy as np

from lem_gym.envs.registry import baseline, batch_env
from lem_gym.mechanisms.curves import Curves
from lem_gym.mechanisms.two_step import VARIANTS, TwoStepResult, clear_two_step
from lem_gym.scenarios.areas import AreaScenario, generated_areas, table_1
from lem_gym.training.bench import time_per_call
from lem_gym.training.judging.episodes import play_batch
from lem_gym.training.reproduce import Reproduction, Row

TITLE = (
    "Khorasany, Mishra and Ledwich, Two-Step market clearing for local energy trading in feeder-based markets"
)
SUMMARY = (
    "The paper reports 20% more welfare from two steps than from one. One step maximises welfare, so "
    "nothing can beat it. A gain appears when the second step starts every curve again from zero and the "
    "two steps' welfare is added, which counts the best units twice. On the true curves, two steps lose. "
    "The paper gives Table 1's results only in figures, and not the data of its 2,000 players, so ours are "
    "drawn from the table's ranges. Its price updates (12) and (15) have the wrong sign, and are corrected "
    "here."
)


def reproduce() -> Reproduction:
    curves, cleared = _cleared(table_1())
    best, incremental, printed = cleared["one-step"], cleared["incremental"], cleared["paper"]
    first = incremental.area_quantity
    rows = [
        *_outcome("one step", best, "the optimum"),
        *(
            Row(f"step 1: price in area {n}", None, float(p))
            for n, p in enumerate(printed.area_price, start=1)
        ),
        Row("step 1: energy, kWh", None, float(first.sum() / 2)),
        Row("step 1: welfare", None, float(curves.welfare(first).sum())),
        *_outcome("incremental", incremental, "step 2 continues each curve"),
        *_outcome("as printed", printed, "on the true curves"),
        Row(
            "as printed: welfare as the paper counts", None, _as_counted(curves, printed), "curves restarted"
        ),
        *_gains("Table 1", curves, cleared, None),
    ]
    large = generated_areas(2_000)
    curves, cleared = _cleared(large)
    seconds = time_per_call(partial(clear_two_step, curves, np.array(large.area)), 0.2)
    rows += _gains("2,000 players", curves, cleared, 20.0)
    rows.append(
        Row("2,000 players: seconds to clear", 19.06, seconds, "solved directly, on another computer")
    )
    market = batch_env("lem/TwoStepNegotiation-v0", variation=0, variant="paper")
    play_batch(market, baseline(market), seed=0, first=0)
    return Reproduction(TITLE, SUMMARY, rows, market.charts())


def _cleared(market: AreaScenario) -> tuple[Curves, dict[str, TwoStepResult]]:
    curves = Curves(market.side, market.linear, market.quadratic, market.lower, market.upper)
    return curves, {variant: clear_two_step(curves, np.array(market.area), variant) for variant in VARIANTS}


def _outcome(name: str, result: TwoStepResult, note: str) -> list[Row]:
    return [
        Row(f"{name}: last price", None, result.exchange_price),
        Row(f"{name}: energy, kWh", None, float(result.quantity.sum() / 2)),
        Row(f"{name}: welfare", None, result.welfare, note),
    ]


def _as_counted(curves: Curves, result: TwoStepResult) -> float:
    steps = result.area_quantity, result.quantity - result.area_quantity
    return float(sum(curves.welfare(quantity).sum() for quantity in steps))


def _gains(name: str, curves: Curves, cleared: dict[str, TwoStepResult], paper: float | None) -> list[Row]:
    optimum = cleared["one-step"].welfare
    counts = (
        ("as the paper counts", paper, _as_counted(curves, cleared["paper"]), "double counting"),
        ("as printed, true", None, cleared["paper"].welfare, ""),
        ("incremental", None, cleared["incremental"].welfare, ""),
    )
    return [
        Row(f"{name}: % gain over one step, {how}", figure, 100 * (welfare / optimum - 1), note)
        for how, figure, welfare, note in counts
    ]
