"""The paper's counts of rounds, and what voltage management achieves, on draws from its ranges."""

from typing import Any

import numpy as np

from lem_gym.envs.registry import batch_env
from lem_gym.markets.market import AnyMarket
from lem_gym.training.reproduce import Reproduction, Row

DRAWS = 20
MAX_ROUNDS = 10_000
TITLE = "Paudel, Khorasany and Gooi, Decentralized Local Energy Trading in Microgrids With Voltage Management"
SUMMARY = (
    f"The paper shows one draw and does not give its values, so ours are over {DRAWS} draws from its "
    "ranges, on the 33-bus tree scaled to low voltage. Its protocol needs thousands of rounds, because "
    "averaging along that tree is slow; dual-consensus ADMM on the same links needs fewer than the paper "
    "reports. Its voltage rule moves the agents at a violation whatever that costs them, so it loses "
    "welfare, and it does not always settle. Pricing the limits reaches the constrained optimum."
)


def reproduce() -> Reproduction:
    plain, rule = _played("paper", "none"), _played("paper", "paper")
    staged, priced = _played("paper", "paper", two_stage=True), _played("admm", "priced")
    rows = [
        _rounds("paper's protocol, no limits", 187, plain),
        _rounds("ADMM, no limits", None, _played("admm", "none")),
        _rounds("paper's rule, one stage", 277, rule),
        _rounds("paper's rule, two stages together", 277, staged),
        _rounds("ADMM, priced limits", None, priced),
        Row("unmanaged: worst violation, pu", None, float(plain.kpis()["voltage_violation_pu"].max())),
    ]
    for name, paper, market in (
        ("paper's rule, one stage", 0.0, rule),
        ("paper's rule, two stages", 0.0, staged),
        ("ADMM, priced limits", None, priced),
    ):
        share = 100 * market.kpis()["efficiency"]
        violation_pu = float(market.cost.max())  # where the protocol stopped, before the operator steps in
        rows += [
            Row(f"{name}: worst violation, pu", paper, violation_pu),
            Row(
                f"{name}: median % of the optimum", None, float(np.median(share)), f"least {share.min():.1f}%"
            ),
        ]
    prices, imbalance, _, voltage = priced.charts()
    return Reproduction(TITLE, SUMMARY, rows, [prices, imbalance, voltage])


def _played(protocol: str, voltage: str, **options: Any) -> AnyMarket:
    options |= {"protocol": protocol, "voltage": voltage, "max_rounds": MAX_ROUNDS}
    market = batch_env("lem/Consensus-v0", DRAWS, periods=1, variation=0, **options)
    market.reset(seed=0)
    market.step(np.zeros(market.action_shape))
    return market


def _rounds(name: str, paper: float | None, market: AnyMarket) -> Row:
    kpis = market.kpis()
    note = f"{kpis['converged'].sum():.0f} of {DRAWS} converged within {MAX_ROUNDS:,}"
    return Row(f"{name}: median rounds", paper, float(np.median(kpis["rounds"])), note)
