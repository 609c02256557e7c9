"""A pandapower net's lines, transformers, switches and impedances, as the branch arrays of a grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats
from lem_gym.grid.pandapower.table import Table
from lem_gym.grid.pandapower.three_winding import WINDINGS, is_open, winding
from lem_gym.grid.units import SQRT3

Columns = dict[str, NDArray[Any]]

SWITCH_DIRECTION = (2.0 + 1j) / abs(2.0 + 1j)
"""pandapower splits a switch's `z_ohm` into twice as much resistance as reactance."""


def read_branches(net: Any, vn_kv: Floats) -> Columns:
    switches = Table(net, "switch")
    kind, closed = switches.words("et"), switches.flags("closed")
    switches.refuse(~np.isin(kind, ("b", "l", "t", "t3")), "has an unknown element type")
    couplers = switches.rows(kind == "b")
    couplers = couplers.rows(couplers.at_live_bus("bus") & couplers.at_live_bus("element"))
    has_impedance = couplers.numbers("z_ohm", 0.0) > 0
    ideal = couplers.rows(couplers.flags("closed") & ~has_impedance)
    trafos = Table(net, "trafo")
    trafo_ends = _closed_ends(
        trafos, switches.rows((kind == "t") & ~closed), _plain(trafos, "hv_bus", "lv_bus")
    )
    parts = (
        _lines(Table(net, "line"), switches.rows((kind == "l") & ~closed), net["f_hz"]),
        _transformers(trafos, trafo_ends, vn_kv),
        _couplers(couplers.rows(has_impedance)),
        *_windings(Table(net, "trafo3w"), vn_kv),
        _impedances(Table(net, "impedance"), vn_kv),
    )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {**columns, "joined": np.column_stack([ideal.positions("bus"), ideal.positions("element")])}


def _plain(table: Table, from_column: str, to_column: str) -> Columns:
    """Branches with no shunt, ratio or limit."""
    count = len(table)
    return {
        "branch_name": np.array([f"{table.name} {index}" for index in table.index], dtype=str),
        "from_position": table.positions(from_column),
        "to_position": table.positions(to_column),
        "shunt_siemens": np.zeros(count),
        "is_transformer": np.zeros(count, dtype=bool),
        "ratio": np.ones(count),
        "from_leakage_ohm": np.zeros(count),
        "limit_mva": np.full(count, np.inf),
    }


def _closed_ends(table: Table, opened: Table, columns: Columns) -> tuple[Bools, Bools]:
    branch, bus = opened.positions("element", of=table.name), opened.positions("bus")
    at_from, at_to = columns["from_position"][branch] == bus, columns["to_position"][branch] == bus
    opened.refuse(~(at_from | at_to), f"is at neither end of its {table.name}")
    from_closed, to_closed = table.flags("in_service"), table.flags("in_service")
    from_closed[branch[at_from]] = to_closed[branch[at_to]] = False
    return from_closed, to_closed


def _positive(table: Table, column: str, default: float | None = None) -> Floats:
    values = table.numbers(column, default)
    table.refuse(values <= 0, f"needs a positive {column}")
    return values


def _lines(lines: Table, opened: Table, f_hz: float) -> Columns:
    columns = _plain(lines, "from_bus", "to_bus")
    from_closed, to_closed = _closed_ends(lines, opened, columns)
    length_km, parallel = lines.numbers("length_km"), _positive(lines, "parallel")
    ohm_per_km = lines.numbers("r_ohm_per_km") + 1j * lines.numbers("x_ohm_per_km")
    siemens_per_km = 1e-6 * lines.numbers("g_us_per_km") + 2e-9j * np.pi * f_hz * lines.numbers("c_nf_per_km")
    limit_ka = _positive(lines, "max_i_ka", np.inf) * _positive(lines, "df") * parallel
    return columns | {
        # A line that ends at a bus out of service is open there, and is still charged from its other end.
        "from_closed": from_closed & lines.at_live_bus("from_bus"),
        "to_closed": to_closed & lines.at_live_bus("to_bus"),
        "impedance_ohm": ohm_per_km * length_km / parallel,
        "shunt_siemens": siemens_per_km * length_km * parallel,
        "from_limit_ka": limit_ka,
        "to_limit_ka": limit_ka,
    }


