"""Several policies on one market, or several mechanisms on one community, on the same days and draws."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from lem_gym._core.display import html_table, text_table
from lem_gym.envs.registry import batch_env, registration
from lem_gym.errors import InputError, unknown
from lem_gym.training.judging.episodes import Progress, chosen_days, game_options
from lem_gym.training.judging.evaluation import Evaluation, described, evaluate
from lem_gym.training.judging.intervals import mean_interval
from lem_gym.training.policies import Player, player

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns."""

    entries: dict[str, Evaluation]
    """By label. The first is the reference for differences."""

    def rows(self) -> list[dict[str, Any]]:
        reference = next(iter(self.entries.values())).samples()
        rows = []
        for label, entry in self.entries.items():
            for metric, samples in entry.samples().items():
                paired = mean_interval(samples - reference.get(metric, float("nan")))
                rows.append(
                    {"entry": label, "env_id": entry.env_id, "policy": entry.policy, "metric": metric}
                    | asdict(mean_interval(samples))
                    | {
                        "difference": paired.mean,
                        "difference_low": paired.low,
                        "difference_high": paired.high,
                    }
                )
        return rows

    def table(self) -> "pd.DataFrame":
        """One row for each entry and metric: its 95% interval, and its paired difference from the first."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def to_json(self) -> dict[str, Any]:
        entries = {label: entry.to_json() for label, entry in self.entries.items()}
        return {"reference": next(iter(entries)), "entries": entries, "rows": self.rows()}

    def __repr__(self) -> str:
        return text_table(*self._summary())

    def _repr_html_(self) -> str:
        return html_table(*self._summary())

    def _summary(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        """A title, a header, rows and notes."""
        first = next(iter(self.entries.values()))
        shown = ["efficiency", "seat_reward" if first.against is None else "advantage"]
        rows = [
            [label, *(entry.metrics[name].text() for name in shown)] for label, entry in self.entries.items()
        ]
        cautions = dict.fromkeys(text for entry in self.entries.values() for text in entry.warnings)
        title = f"Means of the same {first.episodes:,} episodes, with 95% intervals"
        return title, ["entry", *shown], rows, [*cautions, "table() has all metrics and paired differences."]


def compare(
    env_ids: str | Sequence[str],
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    against: Any = None,
    seats: str | Sequence[str] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    days: Any = None,
) -> Comparison:
    """Evaluate every combination of id, value in `vary` and policy, all on the same episodes.

    Args:
        env_ids: One id, or several that share a community.
        policies: A list, or a dict that names them. By default, each market's default baseline.
        vary: For some options, the values to try. An option applies to the ids that have it.
        against: Who plays the other seats, as in `evaluate`.
        seats: The agents that the policies play.
        episodes: How many each entry plays.
        seed: Episode e is market e of this seed.
        options: Those that all entries share.
        progress: Called with the work done and the work in all.
        days: In place of `episodes`: `"all"` for each day of the split, or a list of dates or numbers.

    Returns:
        Each entry's metrics, and their paired differences from the first entry's.

    Raises:
        InputError: If a policy, a seat or an option is unknown, or a policy fails.
    """
    ids = [env_ids] if isinstance(env_ids, str) else list(env_ids)
    entries = _entries(ids, policies, dict(vary or {}), dict(options or {}), against)
    if len(entries) < 2:
        raise InputError("There is nothing to compare. Give several ids or policies, or an option to vary.")
    count = min(registration(env_id).episodes for env_id in ids) if episodes is None else episodes
    if days is not None:
        _check_days(entries.values(), days, episodes)
    results: dict[str, Evaluation] = {}
    for label, (env_id, policy, game) in entries.items():
        results[label] = evaluate(
            env_id,
            policy,
            against=against,
            seats=seats,
            episodes=count if days is None else None,
            days=days,
            seed=seed,
            options=game,
            progress=progress
            and (lambda done, total: progress(len(results) * total + done, len(entries) * total)),
        )
    return Comparison(results)


def _entries(
    ids: list[str], policies: Any, vary: dict[str, Sequence[Any]], options: dict[str, Any], against: Any
) -> dict[str, tuple[str, Player, dict[str, Any]]]:
    """Every entry by its label, each checked before any is played."""
    fields = {env_id: registration(env_id).market_type.options_type.model_fields for env_id in ids}
    known = list(dict.fromkeys(itertools.chain(*fields.values())))
    for name in (*options, *vary):
        if name not in known:
            raise unknown("option", name, known)
    for name, values in vary.items():
        if isinstance(values, str) or not len(values):
            raise InputError(f"To vary {name}, give a list of its values, not {values!r}.")

    entries = {}
    for env_id in ids:
        players = _players(env_id, policies)
        own = {name: value for name, value in options.items() if name in fields[env_id]}
        rival = None if against is None else player(env_id, against)
        varied = [name for name in vary if name in fields[env_id]]
        for values in itertools.product(*(vary[name] for name in varied)):
            setting = dict(zip(varied, values, strict=True))
            game = game_options({**own, **setting}, *players, rival)
            batch_env(env_id, 1, **game)
            for policy in players:
                words = [env_id] * (len(ids) > 1) + [
                    f"{key}={value}" for key, value in described(setting).items()
                ]
                label = " ".join([*words, policy.name])
                if label in entries:
                    raise InputError(
                        f"Two entries would both be called {label!r}. Name the policies in a dict."
                    )
                entries[label] = env_id, policy, game
    return entries


def _check_days(
    entries: Iterable[tuple[str, Player, dict[str, Any]]], days: Any, episodes: int | None
) -> None:
    """Entries are compared episode by episode, so they must play as many days."""
    chosen = [chosen_days(batch_env(env_id, 1, **game), days, episodes) for env_id, _, game in entries]
    counts = {len(numbers) for numbers in chosen if numbers is not None}
    if len(counts) > 1:
        raise InputError(
            f"The entries have different numbers of days, {sorted(counts)}. List the days to play."
        )


def _players(env_id: str, policies: Any) -> list[Player]:
    if isinstance(policies, Mapping):
        return [replace(player(env_id, policy), name=name) for name, policy in policies.items()]
    named = [policies] if isinstance(policies, str) else policies or [None]
    return [player(env_id, policy) for policy in named]
