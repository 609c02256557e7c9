"""No episode passes its optimum, in any market, under random options."""

import zlib
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.testing import play

OPTION_SETS = 6
# Options with a few named values are drawn from their types. These are the others that shape a game.
VALUES = {
    "alpha": [0.02, 0.5],
    "areas": [2, 3],
    "battery_efficiency": [0.7, 1.0],
    "battery_kwh": [0.0, 20.0],
    "blocks": [1, 4],
    "deviation_share": [0.0, 0.5],
    "forecast_error": [0.0, 0.15],
    "imbalance_penalty": [0.0, 1.0],
    "link_failure": [0.0, 0.3],
    "lookahead_hours": [1, 3],
    "max_cycles": [None, None, None, 2, 13],
    "max_markup": [0.05, 2.0],
    "max_rounds": [1, 7, 40, 130],
    "message_loss": [0.0, 0.3],
    "periods": [1, 2],
    "players": [None, 7],
    "price_scenarios": [1, 3],
    "pv_scale": [0.5, 5.0],
    "reserve_share": [0.0, 1.0],
    "rounds": [1, 3],
    "step": [0.3, 1.0, 3.0],
    "tariff_spread": [0.0, 0.4],
    "tolerance": [1e-3, 0.1, 1.0],
    "variation": [0.0, 0.5],
}


def choices(name, field):
    if get_origin(field.annotation) is Literal:
        return get_args(field.annotation)
    return (False, True) if field.annotation is bool else VALUES.get(name, ())


def random_market(env_id, small, rng):
    """Options that contradict each other are drawn again."""
    fields = registration(env_id).market_type.options_type.model_fields
    drawn = {name: values for name, field in fields.items() if (values := choices(name, field))}
    for _ in range(100):
        options = small | {name: values[rng.integers(len(values))] for name, values in drawn.items()}
        try:
            return lem_gym.batch_env(env_id, 2, **options), options
        except lem_gym.InputError:
            continue
    pytest.fail("no options were accepted")


@pytest.mark.parametrize("draw", range(OPTION_SETS))
def test_no_episode_passes_its_optimum(env_id, small, draw):
    """One market plays the plain action, which comes nearest, and the other a random habit."""
    rng = np.random.default_rng([draw, zlib.crc32(env_id.encode())])
    market, options = random_market(env_id, small, rng)
    actions = rng.uniform(-1, 1, market.action_shape) * rng.choice([0.1, 1.0])
    actions[0] = 0
    play(market, lambda _: actions, seed=draw)
    kpis = market.kpis()
    rounding = 1e-6 * (1 + np.abs(kpis["optimal_welfare"]))
    assert (kpis["welfare"] <= kpis["optimal_welfare"] + rounding).all(), (kpis["efficiency"], options)
