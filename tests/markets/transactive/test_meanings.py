"""Each feature and KPI holds what its name says, on the case that can be worked out by hand."""

import numpy as np
import pytest

import lem_gym
from lem_gym.scenarios.microgrids import Turbine

ID, TIE_KW, REFERENCE = "lem/Transactive-v0", 60, 0.1


def test_features_and_kpis(pair, means_what_it_says):
    """The island buys 60 kW at 0.13, halfway between its own 0.2 and the grid's 0.05 plus the fee."""
    market = lem_gym.batch_env(ID, **pair() | {"first_hour": 4, "hours": 4})
    market.reset(0)
    observation = market.step(np.zeros(market.action_shape))[0]

    def price(grid, island):
        return np.arcsinh(np.array([grid, island]) / REFERENCE)

    def power(grid, island):
        return np.arcsinh(np.array([grid, island]) / TIE_KW)

    means_what_it_says(
        market,
        observation,
        hour_sin=np.sin(2 * np.pi * 5 / 24),
        hour_cos=np.cos(2 * np.pi * 5 / 24),
        day_left=3 / 4,
        day_ahead_price=price(0.05, 0.05),
        price_forecast=price(0.05, 0.05),
        later_price_forecast=price(0.05, 0.05),
        net_load=power(0, 100),
        later_net_load=power(0, 100),
        purchased=0,
        grid_limit=power(1000, 0),
        turbine_limit=power(0, 150),
        running_share=np.array([0, 1]),
        most_purchase=1,
        most_sale=np.array([1, 50 / 60]),
        last_bid=price(0.04, 0.2),
        first_bid=price(0.04, 0.2),
        first_offer=price(0.06, 0.2),
        last_offer=price(0.06, 0.2),
        lowest_voltage=0,
        highest_voltage=0,
        tie_0_capacity=1,
        tie_0_last_sale=np.array([1, -1]),
        tie_0_last_price=price(0.13, 0.13),
    )
    residuals = market.record.residuals[0]
    means_what_it_says(
        market,
        welfare=60 * (0.2 - 0.06),
        traded_kwh=60,
        operator_balance=0,
        bill=60 * 0.06 + 40 * 0.2,
        no_trade_bill=100 * 0.2,
        buyer_surplus=60 * 0.07,
        seller_surplus=60 * 0.07,
        mean_price=0.13,
        price_volatility=0,
        self_sufficiency=0.4,
        rounds=len(residuals),
        converged=1,
        tie_mismatch_pu=residuals[-1, 0],
        tie_mismatch_rad=residuals[-1, 1],
        **dict.fromkeys(("voltage_violation_pu", "overload", "losses_kwh", "shed_kwh", "defaulted_kwh"), 0),
        central_dispatches=0,
        unsolved_flows=0,
        optimum_raised=0,
        optimum_is_bound=0,
        optimum_gap=0,
    )


@pytest.mark.parametrize(("lookahead_hours", "hours_seen"), [(1, 1), (3, 3), (25, 6)])
def test_forecasts_reach_as_far_as_the_lookahead(pair, lookahead_hours, hours_seen):
    rising = np.tile(np.linspace(0.05, 0.28, 24), 4)
    options = pair(turbine=Turbine(2, 150, 0.2), prices=rising, real_time_prices=rising) | {"hours": 6}
    market = lem_gym.batch_env(ID, **options, lookahead_hours=lookahead_hours)
    later_price = market.reset(0)[0, 0, market.observation_names.index("later_price_forecast")]
    assert REFERENCE * np.sinh(later_price) == pytest.approx(rising[:hours_seen].mean())
