from dataclasses import replace

import numpy as np
import pytest

import lem_gym
from lem_gym.grid import Grid
from lem_gym.scenarios.microgrids import Connection, Microgrids, Participant, Tie, Turbine
from lem_gym.scenarios.microgrids.cases import bundled_microgrids
from lem_gym.scenarios.profiles import Profiles
from lem_gym.testing import play


@pytest.fixture(scope="session")
def played():
    def run(policy="admm", markets=1, seed=0, **options):
        market = lem_gym.batch_env("lem/Transactive-v0", markets, **options)
        return market, play(market, policy, seed)

    return run


@pytest.fixture(scope="session")
def narrow():
    """The 123-bus case with voltage limits that bind."""
    return replace(bundled_microgrids("ieee123"), min_vm_pu=0.98, max_vm_pu=1.005)


@pytest.fixture
def pair():
    """A case to work out by hand: an island of 100 kW with a turbine at 0.2, beside a grid at 0.05 + 0.01."""

    def build(period_hours=1.0, ohm=1e-6, limit_mva=np.inf, turbine=None, **changes):
        grid = Grid.from_lines([0, 1], [1, 2], ohm, ohm, vn_kv=10, base_p_kw=[0, 0, 100], limit_mva=limit_mva)
        flat, clock = np.ones((4, 24, 1)), np.tile(np.arange(24.0), (4, 1))
        prices = np.full(round(4 * 24 / period_hours), 0.05)
        island = Participant([1, 2], [turbine or Turbine(2, 150, 0.2)])
        case = Microgrids(
            grid,
            [Participant([0], connection=Connection(0, 1000, 1000)), island],
            [Tie(0, 1, 60)],
            Profiles(flat, flat, clock, np.full(4, 24), np.arange(4), 1.0),
            prices,
            prices,
            period_hours,
        )
        return {"scenario": replace(case, **changes), "forecast_error": 0, "price_error": 0, "hours": 2}

    return build
