"""Train and judge the reference policies, and rewrite the tables of docs/results.md.

    python tools/reference_results.py [TABLE ...] [--folder runs/reference]

Seed 0 of each policy that it trains becomes the shipped one. Runs and results are kept in the folder and not
repeated, so the command can be interrupted. Delete an id's folder there to redo it.
"""

import argparse
import os
import re
from pathlib import Path

import numpy as np
from reference_runs import Case

from lem_gym.envs.registry import batch_env, registration
from lem_gym.training import demo, files, yardsticks
from lem_gym.training.judging.intervals import efficiency_samples, mean_interval, relative_samples
from lem_gym.training.policies import shipped_runs
from lem_gym.training.reports.sections import number

PAGE = Path(__file__).resolve().parent.parent / "docs" / "results.md"
SEEDS = (0, 1, 2)
ORDER_BOOK = "lem/CDA-v0"
IDS = [
    "lem/CallAuction-v0",
    "lem/TwoStep-v0",
    "lem/TwoStep-v1",
    "lem/TwoStepNegotiation-v0",
    "lem/TwoStepNegotiation-v1",
    "lem/Consensus-v0",
    "lem/ConsensusNegotiation-v0",
    "lem/ConsensusNegotiation-v1",
    "lem/MicroMarket-v0",
    "lem/CommunityStorage-v0",
    "lem/Transactive-v0",
]
TRADERS = ("zip", "zic", "gdx", "aa")
FEW_HOMES = {"steps": 300_000, "exploration": 0.2, "learning_rate": 1e-3, "slots": 256, "rollout": 6000}


def among_zip(root: Path) -> Case:
    """The best traders there are so close that it takes more episodes to tell them apart."""
    return Case(ORDER_BOOK, root, episodes=1000)


def cases(root: Path) -> list[Case]:
    found = [among_zip(root), *(Case(env_id, root) for env_id in IDS)]
    found.insert(2, Case("lem/CallAuction-v0", root, "homes=10", options={"homes": 10}, settings=FEW_HOMES))
    return found


def learners(root: Path) -> list[list[str]]:
    """Each id's PPO among its default baseline, beside the yardsticks."""
    rows = [["id", "baseline", "`best-constant`", "`best-clock`", "`ppo`", "seeds 1, 2", "lead", "seconds"]]
    for case in cases(root):
        usual = case.earnings(case.baseline, case.baseline)
        simple = [case.earnings(name, case.baseline) for name in yardsticks.NAMES]
        trained = [case.earnings(case.run("ppo", seed), case.baseline) for seed in SEEDS]
        rows.append(
            [
                case.title,
                f"`{case.baseline}`, {number(usual.mean())}",
                *(share(earned - usual, usual) for earned in simple),
                interval(trained[0] - usual, usual),
                ", ".join(share(earned - usual, usual) for earned in trained[1:]),
                interval(trained[0] - max(simple, key=np.mean), usual),
                f"{max(case.seconds('ppo', seed) for seed in SEEDS):.0f}",
            ]
        )
        if not case.label:
            case.ship("ppo")
    return rows


def order_book(root: Path) -> list[list[str]]:
    """Every trader among ZIP. The demo gets the same yardsticks."""
    case = among_zip(root)
    usual, patient = case.earnings("zip", "zip"), case.earnings("patient", "zip")
    entries = {f"`{name}`": name for name in simple_rules()}
    entries |= {f"`ppo`, seed {seed}": case.run("ppo", seed) for seed in SEEDS}
    earned = {label: case.earnings(policy, "zip") for label, policy in entries.items()}
    probe = batch_env(ORDER_BOOK)
    yardsticks.save(
        demo.YARDSTICKS, [yardsticks.yardstick(name, probe, None, "zip") for name in yardsticks.NAMES]
    )
    return [
        ["among `zip`", "advantage over `zip`", "lead over `patient`"],
        *(
            [label, interval(earned[label] - usual, usual), interval(earned[label] - patient, usual)]
            for label in sorted(earned, key=lambda label: -earned[label].mean())
        ),
    ]


