"""Search for a yardstick, and keep it so that the same search is never run twice."""

import os
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym._core.notices import announce
from lem_gym.baselines.policy import market_of
from lem_gym.envs.registry import baseline, batch_env, is_bundled_baseline, registration
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError, unknown, whole_number
from lem_gym.markets.market import AnyMarket
from lem_gym.mechanisms.auctions.call_auction import PRICING_RULES
from lem_gym.scenarios.files.loader import scenario_document
from lem_gym.scenarios.user_files import fingerprint
from lem_gym.training import files
from lem_gym.training.yardsticks import record
from lem_gym.training.yardsticks.climb import improve, usual_budget
from lem_gym.training.yardsticks.directions import stalls, survey
from lem_gym.training.yardsticks.polish import polish
from lem_gym.training.yardsticks.record import BEST_CLOCK, BEST_CONSTANT, NAMES, Yardstick
from lem_gym.training.yardsticks.rule import Rule
from lem_gym.training.yardsticks.trials import FIRST_SEARCH_EPISODE, Opponents, Trials
from lem_gym.version import __version__

Seats = Ints | str | Sequence[str] | None
"""Places, or names as `evaluate` takes them."""

FOLDER_VARIABLE = "LEM_GYM_YARDSTICKS"
"""An environment variable. If it names a folder, searches are kept there from one process to the next."""
NOT_OF_THE_GAME = ("split", "reward", "workers")
POLISH_SHARE = 0.25
"""Of its budget, which `best-constant` plays on top."""
CLOCK_EFFORT = 2
"""`best-clock` has far more to choose than `best-constant`, and plays this many times its episodes."""

_known: dict[str, Yardstick] = {}
_searched_with: dict[str, list[object]] = {}
"""The `_replaceable_code` of each search in this process."""


class _Baseline:
    def __init__(self, name: str) -> None:
        self.name, self.key = name, name if is_bundled_baseline(name) else None

    def bind(self, market: AnyMarket, seats: Ints) -> Any:
        return baseline(market, self.name)


def yardstick(name: str, env: Any, seats: Seats = None, against: Opponents | str | None = None) -> Yardstick:
    """`best-constant` or `best-clock` for this game, these seats and these opponents.

    It is searched for on first use, unless `load` has supplied it.

    Args:
        name: One of `NAMES`.
        env: Any batch or view of the game. Only its id and options count: the search plays training episodes
            of its own.
        seats: Those that the yardstick plays. By default the market's default seats, or all in self-play.
        against: A baseline's name, or whatever else plays the other seats. The search then maximises the
            seats' total earnings. None is self-play, in which it maximises welfare.

    Returns:
        The rule found, whose `policy(env)` plays it.

    Raises:
        InputError: If the name, a seat or a baseline is unknown.
    """
    market = market_of(env)
    others = _opponents(market, against)
    places = _places(market, seats, others)
    question = _question(name, market, places, others)
    is_lasting = others is None or question["against_key"] is not None
    key = _key(question) if is_lasting else f"{_key(question)} {id(others)}"
    code = _replaceable_code(market)
    if _searched_with.get(key, code) != code:
        _known.pop(key, None)
    if key not in _known:
        _searched_with[key] = code
        folder = os.environ.get(FOLDER_VARIABLE) if is_lasting else None
        path = files.writable(Path(folder) / __version__ / f"{key}.json") if folder else None
        if path and path.exists():
            load(path)
        if key not in _known:
            _known[key] = search(name, market, places, others)
            if path:
                record.save(path, [_known[key]])
        if not is_lasting:  # a user's function or model may play otherwise next time
            weakref.finalize(others, _known.pop, key, None)
    return _known[key]


