"""Rewrite the manual's tables that come from the code: python tools/manual_tables.py

Each stands between `<!-- KIND ARGUMENT -->` and `<!-- end -->`, where KIND is a function in `TABLES`. To
change a meaning, edit the description in the code and run this again.
"""

import ast
import dataclasses
import inspect
import itertools
import json
import pkgutil
import re
from collections import Counter
from pathlib import Path

import typer

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.markets import MarketOptions
from lem_gym.scenarios.readers.request import ReadOptions
from lem_gym.training import cli
from lem_gym.training.reports.metrics import METRICS, OF_THE_SEATS, in_order
from lem_gym.training.settings import Settings

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MARKED = re.compile(r"(<!-- (?!end )([\w-]+) ?(\S*) -->\n).*?(<!-- end -->)", flags=re.DOTALL)
COMMON_KPIS = ("efficiency", "welfare", "optimal_welfare", "operator_balance", "traded_kwh")
ON_A_FEEDER = {"grid": "1-LV-rural2", "battery": "agent", "homes": 4}
OPTIONS_WITH_MORE_KPIS = {"lem/CDA-v0": ON_A_FEEDER, "lem/CallAuction-v0": ON_A_FEEDER}
MOST_NAMES_LISTED = 4
REQUIRED = object()

HEADLINE_TASKS = {
    "homes-nodal": ("flexible homes under nodal prices", "the optimum"),
    "homes-pool": ("flexible homes in a pool", "the optimum"),
    "storage": ("a community's battery", "the planner `mpp`"),
    "book-zip": ("bidding in an order book", "`patient`"),
}
LEARNER, PLANNERS = "reference-ppo", ("mpc", "mpp", "dual-decomposition", "admm")


def facts(env_id):
    """A market at a glance, with its default options."""
    market = lem_gym.batch_env(env_id)
    types = Counter(agent.rpartition("_")[0] for agent in market.agents)
    default, *others = registration(env_id).baselines
    rows = [
        ["agents", ", ".join(f"{count} `{name}`" for name, count in types.items())],
        ["default seats", _some([market.agents[place] for place in market.default_seats()])],
        ["steps in an episode", f"at most {market.horizon:,}"],
        ["actions", _some(market.action_names)],
        ["observed features", str(len(market.observation_names))],
        ["baselines", ", ".join([f"`{default}` (default)", *(f"`{name}`" for name in others)])],
    ]
    return _table(["with default options", f"`{env_id}`"], rows)


def options(env_id=None):
    """An id's own options; without an id, those of every market."""
    fields = MarketOptions.model_fields
    if env_id:
        every = registration(env_id).market_type.options_type.model_fields
        fields = {name: field for name, field in every.items() if name not in fields}
    names = sorted(fields, key=lambda name: name != "scenario")
    rows = [[f"`{n}`", _value(fields[n].default), _range(fields[n]), fields[n].description] for n in names]
    return _table(["option", "default", "range", "meaning"], rows)


def kpis(env_id=None):
    """An id's own KPIs; without an id, those of every market."""
    if not env_id:
        return _metrics("KPI", COMMON_KPIS)
    market = lem_gym.batch_env(env_id, **OPTIONS_WITH_MORE_KPIS.get(env_id, {}))
    market.reset(seed=0)
    return _metrics("KPI", in_order([name for name in market.kpis() if name not in COMMON_KPIS]))


def metrics():
    return _metrics("metric", [*OF_THE_SEATS, "gini"])


def settings():
    rows = [[f"`{name}`", field.description] for name, field in Settings.model_fields.items()]
    return _table(["setting", "meaning"], rows)


def reader():
    rows = [[f"`{name}`", field.description] for name, field in ReadOptions.model_fields.items()]
    return _table(["argument", "meaning"], rows)


def keys(path):
    """The keys of a table in a scenario file, from the class that holds them."""
    record = pkgutil.resolve_name(path)
    if dataclasses.is_dataclass(record):
        defaults = {
            field.name: REQUIRED if field.default is dataclasses.MISSING else field.default
            for field in dataclasses.fields(record)
        }
    else:
        defaults = {name: field.default for name, field in record.model_fields.items()}
    meanings = _attribute_docstrings(record)
    rows = [[f"`{name}`", _value(default), meanings[name]] for name, default in defaults.items()]
    return _table(["key", "default", "meaning"], rows)