def population(root: Path) -> list[list[str]]:
    """The bidder that was trained against a population, among each kind of trader."""
    case, name = Case(ORDER_BOOK, root), "ppo-population"
    simple = (*yardsticks.NAMES, "patient")
    leads = (f"lead, seed {seed}" for seed in SEEDS)
    rows = [["among", *(f"`{policy}`" for policy in (*simple, "ppo", name)), *leads]]
    for trader in TRADERS:
        usual, clock = case.earnings(trader, trader), case.earnings("best-clock", trader)
        shown = [case.earnings(policy, trader) for policy in (*simple, case.run("ppo", 0), case.run(name, 0))]
        trained = [case.earnings(case.run(name, seed), trader) for seed in SEEDS]
        rows.append(
            [
                f"`{trader}`",
                *(share(earned - usual, usual) for earned in shown),
                *(interval(earned - clock, usual) for earned in trained),
            ]
        )
    case.ship(name)
    return rows


def deviations(root: Path) -> list[list[str]]:
    """What each policy gains among the order book's self-play policy."""
    case = Case(ORDER_BOOK, root)
    crowds = [case.run("ppo-self-play", seed) for seed in SEEDS]

    def gain(policy: str | Path, crowd: Path) -> str:
        usual = case.earnings(crowd, crowd)
        return interval(case.earnings(policy, crowd) - usual, usual)

    rows = [["among `ppo-self-play`", *(f"seed {seed}" for seed in SEEDS)]]
    rows += [[f"`{name}`", *(gain(name, crowd) for crowd in crowds)] for name in simple_rules()]
    rows.append(["a trained best response", gain(case.run("best-response", 0), crowds[0]), "", ""])
    case.ship("ppo-self-play")
    return rows


def efficiency(root: Path) -> list[list[str]]:
    """The shipped policies of self-play, in every seat."""
    names = ("ppo-self-play", "ppo-social")
    rows = [["id", "default baseline", *(f"`{name}`" for name in names)]]
    for case in cases(root):
        if not case.label and names[0] in shipped_runs(case.env_id):
            played = [case.welfare(policy) for policy in (case.baseline, *names)]
            shares = [efficiency_samples(one["welfare"], one["optimal_welfare"]).mean() for one in played]
            rows.append([case.title, *(f"{value:.1%}" for value in shares)])
    return rows


def simple_rules() -> list[str]:
    """The order book's baselines and yardsticks. With 100 homes, `zip-bounded` is `zip` again."""
    return [
        name for name in (*registration(ORDER_BOOK).baselines, *yardsticks.NAMES) if name != "zip-bounded"
    ]


def share(gain: np.ndarray, usual: np.ndarray) -> str:
    return f"{relative_samples(gain, usual).mean():z.1%}"


def interval(gain: np.ndarray, usual: np.ndarray) -> str:
    found = mean_interval(100 * relative_samples(gain, usual))
    return f"{found.mean:z.1f}% ({found.low:z.1f} to {found.high:z.1f})" if gain.any() else "0"


def publish(name: str, rows: list[list[str]]) -> None:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    table = "\n".join([header, "|---" * len(rows[0]) + "|", *body])
    marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", flags=re.DOTALL)
    page, found = marked.subn(
        lambda match: f"{match[1]}\n{table}\n\n{match[2]}", PAGE.read_text(encoding="utf-8")
    )
    if not found:
        raise SystemExit(f"{PAGE} has no place marked <!-- {name} -->")
    files.write_text(PAGE, page)


TABLES = {table.__name__: table for table in (learners, order_book, population, deviations, efficiency)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--folder", type=Path, default=Path("runs/reference"))
    arguments = parser.parse_args()
    os.environ.setdefault("LEM_GYM_YARDSTICKS", str(arguments.folder / "yardsticks"))
    for name in arguments.tables:
        if name not in TABLES:
            parser.error(f"There is no table {name}.")
        publish(name, TABLES[name](arguments.folder))


if __name__ == "__main__":
    main()
