"""`lem-gym evaluate`, `compare` and `reproduce`."""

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
    yardsticks: Annotated[
        str | None,
        typer.Option(
            "--yardsticks",
            metavar="all|baselines|none",
            help="What a report sets the policy against. all includes best-constant and best-clock, which "
            "are searched for. Default: all; or baselines, with fewer --episodes than usual or on a market "
            "that runs a solver at every step.",
        ),
    ] = None,
) -> None:
    """Judge a policy on test days: every KPI, and its advantage over the policy it plays against."""
    from lem_gym.training.reports import summaries
    from lem_gym.training.reports.yardsticks import judge_yardsticks, yardstick_names

    _check_destinations(out, report)
    if yardsticks is not None and report is None:
        raise InputError("--yardsticks is for a report. Add --report FILE, or use lem-gym compare.")
    rules = yardstick_names(env_id, yardsticks, episodes)
    if trace and any(trace.resolve() == other.resolve() for other in (out, report) if other):
        raise InputError(f"--trace needs a file of its own, and {trace} is named twice.")
    with progress_bar("Evaluating") as progress:
        result = training.evaluate(
            env_id,
            policy,
            against=against,
            seats=seats,
            episodes=episodes,
            seed=seed,
            options=shared.parsed("--set", options),
            progress=progress,
            days=shared.days(days),
            trace=trace or False,
            transform=transform,
        )
    if result.recording is not None:
        say(f"Wrote {' and '.join(map(str, result.recording.files()))}", stderr=True)
    _show(result.to_json() if as_json else None, summaries.evaluation_sections(result))
    if out:
        files.write_table(out, result.table())
    if report:
        with progress_bar("Judging the report's yardsticks") as progress:
            sections = summaries.evaluation_report(
                result.policy, result, judge_yardsticks(result, rules, progress)
            )
        _write(report, f"{result.policy} on {env_id}", sections)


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
    _show(result.to_json() if as_json else None, summaries.comparison_sections(result))
    if out:
        files.write_table(out, result.table())
    if report:
        with progress_bar("Writing the report"):
            sections = summaries.comparison_report(result)
        _write(report, f"A comparison on {' and '.join(env_ids)}", sections)


def reproduce(
    paper: Annotated[
        str, typer.Argument(help="double-auction, two-step, consensus, micro-market or transactive.")
    ],
    report: shared.ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a paper's figures beside ours, and why they differ."""
    from lem_gym.training import reproduce as papers
    from lem_gym.training.reports.reproduction import reproduction_sections

    _check_destinations(None, report)
    result = papers.reproduce(paper)
    document = {
        "title": result.title,
        "summary": result.summary,
        "rows": [asdict(row) for row in result.rows],
    }
    _show(document if as_json else None, reproduction_sections(result))
    if report:
        _write(report, "The paper's results beside ours", reproduction_sections(result))


def _check_destinations(table: Path | None, report: Path | None) -> None:
    if table:
        files.destination(table, ".csv", ".json")
    if report:
        files.destination(report)


def _show(document: dict[str, Any] | None, sections: Sequence[Section]) -> None:
    """Results are printed before any file is written, so that a failure to write doesn't cost them."""
    if document is None:
        print_sections(sections)
    else:
        print_json(document)


def _write(report: Path, title: str, sections: Sequence[Section]) -> None:
    write_report(report, title, sections)
    say(f"Wrote {report}", stderr=True)
