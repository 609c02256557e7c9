"""`lem-gym evaluate`, `exploit`, `compare` and `reproduce`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from lem_gym import training
from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.cli import arguments as shared
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections, progress_bar, say
from lem_gym.training.reports.page import write_report
from lem_gym.training.reports.sections import Section


def evaluate(
    env_id: shared.EnvId,
    policy: shared.PolicyName = None,
    against: shared.Against = None,
    seats: shared.SeatNames = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    options: shared.SetOptions = None,
    out: shared.TableFile = None,
    report: shared.ReportFile = None,
    as_json: JsonFlag = False,
    days: shared.Days = None,
    trace: Annotated[
        Path | None,
        typer.Option("--trace", metavar="FILE", help="Write each step of each agent as .parquet or .csv."),
    ] = None,
    transform: shared.TransformName = None,
) -> None:
    """Judge a policy on test days: every KPI, and its advantage over the policy it plays against."""
    from lem_gym.training.policies import player
    from lem_gym.training.reports import summaries

    _check_destinations(out, report)
    if trace and any(trace.resolve() == other.resolve() for other in (out, report) if other):
        raise InputError(f"--trace needs a file of its own, and {trace} is named twice.")
    own, game = player(env_id, policy), shared.parsed("--set", options)
    with progress_bar("Evaluating") as progress:
        result = training.evaluate(
            env_id,
            own,
            against=against,
            seats=seats,
            episodes=episodes,
            seed=seed,
            options=game,
            progress=progress,
            days=shared.days(days),
            trace=trace or False,
            transform=transform,
        )
    if result.recording is not None:
        say(f"Wrote {' and '.join(map(str, result.recording.files()))}", stderr=True)
    sections = summaries.evaluation_sections(result) + summaries.learning_sections([(own.name, own.source)])
    _present(result.to_json() if as_json else None, "Evaluation", sections, report)
    if out:
        files.write_table(out, result.table())


def exploit(
    env_id: shared.EnvId,
    policy: shared.PolicyName = None,
    seats: Annotated[
        str | None, typer.Option("--seats", metavar="A,B", help="Or all. Default: the first of each type.")
    ] = None,
    method: Annotated[str, typer.Option("--method", help="search, or train a best response.")] = "search",
    steps: shared.Steps = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    options: shared.SetOptions = None,
    out: shared.TableFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Find a lower bound on what a seat gains by deviating while the others keep the policy."""
    from lem_gym.training.reports.summaries import exploitability_sections

    _check_destinations(out, None)
    with progress_bar("Deviating") as progress:
        result = training.exploit(
            env_id,
            policy,
            seats=seats,
            method=method,
            steps=steps,
            episodes=episodes,
            seed=seed,
            options=shared.parsed("--set", options),
            progress=progress,
        )
    _present(result.to_json() if as_json else None, "Exploitability", exploitability_sections(result), None)
    if out:
        files.write_table(out, result.table())


def compare(
    env_ids: Annotated[
        list[str], typer.Argument(metavar="ID...", help="One or more ids.", show_default=False)
    ],
    policies: Annotated[
        list[str] | None, typer.Option("--policy", help=f"{shared.POLICY_HELP} Repeatable.")
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option("--vary", metavar="KEY=A,B", help="Values of an option. Repeatable.")
    ] = None,
    against: shared.Against = None,
    seats: shared.SeatNames = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    options: shared.SetOptions = None,
    out: shared.TableFile = None,
    report: shared.ReportFile = None,
    as_json: JsonFlag = False,
    days: shared.Days = None,
) -> None:
    """Compare policies or mechanisms on the same days and draws, with paired 95% intervals."""
    from lem_gym.training.policies import player
    from lem_gym.training.reports import summaries

    _check_destinations(out, report)
    varied = {
        key: [shared.value(part.strip()) for part in text.split(",")]
        for key, text in shared.assignments("--vary", vary).items()
    }
    with progress_bar("Comparing") as progress:
        result = training.compare(
            env_ids,
            policies,
            vary=varied,
            against=against,
            seats=seats,
            episodes=episodes,
            seed=seed,
            options=shared.parsed("--set", options),
            progress=progress,
            days=shared.days(days),
        )
    learners = [(name, player(env_ids[0], name).source) for name in policies or ()]
    sections = summaries.comparison_sections(result) + summaries.learning_sections(learners)
    _present(result.to_json() if as_json else None, "Comparison on the same days and draws", sections, report)
    if out:
        files.write_table(out, result.table())


def reproduce(
    paper: Annotated[
        str, typer.Argument(help="double-auction, two-step, consensus, micro-market or transactive.")
    ],
    report: shared.ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a paper's figures beside ours, and why they differ."""
    from lem_gym.training import reproduce as papers
    from lem_gym.training.reports.summaries import reproduction_sections

    _check_destinations(None, report)
    result = papers.reproduce(paper)
    document = {
        "title": result.title,
        "summary": result.summary,
        "rows": [asdict(row) for row in result.rows],
    }
    _present(
        document if as_json else None,
        "The paper's results beside ours",
        reproduction_sections(result),
        report,
    )


def _check_destinations(table: Path | None, report: Path | None) -> None:
    if table:
        files.destination(table, ".csv", ".json")
    if report:
        files.destination(report)


def _present(
    document: dict[str, Any] | None, title: str, sections: Sequence[Section], report: Path | None
) -> None:
    """Print first, so that a file that fails to write doesn't cost the result."""
    if document is None:
        print_sections(sections)
    else:
        print_json(document)
    if report:
        write_report(report, title, sections)
        say(f"Wrote {report}", stderr=True)
