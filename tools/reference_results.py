"""Train and judge the reference policies, and rewrite the tables of docs/validation/results.md.

    python tools/reference_results.py [TABLE ...] [--folder runs/reference]

Seed 0 of each policy that it trains becomes the shipped one. Runs and results are kept in the folder and not
repeated, so the command can be interrupted. Delete an id's folder there to redo it.
"""

import argparse
import os
import re
from pathlib import Path

from reference_runs import Case, Policy, Trained

from lem_gym.envs.registry import batch_env, registration
from lem_gym.training import demo, files, yardsticks
from lem_gym.training.judging.intervals import efficiency_samples, mean_interval, relative_samples

PAGE = Path(__file__).resolve().parent.parent / "docs" / "validation" / "results.md"
SEEDS = (0, 1, 2)
ORDER_BOOK, FLEXIBLE_HOMES = "lem/CDA-v0", "lem/FlexibleHomes-v0"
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
    FLEXIBLE_HOMES,
]
SAC_IDS = ["lem/TwoStep-v0", "lem/CommunityStorage-v0"]
TRADERS = ("zip", "zic", "gdx", "aa")
FEW_HOMES = {"steps": 2_000_000, "exploration": 0.2, "learning_rate": 2e-3, "slots": 512, "rollout": 12_288}

Rows = list[list[str]]


def among_zip(root: Path) -> Case:
    """The best traders there are so close that it takes more episodes to tell them apart."""
    return Case(ORDER_BOOK, root, episodes=1000)


def cases(root: Path) -> list[Case]:
    found = [among_zip(root), *(Case(env_id, root) for env_id in IDS)]
    found.insert(2, Case("lem/CallAuction-v0", root, "homes=10", options={"homes": 10}, settings=FEW_HOMES))
    return found


def learners(root: Path) -> Rows:
    """Each id's PPO among its default baseline, beside the yardsticks."""
    rows = [["id", "baseline", "`best-constant`", "`best-clock`", "`ppo`", "seeds 1, 2", "lead", "seconds"]]
    for case in cases(root):
        usual, first, *others = case.baseline, *(Trained("ppo", seed) for seed in SEEDS)
        rows.append(
            [
                case.title,
                f"`{usual}`",
                *(gain(case, name, among=usual) for name in yardsticks.NAMES),
                gain(case, first, among=usual, interval=True),
                ", ".join(gain(case, policy, among=usual) for policy in others),
                gain(case, first, among=usual, over="best-constant", interval=True),
                f"{case.seconds(first):.0f}",
            ]
        )
        if not case.label:
            case.ship("ppo")
    return rows


def order_book(root: Path) -> Rows:
    """Every trader among ZIP. The demo gets the same yardsticks."""
    case, probe = among_zip(root), batch_env(ORDER_BOOK)
    found = [yardsticks.yardstick(name, probe, None, "zip") for name in yardsticks.NAMES]
    yardsticks.save(demo.YARDSTICKS, found)
    entries: dict[str, Policy] = {f"`ppo`, seed {seed}": Trained("ppo", seed) for seed in SEEDS}
    entries |= {f"`{name}`": name for name in simple_rules() if name != "zip"}
    rows = [["among `zip`", "advantage over `zip`", "lead over `patient`"]]
    for label in sorted(entries, key=lambda label: -case.earnings(entries[label], "zip").mean()):
        gains = [
            gain(case, entries[label], among="zip", over=other, interval=True) for other in ("zip", "patient")
        ]
        rows.append([label, *gains])
    return rows


def population(root: Path) -> Rows:
    """The bidder that was trained against a population, among each kind of trader."""
    case, trained = Case(ORDER_BOOK, root), [Trained("ppo-population", seed) for seed in SEEDS]
    shown: dict[str, Policy] = {f"`{name}`": name for name in (*yardsticks.NAMES, "patient")}
    shown |= {"`ppo`": Trained("ppo", 0), "`ppo-population`": trained[0]}
    rows = [["among", *shown, *(f"lead, seed {seed}" for seed in SEEDS)]]
    for trader in TRADERS:
        gains = [gain(case, policy, among=trader) for policy in shown.values()]
        leads = [gain(case, policy, among=trader, over="best-clock", interval=True) for policy in trained]
        rows.append([f"`{trader}`", *gains, *leads])
    case.ship("ppo-population")
    return rows


