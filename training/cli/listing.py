"""`lem-gym list`."""

from typing import Annotated, Any

import typer

from lem_gym.envs.registry import env_ids, registration
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections
from lem_gym.training.reports.sections import Section


def list_environments(
    env_id: Annotated[str | None, typer.Argument(metavar="[ID]", help="Only this id.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the ids, with their baselines and options."""
    listed = [_describe(name) for name in (env_ids() if env_id is None else [env_id])]
    if as_json:
        print_json({"environments": listed})
        return
    print_sections(
        Section(
            entry["id"],
            f"Baselines: {', '.join(entry['baselines'])}. "
            f"Trained policies: {', '.join(entry['policies']) or 'none'}.",
            ("option", "default", "meaning"),
            [[name, option["default"], option["description"]] for name, option in entry["options"].items()],
        )
        for entry in listed
    )


def _describe(env_id: str) -> dict[str, Any]:
    from lem_gym.training.policies import shipped_runs

    entry = registration(env_id)
    options = {
        name: {"default": field.get_default(call_default_factory=True), "description": field.description}
        for name, field in entry.market_type.options_type.model_fields.items()
    }
    policies = list(shipped_runs(env_id))
    return {"id": env_id, "baselines": list(entry.baselines), "policies": policies, "options": options}
