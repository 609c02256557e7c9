"""Flexible homes under every market rule, on the same homes and days: who gains, and who pays."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.charts import Chart, Series
from lem_gym.envs.registry import batch_env
from lem_gym.errors import InputError, whole_number
from lem_gym.markets.flexible.market import FlexibleHomes
from lem_gym.mechanisms.community.rules import RULES
from lem_gym.training.judging import episodes as playing
from lem_gym.training.judging.evaluation import described
from lem_gym.training.judging.intervals import Interval, efficiency_samples, mean_interval
from lem_gym.training.policies import player
from lem_gym.training.reports.sections import Section, number, with_interval

if TYPE_CHECKING:
    import pandas as pd

ENV_ID = "lem/FlexibleHomes-v0"
SHOWN = ("efficiency", "welfare", "overload_kwh", "peak_import_kw", "curtailed_kwh", "traded_kwh")
ROUNDING = 1e-6


@dataclass(frozen=True)
class RuleComparison:
    """What `compare_rules` returns. Gains are money in an episode, over uncontrolled homes under `retail`."""

    policy: str
    options: dict[str, Any]
    seed: int
    agents: tuple[str, ...]
    groups: dict[str, Bools]
    """`[agent]`: the homes that have, or lack, each thing. A home is in several groups."""
    kpis: dict[str, dict[str, Floats]]
    """By rule and name, `[episode]`."""
    gains: dict[str, Floats]
    """By rule, `[episode, agent]`."""

    def metrics(self, rule: str) -> dict[str, Interval]:
        """Each KPI's mean under this `rule`, with its 95% interval."""
        samples = dict(self.kpis[rule])
        samples["efficiency"] = efficiency_samples(samples["welfare"], samples["optimal_welfare"])
        return {name: mean_interval(values) for name, values in samples.items()}

    def group_gains(self, rule: str) -> dict[str, Interval]:
        """The gain of a mean member of each group under this `rule`, with its 95% interval."""
        gains = self.gains[rule]
        return {name: mean_interval(gains[:, members].mean(axis=1)) for name, members in self.groups.items()}

    def table(self) -> "pd.DataFrame":
        """One row for each rule and agent: its mean gain with a 95% interval, and its groups."""
        import pandas as pd

        return pd.DataFrame(
            {"rule": rule, "agent": agent, **asdict(mean_interval(gains[:, place]))}
            | {name: bool(members[place]) for name, members in self.groups.items()}
            for rule, gains in self.gains.items()
            for place, agent in enumerate(self.agents)
        )

    def to_json(self) -> dict[str, Any]:
        def plain(intervals: dict[str, Interval]) -> dict[str, Any]:
            return {name: asdict(interval) for name, interval in intervals.items()}

        rules = {
            rule: {
                "metrics": plain(self.metrics(rule)),
                "groups": plain(self.group_gains(rule)),
                "agents": dict(zip(self.agents, gains.mean(axis=0).tolist(), strict=True)),
            }
            for rule, gains in self.gains.items()
        }
        return {"policy": self.policy, "options": described(self.options), "seed": self.seed, "rules": rules}

    def sections(self) -> list[Section]:
        """Its tables and charts, for the terminal and the report."""
        rules = list(self.gains)
        mean_gain = {rule: gains.mean(axis=0) for rule, gains in self.gains.items()}
        metrics = {rule: self.metrics(rule) for rule in rules}
        by_group = {rule: self.group_gains(rule) for rule in rules}
        overall = Section(
            f"{self.policy} under each rule",
            f"Means of the same {len(self.gains[rules[0]])} episodes, with 95% intervals.",
            header=["rule", *SHOWN],
            rows=[[rule, *(with_interval(metrics[rule][name], name) for name in SHOWN)] for rule in rules],
            charts=[
                Chart(
                    title, "rule", unit, [Series("", rules, [metrics[r][name].mean for r in rules], "bars")]
                )
                for title, name, unit in (
                    ("Welfare", "welfare", "money"),
                    ("Overload", "overload_kwh", "kWh"),
                )
            ],
        )

        def worse_off(rule: str) -> str:
            return f"{(mean_gain[rule] < mean_gain[rules[0]] - ROUNDING).sum()} of {len(self.agents)}"

        rows = [
            [f"{name} ({members.sum()})", *(number(by_group[rule][name].mean, digits=3) for rule in rules)]
            for name, members in self.groups.items()
        ]
        rows.append(["the operator", *(number(metrics[rule]["operator_balance"].mean) for rule in rules)])
        rows.append([f"worse off than under {rules[0]}", *map(worse_off, rules)])
        ranks = np.arange(1, len(self.agents) + 1)
        spread = [Series(rule, ranks, np.sort(mean_gain[rule])) for rule in rules]
        shares = Section(
            "Who gains and who pays",
            "Money in an episode for a mean member of each group, over uncontrolled homes under the retail "
            "tariff. A negative figure is a loss. The operator pays for exceeded limits, and keeps any rent.",
            header=["group", *rules],
            rows=rows,
            charts=[Chart("Each home's gain", "homes, from the least gain to the most", "money", spread)],
        )
        return [overall, shares]