def commands():
    """What `--help` prints."""
    main = typer.main.get_command(cli.app)
    parts = []
    for name, command in {"lem-gym": main, **main.commands}.items():
        rows = [[_usage(parameter), _help(parameter)] for parameter in command.params]
        parts += [f"## {name}", " ".join(command.help.split()), _table(["argument", "meaning"], rows)]
    return "\n\n".join(parts)


def headline():
    """The README's figures, copied from the benchmark's page. A task without a learner is left out."""
    rows = []
    for task, (title, top) in HEADLINE_TASKS.items():
        scores = _published_scores(task)
        rules = {name: score for name, score in scores.items() if "ppo" not in name and name not in PLANNERS}
        best = max(rules, key=lambda name: float(rules[name]))
        if LEARNER in scores:
            rows.append([title, f"{rules[best]} (`{best}`)", f"**{scores[LEARNER]}**", top])
    return _table(["task", "best simple rule", "PPO", "a score of 1 is"], rows)


TABLES = {
    kind.__name__: kind
    for kind in (facts, options, kpis, metrics, settings, reader, keys, commands, headline)
}


def refreshed(text):
    """A page with its tables made anew. Tables of other kinds hold measurements, and are other tools'."""

    def fill(match):
        opening, kind, argument, closing = match.groups()
        if kind not in TABLES:
            return match[0]
        return f"{opening}\n{TABLES[kind](*argument.split())}\n\n{closing}"

    return MARKED.sub(fill, text)


def _table(header, rows):
    first, *rest = (f"| {' | '.join(cell.replace('|', ' or ') for cell in row)} |" for row in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *rest])


def _published_scores(task):
    page = (ROOT / "docs" / "guide" / "benchmark.md").read_text(encoding="utf-8")
    section = page.split(f"\n### {task}\n")[1].split("\n### ")[0]
    return dict(re.findall(r"^\| ([\w-]+) \| \d+ \| (-?[\d.]+)", section, flags=re.MULTILINE))


def _metrics(title, names):
    rows = [[f"`{name}`", METRICS[name].unit.replace("%", "share"), METRICS[name].meaning] for name in names]
    return _table([title, "unit", "meaning"], rows)


def _some(names):
    quoted = [f"`{name}`" for name in names]
    if len(names) <= MOST_NAMES_LISTED:
        return ", ".join(quoted)
    return f"{quoted[0]}, {quoted[1]} and {len(names) - 2} more"


def _value(default):
    if default is REQUIRED:
        return "required"
    return "" if default is None or default == [] else f"`{json.dumps(default)}`"


def _range(field):
    words = {"ge": "from", "gt": "above", "le": "to", "lt": "to under"}
    bounds = [
        f"{word} {getattr(bound, kind):,.12g}"
        for bound in field.metadata
        for kind, word in words.items()
        if hasattr(bound, kind)
    ]
    return " ".join(bounds).removeprefix("from " if len(bounds) > 1 else "")


def _attribute_docstrings(record):
    """From the class's `Attributes:` section, and from the strings that follow its fields."""
    found = dict(re.findall(r"^    (\w+): (.*)", inspect.getdoc(record) or "", flags=re.MULTILINE))
    for field, following in itertools.pairwise(ast.parse(inspect.getsource(record)).body[0].body):
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr):
            found[field.target.id] = " ".join(following.value.value.split())
    return found


def _usage(parameter):
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`"
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    return f"`{flags} {parameter.metavar}`" if parameter.metavar else f"`{flags}`"


def _help(parameter):
    has_default = parameter.default is not None and parameter.default is not False
    return " ".join(filter(None, [parameter.help, has_default and f"Default: {parameter.default}."]))


def main():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        if (new := refreshed(text)) != text:
            page.write_text(new, encoding="utf-8")
            print(page.relative_to(ROOT))


if __name__ == "__main__":
    main()
