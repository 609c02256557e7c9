"""What the views have in common: spaces, the check of one agent's action, and rendering."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from lem_gym import charts
from lem_gym._core.arrays import Floats, numbers
from lem_gym.errors import InputError, unknown
from lem_gym.markets.market import OBSERVATION_BOUND, AnyMarket

RENDER_MODES = ["human", "ansi", "rgb_array"]
METADATA = {"render_modes": RENDER_MODES, "render_fps": 4}


def observation_box(size: int) -> Space[Any]:
    return Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (size,), np.float32)


def action_box(market: AnyMarket) -> Space[Any]:
    return Box(-1.0, 1.0, market.action_shape[2:], np.float32)


def checked_action(agent: str, action: ArrayLike, shape: tuple[int, ...]) -> Floats:
    checked = numbers(f"The action of {agent}", action)
    if checked.shape != shape:
        raise InputError(f"The action of {agent} must have shape {shape}, not {checked.shape}.")
    if not np.isfinite(checked).all():
        raise InputError(f"The action of {agent} must be finite, not {checked}.")
    return checked


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode is not None and render_mode not in RENDER_MODES:
        raise unknown("render mode", render_mode, RENDER_MODES)
    return render_mode


def render(market: AnyMarket, render_mode: str | None, index: int = 0) -> Any:
    """`rgb_array` draws the market's charts, `ansi` gives its progress as text, and `human` prints that."""
    if render_mode is None:
        return None
    if render_mode == "rgb_array":
        return charts.to_pixels(charts.draw(market.charts(index)))
    totals = "  ".join(f"{name} {values[index]:.4g}" for name, values in market.totals().items())
    text = f"{market.env_id}  step {market.steps[index]}/{market.horizon}  {totals}"
    if render_mode == "ansi":
        return text
    print(text)
    return None


class SingleMarketView:
    """The methods of a view that wraps a batch of one market."""

    market: AnyMarket
    render_mode: str | None

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.market.observation_names

    @property
    def action_names(self) -> tuple[str, ...]:
        return self.market.action_names

    def kpis(self) -> dict[str, float]:
        """Welfare, its optimum and the market's other indicators, for the episode so far."""
        return {name: float(values[0]) for name, values in self.market.kpis().items()}

    def render(self) -> Any:
        return render(self.market, self.render_mode)