def compare_rules(
    policy: Any = None,
    *,
    rules: Sequence[str] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    progress: playing.Progress | None = None,
) -> RuleComparison:
    """Let one policy play every home of `lem/FlexibleHomes-v0` under each rule, on the same test episodes.

    Args:
        policy: Any form of policy that `evaluate` takes. By default, `steady`.
        rules: Their names. By default, all that are registered.
        episodes: How many to play under each rule. By default, the id's own number.
        seed: Episode e is market e of this seed.
        options: The market's other options.
        progress: Called with the work done and the work in all.

    Returns:
        Each rule's KPIs, and each home's gain in money.

    Raises:
        InputError: If the policy, a rule or an option is unknown, or the options name a rule.
    """
    if "rule" in (options or {}):
        raise InputError("The option rule is what this compares. Name the rules to compare, or leave it out.")
    names = list(dict.fromkeys([rules] if isinstance(rules, str) else rules or RULES))
    count, seed = playing.episode_count(ENV_ID, episodes), whole_number("seed", seed, 0)
    own = player(ENV_ID, policy)
    shared = {
        name: value for name, value in playing.game_options(options or {}, own).items() if name != "rule"
    }
    probes = {rule: batch_env(ENV_ID, 1, **shared, rule=rule) for rule in names}

    kpis, gains = {}, {}
    for done, (rule, probe) in enumerate(probes.items()):
        parts, rewards = [], []
        for first, market in playing.batches(probe, {**shared, "rule": rule}, count):
            bound = own.bind(market, np.arange(probe.num_agents))
            rewards.append(playing.play_batch(market, bound, seed, first))
            parts.append(market.kpis())
            if progress:
                progress(done * count + first + market.num_markets, len(names) * count)
        kpis[rule] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        gains[rule] = np.concatenate(rewards)
    assert isinstance(probe, FlexibleHomes)
    return RuleComparison(
        policy=own.name,
        options=shared,
        seed=seed,
        agents=probe.agents,
        groups=_groups(probe),
        kpis=kpis,
        gains=gains,
    )


def _groups(market: FlexibleHomes) -> dict[str, Bools]:
    """Those that have members."""
    is_home = np.array([agent.startswith("home_") for agent in market.agents])
    owns = {"PV": market.drawer.community.pv_scale > 0}
    for name, capacity in zip(market.action_names, market.ratings.capacity, strict=True):
        owns[name.replace("_", " ")] = capacity > 0
    groups = {"all homes": is_home}
    for thing, has_it in owns.items():
        if (has_it & is_home).any() and (~has_it & is_home).any():
            groups |= {f"with {thing}": has_it & is_home, f"without {thing}": ~has_it & is_home}
    return groups | ({} if is_home.all() else {"the store": ~is_home})
