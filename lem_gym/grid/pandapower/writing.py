"""Write a grid as a pandapower net with the same power flow."""

from typing import Any

import numpy as np
import pandapower as pp

from lem_gym._core.arrays import Floats, Ints
from lem_gym.grid.admittance import two_ports
from lem_gym.grid.layout import GridArrays
from lem_gym.grid.units import BASE_KVA, SQRT3

UNLIMITED_KA = 99_999.0
"""pandapower rates every transformer, and its own cases use this for "no limit"."""


def write_net(grid: GridArrays) -> Any:
    net = pp.create_empty_network()
    pp.create_buses(net, grid.num_buses, grid.vn_kv, index=grid.bus, in_service=grid.bus_in_service)
    for bus, voltage in zip(grid.bus[grid.source_position], grid.source_voltage_pu, strict=True):
        pp.create_ext_grid(net, bus, vm_pu=abs(voltage), va_degree=np.degrees(np.angle(voltage)))
    loaded = (grid.base_p_kw != 0) | (grid.base_q_kvar != 0)
    if loaded.any():
        pp.create_loads(net, grid.bus[loaded], grid.base_p_kw[loaded] / 1000, grid.base_q_kvar[loaded] / 1000)
    for at in np.flatnonzero(grid.shunt_kva):
        pp.create_shunt(net, grid.bus[at], grid.shunt_kva[at].imag / 1000, grid.shunt_kva[at].real / 1000)
    if len(grid.joined):
        pp.create_switches(net, *grid.bus[grid.joined.T], et="b")

    is_impedance = np.char.startswith(grid.branch_name, "impedance ")
    _write_impedances(net, grid, np.flatnonzero(is_impedance & grid.closed))
    for table, prefix, write, chosen in (
        ("line", "l", _write_lines, ~grid.is_transformer),
        ("trafo", "t", _write_transformers, grid.is_transformer & ~is_impedance),
    ):
        branches = np.flatnonzero(chosen)
        if not branches.size:
            continue
        index = _indices(table, grid.branch_name[branches].tolist())
        write(net, grid, branches, index)
        net[table]["in_service"] = (grid.from_closed | grid.to_closed)[branches]
        for at in np.flatnonzero((grid.from_closed != grid.to_closed)[branches]):
            open_end = grid.to_position if grid.from_closed[branches[at]] else grid.from_position
            pp.create_switch(net, grid.bus[open_end[branches[at]]], index[at], et=prefix, closed=False)
    return net


def _indices(table: str, names: list[str]) -> list[int]:
    """The branch named "line 4" gets index 4 again. Any other gets a free index."""
    digits = [name.removeprefix(f"{table} ") for name in names]
    spare = max((int(text) for text in digits if text.isdecimal()), default=-1) + 1
    return [int(text) if text.isdecimal() else spare + at for at, text in enumerate(digits)]


def _limits_ka(grid: GridArrays, branches: Ints) -> tuple[Floats, Floats]:
    """pandapower limits only current, so a limit in MVA becomes the current at nominal voltage."""
    from_ka, to_ka = (
        np.minimum(limit_ka, grid.limit_mva / (SQRT3 * grid.vn_kv[position]))[branches]
        for limit_ka, position in (
            (grid.from_limit_ka, grid.from_position),
            (grid.to_limit_ka, grid.to_position),
        )
    )
    return from_ka, to_ka


def _write_lines(net: Any, grid: GridArrays, lines: Ints, index: list[int]) -> None:
    impedance, shunt = grid.impedance_ohm[lines], grid.shunt_siemens[lines]
    pp.create_lines_from_parameters(
        net,
        grid.bus[grid.from_position[lines]],
        grid.bus[grid.to_position[lines]],
        length_km=1.0,
        r_ohm_per_km=impedance.real,
        x_ohm_per_km=impedance.imag,
        c_nf_per_km=1e9 * shunt.imag / (2.0 * np.pi * net.f_hz),
        g_us_per_km=1e6 * shunt.real,
        max_i_ka=np.minimum(*_limits_ka(grid, lines)),
        name=grid.branch_name[lines].tolist(),
        index=index,
    )


def _write_impedances(net: Any, grid: GridArrays, branches: Ints) -> None:
    index = _indices("impedance", grid.branch_name[branches].tolist())
    for branch, own_index, ports in zip(branches, index, two_ports(grid)[branches], strict=True):
        series, (at_from, at_to) = -1.0 / ports[0, 1], ports.sum(axis=1)
        pp.create_impedance(
            net,
            grid.bus[grid.from_position[branch]],
            grid.bus[grid.to_position[branch]],
            rft_pu=series.real,
            xft_pu=series.imag,
            sn_mva=BASE_KVA / 1000,
            gf_pu=at_from.real,
            bf_pu=at_from.imag,
            gt_pu=at_to.real,
            bt_pu=at_to.imag,
            index=own_index,
        )


def _write_transformers(net: Any, grid: GridArrays, trafos: Ints, index: list[int]) -> None:
    """The ratings give the current limits, and one step of a tap on the high side gives the ratio."""
    hv_bus, lv_bus = grid.from_position[trafos], grid.to_position[trafos]
    hv_kv, lv_kv = grid.vn_kv[hv_bus], grid.vn_kv[lv_bus]
    hv_ka, lv_ka = _limits_ka(grid, trafos)
    lv_ka = np.where(np.isfinite(lv_ka), lv_ka, hv_ka * np.abs(grid.ratio[trafos]) * hv_kv / lv_kv)
    lv_ka = np.where(np.isfinite(lv_ka), lv_ka, UNLIMITED_KA)
    sn_mva = SQRT3 * lv_kv * lv_ka
    rated_hv_kv = np.where(np.isfinite(hv_ka), sn_mva / (SQRT3 * hv_ka), hv_kv)
    tap = np.abs(grid.ratio[trafos]) * hv_kv / rated_hv_kv - 1.0
    base_ohm = lv_kv**2 / sn_mva
    impedance, shunt = grid.impedance_ohm[trafos], grid.shunt_siemens[trafos] * base_ohm
    pp.create_transformers_from_parameters(
        net,
        grid.bus[hv_bus],
        grid.bus[lv_bus],
        sn_mva=sn_mva,
        vn_hv_kv=rated_hv_kv,
        vn_lv_kv=lv_kv,
        vkr_percent=100.0 * impedance.real / base_ohm,
        vk_percent=100.0 * np.copysign(np.abs(impedance), impedance.imag) / base_ohm,
        pfe_kw=1000.0 * shunt.real * sn_mva,
        i0_percent=100.0 * np.abs(shunt),
        shift_degree=np.degrees(np.angle(grid.ratio[trafos])),
        tap_changer_type="Ratio",
        tap_side="hv",
        tap_neutral=0,
        tap_pos=np.sign(tap),
        tap_step_percent=100.0 * np.abs(tap),
        name=grid.branch_name[trafos].tolist(),
        index=index,
    )
    for name, part in (("resistance", np.real), ("reactance", np.imag)):
        whole, share = part(impedance), np.full(len(trafos), 0.5)
        np.divide(part(grid.from_leakage_ohm[trafos]), whole, out=share, where=whole != 0)
        net.trafo[f"leakage_{name}_ratio_hv"] = share
