"""The side of `lem-gym data` that writes a scenario file, and shows what one holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from lem_gym.scenarios.homes.community import Community
    from lem_gym.scenarios.readers.reading import Reading

MOST_LISTED = 40


def write_starter(
    reading: "Reading",
    file: Path,
    *,
    options: dict[str, Any],
    out: Path,
    kind: str | None,
    roles: dict[str, str],
) -> dict[str, Any]:
    """Returns what the command prints of the scenario."""
    from lem_gym.scenarios.files.starter import starter_for

    if "timezone" not in options and str(reading.frame.index.tz) == "UTC":
        raise InputError(
            f"{file} is in UTC. Give --timezone, so that the scenario's days follow the local clock."
        )
    starter = starter_for(reading, file, options=options, out=out, kind=kind, roles=roles)
    files.write_text(out, starter.text)
    return {"scenario": str(out), "homes": starter.homes, "remarks": starter.remarks}


def print_starter(summary: dict[str, Any]) -> None:
    def series(home: dict[str, Any], key: str) -> str:
        names = home.get(key, [])
        text = names if isinstance(names, str) else " + ".join(names)
        return f"-({text})" if home.get(f"{key}_scale") == -1 else text

    rows = [
        [home["name"], home.get("count", 1), series(home, "load"), series(home, "pv")]
        for home in summary["homes"][:MOST_LISTED]
    ]
    print_table("Homes", ("home", "count", "load", "pv"), rows)
    for sentence in summary["remarks"]:
        say(f"- {sentence}")
    say(f"Wrote {summary['scenario']}. Check it with lem-gym data.")


def show_scenario(file: Path, as_json: bool) -> None:
    summary = _summary(file)
    if as_json:
        print_json(summary)
        return
    agents = summary["agents"]
    say(f"{file}: a scenario for {summary['markets']}")
    say(f"{len(agents):,} agents, trading in periods of {summary['period_minutes']:g} minutes")
    for name, days in summary["days"].items():
        say(f"Days of {name}: {days['train']:,} for training and {days['test']:,} for testing")
    if summary["grid"]:
        say(summary["grid"])
    if len(agents[0]) > 1:
        print_table("", list(agents[0]), [list(agent.values()) for agent in agents[:MOST_LISTED]])
        if len(agents) > MOST_LISTED:
            say(f"... and {len(agents) - MOST_LISTED:,} more, which --json lists.")
    for sentence in summary["assumptions"]:
        say(f"- {sentence}")


def _summary(file: Path) -> dict[str, Any]:
    from lem_gym.scenarios.files.loader import KINDS, load_scenario

    loaded = load_scenario(file)
    scenario, are_homes, days = loaded.scenario, loaded.kind == "homes", {}
    for name in ("profiles", "prices"):
        table = getattr(scenario, name, None)
        if table is not None and table.num_days > 1:
            days[name] = {split: len(table.days(split)) for split in ("train", "test")}
    grid = getattr(scenario, "grid", None)
    return {
        "file": str(file),
        "kind": loaded.kind,
        "markets": KINDS[loaded.kind],
        "period_minutes": scenario.period_minutes if are_homes else 60 * scenario.period_hours,
        "days": days,
        "grid": grid and repr(grid),
        "agents": _homes(scenario) if are_homes else [{"agent": agent} for agent in scenario.agents],
        "assumptions": list(loaded.notes),
    }


def _homes(community: "Community") -> list[dict[str, Any]]:
    profiles = community.profiles
    load = profiles.load_kwh.sum(axis=(0, 1))[community.load_profile] * community.load_scale
    pv = profiles.pv_kwh.sum(axis=(0, 1))[community.pv_profile] * community.pv_scale
    return [
        {
            "agent": agent,
            "name": community.names[home],
            "load_kwh": float(load[home]),
            "pv_kwh": float(pv[home]),
            "battery_kwh": float(community.battery_kwh[home]),
        }
        for home, agent in enumerate(community.agents)
    ]
