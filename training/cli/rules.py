"""`lem-gym rules`."""

from typing import Annotated

import typer

from lem_gym.training import files
from lem_gym.training.cli import arguments as shared
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections, progress_bar

RuleNames = Annotated[
    list[str] | None, typer.Option("--rule", metavar="NAME", help="Repeatable. Default: every rule.")
]


def rules(
    policy: shared.PolicyName = None,
    names: RuleNames = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    options: shared.SetOptions = None,
    report: shared.ReportFile = None,
    out: shared.TableFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Play the same flexible homes under every market rule, and show who gains and who pays."""
    from lem_gym.training.reports.page import write_report
    from lem_gym.training.rule_comparison import compare_rules

    if out:
        files.destination(out, ".csv", ".json")
    if report:
        files.destination(report)
    with progress_bar("Playing") as progress:
        result = compare_rules(
            policy,
            rules=names,
            episodes=episodes,
            seed=seed,
            options=shared.parsed("--set", options),
            progress=progress,
        )
    if as_json:  # printed first, so that a file that fails to write doesn't cost the result
        print_json(result.to_json())
    else:
        print_sections(result.sections())
    if out:
        files.write_table(out, result.table())
    if report:
        write_report(report, "Flexible homes under each market rule", result.sections())