def deviations(root: Path) -> Rows:
    """What each policy gains among the order book's self-play policy."""
    case, crowds = Case(ORDER_BOOK, root), [Trained("ppo-self-play", seed) for seed in SEEDS]
    rows = [["among `ppo-self-play`", *(f"seed {seed}" for seed in SEEDS)]]
    for name in simple_rules():
        rows.append([f"`{name}`", *(gain(case, name, among=crowd, interval=True) for crowd in crowds)])
    response = gain(case, Trained("best-response", 0), among=crowds[0], interval=True)
    case.ship("ppo-self-play")
    return [*rows, ["a trained best response", response, "", ""]]


def soft_actor_critic(root: Path) -> Rows:
    """SAC among the default baseline, in the ids that have settings for it."""
    rows = [["id", "`best-constant`", "`best-clock`", "`ppo`", "`sac`", "seconds"]]
    sac = Trained("sac", 0)
    for case in (Case(env_id, root) for env_id in SAC_IDS):
        rivals = [gain(case, name, among=case.baseline) for name in (*yardsticks.NAMES, Trained("ppo", 0))]
        own = gain(case, sac, among=case.baseline, interval=True)
        rows.append([case.title, *rivals, own, f"{case.seconds(sac):.0f}"])
        case.ship("sac")
    return rows


def efficiency(root: Path) -> Rows:
    """Each policy in every seat. Flexible homes have a table of their own, and a lone store has no rivals."""
    names = ("ppo-self-play", "ppo-social")
    rows = [["id", "default baseline", *(f"`{name}`" for name in (*yardsticks.NAMES, *names))]]
    for case in cases(root):
        if case.label or case.env_id == FLEXIBLE_HOMES or batch_env(case.env_id).num_agents == 1:
            continue
        policies = [case.baseline, *yardsticks.NAMES, *(Trained(name, 0) for name in names)]
        rows.append([case.title, *(share_of_optimum(case, policy) for policy in policies)])
        for name in names:
            case.ship(name)
    return rows


def simple_rules() -> list[str]:
    """The order book's baselines and yardsticks. With 100 homes, `zip-bounded` is `zip` again."""
    return [
        name for name in (*registration(ORDER_BOOK).baselines, *yardsticks.NAMES) if name != "zip-bounded"
    ]


def gain(
    case: Case, policy: Policy, *, among: Policy, over: Policy | None = None, interval: bool = False
) -> str:
    """The gain over `over`, by default the opponent, as a share of what the opponent earns in those seats."""
    usual = case.earnings(among, among)
    more = case.earnings(policy, among) - case.earnings(over or among, among)
    found = mean_interval(100 * relative_samples(more, usual))
    return f"{found.mean:z.1f}%" + (
        f" ({found.low:z.1f} to {found.high:z.1f})" if interval and more.any() else ""
    )


def share_of_optimum(case: Case, policy: Policy) -> str:
    played = case.welfare(policy)
    return f"{efficiency_samples(played['welfare'], played['optimal_welfare']).mean():.1%}"


def publish(name: str, rows: Rows) -> None:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    table = "\n".join([header, "|---" * len(rows[0]) + "|", *body])
    marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", flags=re.DOTALL)
    page, found = marked.subn(
        lambda match: f"{match[1]}\n{table}\n\n{match[2]}", PAGE.read_text(encoding="utf-8")
    )
    if not found:
        raise SystemExit(f"{PAGE} has no place marked <!-- {name} -->")
    files.write_text(PAGE, page)


TABLES = {
    table.__name__: table
    for table in (learners, order_book, population, deviations, soft_actor_critic, efficiency)
}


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
