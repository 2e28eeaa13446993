"""RLlib's start-up check, and the manual's recipe for its masking. Ray is never started, so nothing is trained."""

import os
import re
from pathlib import Path

os.environ.update(RAY_ENABLE_AUTO_CONNECT="0", RAY_USAGE_STATS_ENABLED="0")

import torch
from ray.rllib.env.wrappers.pettingzoo_env import PettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

from feedback_games.envs import make_env

for name in ("ebay_classic", "confess", "effort"):
    for _ in range(100):
        check_multiagent_environments(PettingZooEnv(make_env(name, illegal="first_legal")))

recipe = {}
page = (Path(__file__).parents[2] / "docs/how-to/libraries.md").read_text("utf-8")
exec(re.search(r"(?s)```py\n(.*?)```", page)[1], recipe)
env, config = recipe["Masked"](), recipe["config"]
config.validate()
check_multiagent_environments(env)
spaces = {role: (env.observation_spaces[f"{role}_0"], env.action_spaces[f"{role}_0"]) for role in config.policies}
modules = config.get_multi_rl_module_spec(spaces=spaces).build()
for seed in range(100):
    observed, over = env.reset(seed=seed)[0], False
    while not over:
        [(agent, seen)] = observed.items()
        batch = {"obs": {key: torch.tensor(value[None]) for key, value in seen.items()}}
        logits = modules[config.policy_mapping_fn(agent, None)].forward_exploration(batch)["action_dist_inputs"][0]
        assert (logits.softmax(dim=0) > 0).tolist() == env.env.unwrapped.observe(agent)["action_mask"].tolist()
        observed, _, terminated, _, _ = env.step({agent: int(logits.softmax(dim=0).multinomial(1))})
        over = terminated["__all__"]
print("RLlib: the start-up check passes, and the recipe's modules give weight to the legal actions alone")
