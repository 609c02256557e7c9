"""`lem-gym list`."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from gymnasium.envs.registration import parse_env_id

from lem_gym.envs.registry import batch_env, env_ids, registration
from lem_gym.errors import InputError
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections, print_wrapped
from lem_gym.training.reports.sections import Section


def list_environments(
    env_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Describe this id in full.", show_default=False)
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the markets, or one market's actions, observations, options and baselines."""
    if as_json:
        listed = [_describe(name) for name in env_ids()] if env_id is None else [_describe_in_full(env_id)]
        print_json({"environments": listed})
    elif env_id is None:
        _print_overview()
    else:
        _print_market(_describe_in_full(env_id))


def _latest_version(env_id: str) -> str:
    market = parse_env_id(env_id)[:2]
    versions = [other for other in env_ids() if parse_env_id(other)[:2] == market]
    return max(versions, key=lambda other: parse_env_id(other)[2] or 0)


def _describe(env_id: str) -> dict[str, Any]:
    from lem_gym.training.policies import shipped_runs

    entry = registration(env_id)
    options = {
        name: {
            "default": None if field.is_required() else field.get_default(call_default_factory=True),
            "description": field.description,
        }
        for name, field in entry.market_type.options_type.model_fields.items()
    }
    return {
        "id": env_id,
        "summary": entry.summary,
        "latest": _latest_version(env_id),
        "baselines": list(entry.baselines),
        "policies": list(shipped_runs(env_id)),
        "options": options,
    }


def _describe_in_full(env_id: str) -> dict[str, Any]:
    """With what only a built market knows, unless it can't be built from its defaults."""
    entry = _describe(env_id)
    try:
        market = batch_env(env_id)
    except InputError:
        return entry
    return entry | {
        "agents": list(market.agents),
        "default_seats": [market.agents[place] for place in market.default_seats()],
        "horizon": market.horizon,
        "actions": list(market.action_names),
        "observations": list(market.observation_names),
    }


def _print_overview() -> None:
    latest = list(dict.fromkeys(map(_latest_version, env_ids())))
    rows = [[env_id, registration(env_id).summary] for env_id in latest]
    print_sections([Section("", header=("id", "market"), rows=rows)])
    if earlier := [env_id for env_id in env_ids() if env_id not in latest]:
        print_wrapped(f"Earlier versions, kept as they were: {', '.join(earlier)}")
    print_wrapped("For actions, observations, options and baselines: lem-gym list ID")


def _print_market(entry: dict[str, Any]) -> None:
    from lem_gym.training import yardsticks

    print_wrapped(": ".join(filter(None, (entry["id"], entry["summary"]))))
    if entry["latest"] != entry["id"]:
        print_wrapped(f"This is an earlier version. The latest is {entry['latest']}.")
    facts = {}
    if "agents" in entry:
        facts = {
            "agents": _count_by_type(entry["agents"]),
            "default seats": ", ".join(entry["default_seats"]),
            "steps": f"at most {entry['horizon']:,} in an episode",
            "actions": f"{', '.join(entry['actions'])} (each from -1 to 1; zero is the plain action)",
            "observations": ", ".join(entry["observations"]),
        }
    default, *others = entry["baselines"]
    facts["baselines"] = ", ".join([f"{default} (the default)", *others])
    facts["yardsticks"] = ", ".join(yardsticks.NAMES)
    facts["trained policies"] = ", ".join(entry["policies"]) or "none"
    options = [
        [name, _as_typed(option["default"]), option["description"]]
        for name, option in entry["options"].items()
    ]
    print_sections(
        [
            Section("", header=("", "with the default options"), rows=list(facts.items())),
            Section("Options, for --set KEY=VALUE", header=("option", "default", "meaning"), rows=options),
        ]
    )


def _count_by_type(agents: Sequence[str]) -> str:
    types = [agent.rsplit("_", 1)[0] for agent in agents]
    return ", ".join(f"{types.count(name)} {name}" for name in dict.fromkeys(types))


def _as_typed(default: object) -> str:
    """As `--set` takes it."""
    return default if isinstance(default, str) else json.dumps(default, default=str)
