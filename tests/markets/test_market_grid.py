import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.topology import calc_distance_to_bus

from lem_gym.grid import Grid
from lem_gym.markets.market_grid import MarketGrid


@pytest.mark.parametrize("meshed", [False, True])
def test_distance_along_the_feeder_is_pandapowers(meshed):
    net = pandapower.networks.case33bw()
    net.line["in_service"] |= meshed
    pp.create_line_from_parameters(net, 2, 1, 1.0, 5.0, 5.0, 0.0, 1.0)  # in parallel with a shorter one
    grid = Grid.from_pandapower(net)
    net.line["length_km"] *= np.hypot(net.line["r_ohm_per_km"], net.line["x_ohm_per_km"])
    expected = calc_distance_to_bus(net, 0).sort_index().to_numpy()
    assert MarketGrid(grid, 0.95, 1.05).distance() == pytest.approx(expected / expected.max(), abs=1e-8)
