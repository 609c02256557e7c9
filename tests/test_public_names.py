"""Every name that the manual documents can be imported, as can every name that a release documented."""

import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MANUAL = "\n".join(
    page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
)

# Never remove a name from here. It includes those that the manual gave without their module.
RELEASED = {
    "lem_gym": "EpisodeError InputError __version__ aec_env batch_env env_ids parallel_env register "
    "register_baseline register_pricing register_reward ResultWarning Transform record_trace",
    "lem_gym.baselines": "Policy Truthful make",
    "lem_gym.charts": "Chart Series draw",
    "lem_gym.envs.discrete": "DiscreteActions ParallelDiscreteActions",
    "lem_gym.envs.sb3": "MarketVecEnv",
    "lem_gym.grid": "Admittance Grid LinDistFlow PowerFlow Tree",
    "lem_gym.grid.store": "Store",
    "lem_gym.markets": "Market MarketOptions Outcome",
    "lem_gym.markets.flexible": "Bids Clearing register_rule",
    "lem_gym.mechanisms": "Curves clear_call clear_consensus clear_continuous clear_network clear_two_step",
    "lem_gym.mechanisms.network": "clear_day clear_network",
    "lem_gym.scenarios": "explain_series read_series resample",
    "lem_gym.scenarios.areas": "AreaScenario",
    "lem_gym.scenarios.consensus": "ConsensusScenario",
    "lem_gym.scenarios.feeders": "bundled_grid",
    "lem_gym.scenarios.micro_market": "Block MicroScenario Participant Profiles Store",
    "lem_gym.scenarios.microgrids": "Connection Microgrids Participant Renewable Tie Turbine",
    "lem_gym.scenarios.profiles": "Profiles",
    "lem_gym.scenarios.resampling": "resample_values",
    "lem_gym.scenarios.wholesale": "PriceSeries",
    "lem_gym.testing": "CHECKS check_env play",
    "lem_gym.training": "batched compare evaluate exploit load_run resume sweep train "
    "compare_rules score task transformed",
    "lem_gym.training.cli": "main",
}


def documented_names():
    """Dotted paths in the text, and the imports of the examples."""
    names = set(re.findall(r"(?<![\w/])lem_gym(?:\.\w+)+", MANUAL))
    for module, imported in re.findall(r"^from (lem_gym\S*) import ([\w, ]+)", MANUAL, flags=re.MULTILINE):
        names |= {f"{module}.{name.strip()}" for name in imported.split(",")}
    return sorted(names)


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import(module):
    for name in RELEASED[module].split():
        assert pkgutil.resolve_name(f"{module}:{name}") is not None


def test_documented_names_import():
    names = documented_names()
    assert "lem_gym.mechanisms.network.clear_day" in names
    for name in names:
        assert pkgutil.resolve_name(name) is not None
