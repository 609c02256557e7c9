"""What the views have in common: spaces, resets, the check of one agent's action, and display."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from lem_gym import charts
from lem_gym._core.arrays import Floats, Floats32, Ints, numbers
from lem_gym._core.display import html_facts
from lem_gym.errors import InputError, ResultWarning, unknown
from lem_gym.markets.bounds import OBSERVATION_BOUND
from lem_gym.markets.calendar import ANY_DAY
from lem_gym.markets.market import AnyMarket, Market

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


def start_episodes(market: AnyMarket, seed: int | None, options: Mapping[str, Any] | None) -> Floats32:
    """A view's reset. Unknown `options` get a warning and no error, since PettingZoo's tests pass some."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"The options of reset must be a dict, not {type(options).__name__}.")
    given = dict(options or {})
    day = given.pop("day", None)
    for name in given:
        of_market = name in type(market.options).model_fields
        advice = "Give it when you make the environment." if of_market else "Its only option is 'day'."
        warnings.warn(f"reset() ignores the option {name!r}. {advice}", ResultWarning, stacklevel=3)
    return market.reset(seed) if day is None else market.reset(seed, day=day)


def episode_info(market: AnyMarket, final_kpis: bool) -> dict[str, Floats]:
    """`[market]` each: the totals so far, and if `final_kpis`, all KPIs once an episode has ended."""
    return market.kpis() if final_kpis and market.done.any() else market.totals()


def warn_if_just_reset(market: AnyMarket) -> None:
    """For a caller who asks for KPIs, and may not know that the episode was reset behind their back."""
    if market.clock > 1 and not market.steps.all():
        warnings.warn(
            "These are the KPIs of an episode that has had no step yet. After an automatic reset, the "
            "finished episode's totals are in its last info, and final_kpis=True puts all its KPIs there.",
            ResultWarning,
            stacklevel=3,
        )


class View:
    """What every view of a batch has."""

    market: AnyMarket
    render_mode: str | None

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The features of the observations that the view gives."""
        return self.market.observation_names

    @property
    def action_names(self) -> tuple[str, ...]:
        return self.market.action_names

    def facts(self) -> dict[str, str]:
        """A few lines about this environment, for display."""
        return self.market.facts() | {"observations": ", ".join(self.observation_names)}

    def __repr__(self) -> str:
        market = self.market
        size = f"{market.num_markets:,} markets of " if market.num_markets > 1 else ""
        return f"<{type(self).__name__} {market.env_id}: {size}{market.num_agents:,} agents>"

    def _repr_html_(self) -> str:
        return html_facts(f"{self.market.env_id} ({type(self).__name__})", self.facts())


class SeatedView(View, ABC):
    """A view that takes the actions of some seats at a time, as an array."""

    transform: Any = None

    @abstractmethod
    def acting_seats(self) -> Ints:
        """The places of the agents whose actions the next `step` takes."""


def market_of(env: Any) -> AnyMarket:
    """The batch behind any view."""
    market = env if isinstance(env, Market) else getattr(getattr(env, "unwrapped", env), "market", None)
    if not isinstance(market, Market):
        raise InputError(f"Expected a lem-gym environment, not {type(env).__name__}.")
    return market


def seated_view(env: Any) -> SeatedView | None:
    """The one inside any wrappers of `env`. `unwrapped` won't do, as it passes through an AEC view."""
    while env is not None and not isinstance(env, SeatedView):
        inside = getattr(env, "__dict__", {})
        env = inside.get("env", inside.get("venv"))
    return env


class SingleMarketView(View):
    """The methods of a view that wraps a batch of one market."""

    @property
    def day(self) -> int | None:
        """The number of the day on which this episode started; None without days, or before a reset."""
        day = int(self.market.playing_day()[0]) if self.market.clock else ANY_DAY
        return None if day == ANY_DAY else day

    @property
    def date(self) -> str | None:
        """That day's date, as in "2016-07-14"; None if the days have no dates."""
        return self.market.playing_dates()[0] if self.market.clock else None

    def kpis(self) -> dict[str, float]:
        """Welfare, its optimum and the market's other indicators, for the episode so far."""
        warn_if_just_reset(self.market)
        return {name: float(values[0]) for name, values in self.market.kpis().items()}

    def render(self) -> Any:
        return render(self.market, self.render_mode)
