import json

import numpy as np
import pandas as pd
import pytest

from lem_gym import InputError
from lem_gym.mechanisms.community.rules import BUILT_IN_RULES
from lem_gym.training import evaluate
from lem_gym.training.cli import main
from lem_gym.training.rule_comparison import compare_rules

SMALL = {"scenario": "small", "days": 1}


def test_every_rule_plays_the_same_episodes_and_the_gains_add_up():
    result = compare_rules(episodes=4, options=SMALL | {"store_kwh": 10})
    assert tuple(result.gains) == BUILT_IN_RULES
    for rule, kpis in result.kpis.items():
        np.testing.assert_array_equal(kpis["optimal_welfare"], result.kpis["retail"]["optimal_welfare"])
        gains = {
            name: gain.mean * result.groups[name].sum() for name, gain in result.group_gains(rule).items()
        }
        total = (
            gains["with car"] + gains["without car"] + gains["the store"] + kpis["operator_balance"].mean()
        )
        assert total == pytest.approx(kpis["welfare"].mean())
    alone = evaluate(
        "lem/FlexibleHomes-v0", episodes=4, options=SMALL | {"store_kwh": 10, "rule": "two-step"}
    )
    assert result.metrics("two-step")["efficiency"] == alone.metrics["efficiency"]
    with pytest.raises(InputError, match="rule is what this compares"):
        compare_rules(options={"rule": "nodal"})


def test_the_command_prints_and_writes_its_report(tmp_path, capsys):
    arguments = "rules --rule retail --rule nodal --episodes 2 --set scenario=small --set days=1 --json"
    with pytest.raises(SystemExit, match="0"):
        main([*arguments.split(), "--report", str(tmp_path / "r.html"), "--out", str(tmp_path / "r.csv")])
    printed, table = json.loads(capsys.readouterr().out), pd.read_csv(tmp_path / "r.csv")
    assert table["mean"].iloc[-1] == pytest.approx(printed["rules"]["nodal"]["agents"]["home_7"])
    assert "Who gains and who pays" in (tmp_path / "r.html").read_text(encoding="utf-8")
