from types import SimpleNamespace

import numpy as np
import pytest

from lem_gym import baselines


@pytest.fixture
def itemised():
    """Plays to the end. Returns the outcomes' fields and columns, each `[step, market, ...]`."""

    def play(market, policy="random", seed=0, **reset):
        policy = baselines.make(policy, market) if isinstance(policy, str) else policy
        market.itemised, rows = True, []
        observation = market.reset(seed, **reset)
        while not market.done.all():
            outcome = market.step_outcome(policy(observation))
            observation = market.observe()
            row = {name: getattr(outcome, name) for name in ("surplus", "energy_kwh", "payment", "cost")}
            rows.append(
                row | {k: np.broadcast_to(v, outcome.surplus.shape) for k, v in outcome.columns.items()}
            )
        return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})

    return play
