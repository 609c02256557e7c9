"""Run by a new environment's Python, outside the checkout: every id with every baseline, as JSON."""

import json
import sys
import tomllib
from pathlib import Path

import lem_gym
from lem_gym import baselines
from lem_gym.envs.registry import registration

welfare = {}
for env_id in lem_gym.env_ids():
    case = Path(sys.argv[1], f"{env_id.split('/')[1]}.toml")
    env = lem_gym.parallel_env(env_id, **(tomllib.loads(case.read_text())["small"] if case.exists() else {}))
    for name in registration(env_id).baselines:
        policy = baselines.make(name, env)
        observations, _ = env.reset(seed=0)
        while env.agents:
            observations = env.step(policy(observations))[0]
        welfare[f"{env_id} {name}"] = env.kpis()["welfare"]
print(json.dumps({"file": lem_gym.__file__, "welfare": welfare}))
