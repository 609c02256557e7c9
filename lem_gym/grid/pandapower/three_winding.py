"""A three-winding transformer as pandapower solves it: three two-winding ones that meet at a star point."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.grid.pandapower.table import Table

WINDINGS = ("hv", "mv", "lv")


def with_star_points(net: Any) -> dict[str, Any]:
    """The net's tables, with one more bus for each `trafo3w`, after all the others."""
    trafos, buses = Table(net, "trafo3w"), Table(net, "bus")
    if not len(trafos):
        return dict(net)
    is_fed = [trafos.at_live_bus(f"{side}_bus") & ~is_open(trafos, side) for side in WINDINGS]
    stars = pd.DataFrame(
        {
            "vn_kv": buses.numbers("vn_kv")[trafos.positions("hv_bus")],
            "in_service": trafos.flags("in_service") & np.any(is_fed, axis=0),
        },
        index=buses.index.max() + 1 + np.arange(len(trafos)),
    )
    return {**net, "bus": pd.concat([net["bus"][list(stars)], stars])}


def is_open(trafos: Table, side: str) -> Bools:
    """`[trafo3w]`: whether an open switch stands between this winding and its bus."""
    switches = Table(trafos.net, "switch")
    opened = switches.rows((switches.words("et") == "t3") & ~switches.flags("closed"))
    trafo, bus = opened.positions("element", of="trafo3w"), opened.positions("bus")
    is_at = {each: trafos.positions(f"{each}_bus")[trafo] == bus for each in WINDINGS}
    opened.refuse(~np.any(list(is_at.values()), axis=0), "is at no winding of its trafo3w")
    return np.isin(np.arange(len(trafos)), trafo[is_at[side]])


def winding(trafos: Table, side: str) -> Table:
    """One winding of each, in the columns of `net.trafo`. The net is that of `with_star_points`."""
    star: Ints = trafos.net["bus"].index[-len(trafos) :].to_numpy()
    outer = trafos.frame[f"{side}_bus"].to_numpy()
    resistance, reactance = _star_impedance_percent(trafos)[side]
    has_losses = np.where(trafos.words("loss_side") == "", "hv", trafos.words("loss_side")) == side
    columns = {
        "hv_bus": outer if side == "hv" else star,
        "lv_bus": star if side == "hv" else outer,
        "in_service": trafos.flags("in_service"),
        "sn_mva": trafos.numbers(f"sn_{side}_mva"),
        "vn_hv_kv": trafos.numbers("vn_hv_kv"),
        "vn_lv_kv": trafos.numbers(f"vn_{side}_kv"),
        "vkr_percent": resistance,
        "vk_percent": np.copysign(np.hypot(resistance, reactance), reactance),
        "pfe_kw": trafos.numbers("pfe_kw") * has_losses,
        "i0_percent": trafos.numbers("i0_percent") * has_losses,
        "shift_degree": 0.0 if side == "hv" else trafos.numbers(f"shift_{side}_degree"),
        "parallel": 1,
        "df": 1.0,
        **_tap_changer(trafos, side),
    }
    flags = trafos.frame.filter(["tap_changer_type", "tap_dependency_table", "tap_dependent_impedance"])
    return Table(trafos.net, "trafo3w", flags.assign(**columns))


def _star_impedance_percent(trafos: Table) -> dict[str, tuple[Floats, Floats]]:
    """Each winding's resistance and reactance, in percent on its own rating. Either may be negative.

    The nameplate gives the impedance between two windings, on the smaller of their ratings: `vk_hv` is from
    hv to mv, `vk_mv` from mv to lv, and `vk_lv` from lv to hv. Each is the sum of two arms of the star.
    """
    rating = {side: trafos.numbers(f"sn_{side}_mva") for side in WINDINGS}
    for side in WINDINGS:
        trafos.refuse(rating[side] <= 0, f"needs a positive sn_{side}_mva")
    following = {"hv": "mv", "mv": "lv", "lv": "hv"}
    to_following = {}
    for side, other in following.items():
        vk, vkr = trafos.numbers(f"vk_{side}_percent"), trafos.numbers(f"vkr_{side}_percent")
        trafos.refuse((vkr < 0) | (vkr > vk), f"needs a vkr_{side}_percent from 0 to its vk_{side}_percent")
        to_following[side] = (vkr + 1j * np.sqrt(vk**2 - vkr**2)) / np.minimum(rating[side], rating[other])
    all_arms = sum(to_following.values()) / 2.0
    arms = {side: (all_arms - to_following[other]) * rating[side] for side, other in following.items()}
    return {side: (arm.real, arm.imag) for side, arm in arms.items()}


def _tap_changer(trafos: Table, side: str) -> dict[str, NDArray[Any]]:
    """A tap at the star point acts as the inverse tap on the other side of its winding."""
    steps = np.nan_to_num(trafos.numbers("tap_pos", np.nan) - trafos.numbers("tap_neutral", np.nan))
    percent, degree = trafos.numbers("tap_step_percent", np.nan), trafos.numbers("tap_step_degree", np.nan)
    at_star = trafos.flags("tap_at_star_point")
    # As in pandapower, a tap at the star point does nothing unless its tap_step_degree is a number.
    step = np.nan_to_num(percent / 100.0 * np.exp(1j * np.radians(degree)))
    inverse_step = step / (1.0 + step * steps)
    return {
        "tap_side": np.where(at_star == (side == "hv"), "lv", "hv"),
        "tap_pos": np.where(trafos.words("tap_side") == side, steps, 0.0),
        "tap_neutral": np.zeros(len(trafos)),
        "tap_step_percent": np.where(at_star, 100.0 * np.abs(inverse_step), percent),
        "tap_step_degree": np.where(at_star, np.degrees(np.angle(inverse_step)) - 180.0, degree),
    }
