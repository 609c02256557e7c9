from pathlib import Path

import pytest

import lem_gym
from lem_gym import InputError
from lem_gym.envs.registry import registration
from lem_gym.training import evaluate, load_run
from lem_gym.training.policies import shipped_runs


def test_every_id_ships_policies_that_fit_it(env_id):
    env, runs = lem_gym.parallel_env(env_id), shipped_runs(env_id)
    observations, _ = env.reset(seed=0)
    assert "ppo" in runs
    for folder in runs.values():
        actions = load_run(folder).policy(env)(observations)
        assert all(env.action_space(agent).contains(actions[agent]) for agent in env.agents)


def test_the_shipped_bidder_earns_a_fifth_more_than_zip():
    advantage = evaluate("lem/CDA-v0", "ppo", against="zip", episodes=64).metrics["advantage"]
    assert advantage.low > 0.2


@pytest.mark.parametrize("name", ["TwoStep-v0", "TwoStep-v1", "TwoStepNegotiation-v0", "CallAuction-v0"])
def test_a_published_figure_is_what_its_command_gives(name):
    (page,) = (Path(__file__).parents[3] / "docs").rglob("results.md")
    row = next(line for line in page.read_text().splitlines() if line.startswith(f"| {name} |"))
    default = registration(f"lem/{name}").default_baseline
    advantage = evaluate(f"lem/{name}", "ppo", against=default).metrics["advantage"]
    assert row.split(" | ")[4].startswith(f"{advantage.mean:z.1%}")


@pytest.mark.parametrize("name", ["lem/TwoStep-v0", "lem/MicroMarket-v0"])
def test_the_shipped_policy_uses_its_market_power(name):
    default = registration(name).default_baseline
    assert evaluate(name, "ppo", against=default, episodes=12).metrics["advantage"].low > 0


def test_the_shipped_store_gains_most_of_what_the_planner_does():
    assert (
        evaluate("lem/CommunityStorage-v0", "ppo", against="mpp", episodes=8).metrics["advantage"].low > -0.3
    )


def test_a_run_of_your_own_named_ppo_is_not_mistaken_for_the_shipped_one(tmp_path, monkeypatch):
    (tmp_path / "ppo").mkdir()
    (tmp_path / "ppo" / "run.json").touch()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="both a shipped policy and a run"):
        evaluate("lem/CDA-v0", "ppo")