def _couplers(switches: Table) -> Columns:
    limit_ka = _positive(switches, "in_ka", np.inf)
    return _plain(switches, "bus", "element") | {
        "from_closed": switches.flags("closed"),
        "to_closed": switches.flags("closed"),
        "impedance_ohm": switches.numbers("z_ohm") * SWITCH_DIRECTION,
        "from_limit_ka": limit_ka,
        "to_limit_ka": limit_ka,
    }


def _impedances(impedances: Table, vn_kv: Floats) -> Columns:
    """They are in per unit, so they may link two voltage levels: each is a transformer with a ratio of 1."""
    columns = _plain(impedances, "from_bus", "to_bus")
    live = (
        impedances.flags("in_service") & impedances.at_live_bus("from_bus") & impedances.at_live_bus("to_bus")
    )

    def per_unit(real: str, imaginary: str) -> NDArray[Any]:
        return np.asarray(impedances.numbers(real, 0.0) + 1j * impedances.numbers(imaginary, 0.0))

    series, at_from, at_to = (
        per_unit("rft_pu", "xft_pu"),
        per_unit("gf_pu", "bf_pu"),
        per_unit("gt_pu", "bt_pu"),
    )
    impedances.refuse(
        live & (series != per_unit("rtf_pu", "xtf_pu")),
        "differs between its two directions, which the grid cannot model; make rtf_pu and xtf_pu equal to "
        "rft_pu and xft_pu",
    )
    # The T that equals this pi.
    shunt = at_from + at_to + series * at_from * at_to
    from_arm = np.divide(series * at_to, shunt, out=series / 2.0, where=shunt != 0)
    to_arm = np.divide(series * at_from, shunt, out=series / 2.0, where=shunt != 0)
    base_ohm = vn_kv[columns["to_position"]] ** 2 / _positive(impedances, "sn_mva")
    return columns | {
        "from_closed": live,
        "to_closed": live,
        "impedance_ohm": (from_arm + to_arm) * base_ohm,
        "shunt_siemens": shunt / base_ohm,
        "is_transformer": np.ones(len(impedances), dtype=bool),
        "from_leakage_ohm": from_arm * base_ohm,
        "from_limit_ka": np.full(len(impedances), np.inf),
        "to_limit_ka": np.full(len(impedances), np.inf),
    }


def _windings(trafos: Table, vn_kv: Floats) -> Iterator[Columns]:
    """Only the current at a winding's own bus is limited, and not that at the star point."""
    for side in WINDINGS if len(trafos) else ():
        at_star = trafos.flags("in_service")
        at_bus = at_star & ~is_open(trafos, side)
        ends = (at_bus, at_star) if side == "hv" else (at_star, at_bus)
        yield _transformers(winding(trafos, side), ends, vn_kv) | {
            "branch_name": np.array([f"trafo3w {index} {side}" for index in trafos.index]),
            "to_limit_ka" if side == "hv" else "from_limit_ka": np.full(len(trafos), np.inf),
        }