def search(
    name: str,
    env: Any,
    seats: Seats = None,
    against: Opponents | str | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
) -> Yardstick:
    """Search anew, perhaps longer than usual. `best-clock` starts from the usual `best-constant`.

    Args:
        name: One of `NAMES`.
        env: As for `yardstick`.
        seats: As for `yardstick`.
        against: As for `yardstick`.
        episodes: About how many training episodes to play at most. By default, as suits the market.
        seed: Of those episodes. The same arguments always give the same rule.

    Returns:
        The rule found. It is not remembered.

    Raises:
        InputError: If the name, a seat or a baseline is unknown, or a number is out of range.
    """
    market = market_of(env)
    others = _opponents(market, against)
    places = _places(market, seats, others)
    question, has_clock = _question(name, market, places, others), name == BEST_CLOCK
    usual = usual_budget(market.env_id) * (CLOCK_EFFORT if has_clock else 1)
    budget = whole_number("episodes", usual if episodes is None else episodes, 1)
    trials = Trials(
        market,
        {**_given_options(market), "split": "train"},
        others,
        seed=whole_number("seed", seed, 0),
        first_episode=FIRST_SEARCH_EPISODE * (1 + has_clock),
    )
    plain = Rule(tuple(places.tolist()))
    start = yardstick(BEST_CONSTANT, market, places, others).rule(market) if has_clock else plain
    announce(f"Searching for {name} on {market.env_id}, in up to about {budget:,} training episodes.")
    layout = survey(trials, start)
    openings = [[start], stalls(layout, plain) if has_clock and others is not None else []]
    rule = improve(trials, layout, openings, sight="clock" if has_clock else "nothing", budget=budget)
    if not has_clock:
        rule = polish(trials, layout, rule, round(POLISH_SHARE * budget))
    return Yardstick(
        **question,
        episodes=trials.played,
        action_names=list(market.action_names),
        terms=record.recorded_terms(rule, market.agents),
    )


def load(path: files.PathLike) -> list[Yardstick]:
    """Read a file that `save` wrote. From then on, its yardsticks stand in for the searches that found them.

    Raises:
        InputError: If the file is missing, damaged or of a newer format.
    """
    found = record.read(path)
    for each in found:
        if each.against is None or each.against_key is not None:
            _known[_key(dict(each))] = each
    return found


def _opponents(market: AnyMarket, against: Opponents | str | None) -> Opponents | None:
    if not isinstance(against, str):
        return against
    if against not in (names := registration(market.env_id).baselines):
        raise unknown(f"baseline for {market.env_id}:", against, names)
    return _Baseline(against)


def _places(market: AnyMarket, seats: Seats, others: Opponents | None) -> Ints:
    """In rising order, so that the order in which seats are named changes nothing."""
    if not isinstance(seats, np.ndarray):
        seats = seat_indices(market, "all" if seats is None and others is None else seats)
    places = np.unique(seats)
    if others is None and len(places) < market.num_agents:
        raise InputError("Seats were chosen, but nobody plays the others. Say whom to play against.")
    return places


def _question(name: str, market: AnyMarket, seats: Ints, others: Opponents | None) -> dict[str, Any]:
    """The fields of a `Yardstick` that say what it was searched for."""
    if name not in NAMES:
        raise unknown("yardstick", name, NAMES)
    return {
        "name": name,
        "env_id": market.env_id,
        "options": _changed_options(market),
        "seats": [market.agents[seat] for seat in seats],
        "against": None if others is None else others.name,
        "against_key": getattr(others, "key", None),
    }


def _replaceable_code(market: AnyMarket) -> list[object]:
    """What a user can register again under the same name, as when a notebook's cell is edited."""
    names = [value for _, value in market.options if isinstance(value, str)]
    return [registration(market.env_id).market, *map(PRICING_RULES.get, names)]


def _key(question: dict[str, Any]) -> str:
    game = [question[field] for field in ("name", "env_id", "seats", "against_key")]
    return fingerprint([*game, sorted(question["options"].items())])


def _given_options(market: AnyMarket) -> dict[str, Any]:
    return {name: value for name, value in market.options if name in market.options.model_fields_set}


def _changed_options(market: AnyMarket) -> dict[str, Any]:
    changed: dict[str, Any] = {}
    for name, value in _given_options(market).items():
        default = type(market.options).model_fields[name].get_default(call_default_factory=True)
        content = fingerprint(scenario_document(value) or value)
        if name in NOT_OF_THE_GAME or content == fingerprint(default):
            continue
        if isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113 - takes any text
            changed[name] = _file_digest(market, Path(value))
        else:
            changed[name] = value if isinstance(value, str | int | float | None) else content
    return changed


def _file_digest(market: AnyMarket, path: Path) -> str:
    """A file may draw on others, whose changes show only in the game. So a first observation counts too."""
    game = batch_env(market.env_id, 1, **{**_given_options(market), "split": "train"})
    return fingerprint([np.fromfile(path, dtype=np.uint8), game.reset(0)])