def _transformers(trafos: Table, closed_ends: tuple[Bools, Bools], vn_kv: Floats) -> Columns:
    columns = _plain(trafos, "hv_bus", "lv_bus")
    from_closed, to_closed = closed_ends
    # Unlike a line, a transformer that is closed onto a bus out of service drops out altogether.
    live = (trafos.at_live_bus("hv_bus") | ~from_closed) & (trafos.at_live_bus("lv_bus") | ~to_closed)
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        trafos.refuse(
            trafos.flags(column) & trafos.flags("in_service"),
            f"has {column} set, which the grid cannot model",
        )

    rated_hv_kv, rated_lv_kv = _positive(trafos, "vn_hv_kv"), _positive(trafos, "vn_lv_kv")
    hv_kv, lv_kv, shift = _tapped(trafos, rated_hv_kv, rated_lv_kv)
    sn_mva, parallel = _positive(trafos, "sn_mva"), _positive(trafos, "parallel")
    vk, vkr = trafos.numbers("vk_percent") / 100.0, trafos.numbers("vkr_percent") / 100.0
    trafos.refuse(np.abs(vkr) > np.abs(vk), "has a vkr_percent above its vk_percent")
    base_ohm = lv_kv**2 / (sn_mva * parallel)
    r_ohm, x_ohm = vkr * base_ohm, np.sign(vk) * np.sqrt(vk**2 - vkr**2) * base_ohm
    iron, no_load = trafos.numbers("pfe_kw") / (1000.0 * sn_mva), trafos.numbers("i0_percent") / 100.0
    limit_mva = sn_mva * parallel * _positive(trafos, "df")
    nominal_ratio = vn_kv[columns["from_position"]] / vn_kv[columns["to_position"]]
    return columns | {
        "from_closed": from_closed & live,
        "to_closed": to_closed & live,
        "impedance_ohm": r_ohm + 1j * x_ohm,
        "shunt_siemens": (iron - 1j * np.sqrt(np.maximum(no_load**2 - iron**2, 0.0))) / base_ohm,
        "is_transformer": np.ones(len(trafos), dtype=bool),
        "ratio": hv_kv / lv_kv / nominal_ratio * np.exp(1j * shift),
        "from_leakage_ohm": r_ohm * trafos.numbers("leakage_resistance_ratio_hv", 0.5)
        + 1j * x_ohm * trafos.numbers("leakage_reactance_ratio_hv", 0.5),
        "from_limit_ka": limit_mva / (SQRT3 * rated_hv_kv),
        "to_limit_ka": limit_mva / (SQRT3 * rated_lv_kv),
    }


def _tapped(trafos: Table, hv_kv: Floats, lv_kv: Floats) -> tuple[Floats, Floats, Floats]:
    """The winding voltages and the phase shift in radians, after both tap changers."""
    shift = np.radians(trafos.numbers("shift_degree"))
    for tap in ("tap", "tap2"):
        kind, side = trafos.words(f"{tap}_changer_type"), trafos.words(f"{tap}_side")
        steps = np.nan_to_num(trafos.numbers(f"{tap}_pos", np.nan) - trafos.numbers(f"{tap}_neutral", np.nan))
        step = trafos.numbers(f"{tap}_step_percent", 0.0) / 100.0
        angle = np.radians(trafos.numbers(f"{tap}_step_degree", 0.0))
        if f"{tap}_changer_type" not in trafos.frame:
            trafos.refuse(steps != 0, "has its taps in an old format; run pandapower.convert_format first")
        is_known = np.isin(kind, ("", "Ratio", "Symmetrical", "Ideal"))
        trafos.refuse(~is_known & trafos.flags("in_service"), f"has an unknown {tap}_changer_type")
        ideal = kind == "Ideal"
        trafos.refuse(ideal & (step != 0) & (angle != 0), "is an ideal phase shifter with two step sizes")

        # A tap adds a voltage at an angle to its winding; an ideal shifter only turns the voltage.
        added = np.where(np.isin(kind, ("Ratio", "Symmetrical")), steps * step * np.exp(1j * angle), 0.0)
        trafos.refuse(
            (added.real <= -1) | (ideal & (np.abs(steps * step) > 2)), f"has an impossible {tap}_pos"
        )
        turn = np.where(
            ideal, steps * angle + 2.0 * np.arcsin(ideal * steps * step / 2.0), np.angle(1 + added)
        )
        hv_kv = np.where(side == "hv", hv_kv * np.abs(1 + added), hv_kv)
        lv_kv = np.where(side == "lv", lv_kv * np.abs(1 + added), lv_kv)
        shift = shift + np.where(side == "hv", turn, 0.0) - np.where(side == "lv", turn, 0.0)
    return hv_kv, lv_kv, shift
