"""The learned policies in a run's folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.agents.files import read_arrays, write_arrays
from feedback_games.agents.policies.learned import Familiar, LearnedPolicy
from feedback_games.agents.policies.mixtures import Mixture
from feedback_games.agents.policies.networks import group, nested
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout

POLICIES = "policies.safetensors"
OWN_NETWORKS_FORMAT, MIXTURES_FORMAT = 2, 3

Stored = LearnedPolicy | Mixture  # of `LearnedPolicy`s


def save_policies(folder: Path, policies: Mapping[str, Stored], warnings: Sequence[str]) -> None:
    """A mixture's parts are stored as the roles `ROLE#0`, `ROLE#1` and so on."""
    single = {role: policy for role, policy in policies.items() if isinstance(policy, LearnedPolicy)}
    mixtures = {role: policy for role, policy in policies.items() if isinstance(policy, Mixture)}
    single |= {f"{role}#{i}": part for role, mixture in mixtures.items() for i, part in enumerate(mixture.policies)}
    roles = {role: {"layout": policy.layout.to_json(), "head": policy.head} for role, policy in single.items()}
    header: dict[str, Any] = {"roles": roles, "warnings": list(warnings)}
    if mixtures:
        header |= {"format": MIXTURES_FORMAT, "mixtures": {role: m.weights.tolist() for role, m in mixtures.items()}}
    elif any(policy.head == "own" for policy in single.values()):
        header["format"] = OWN_NETWORKS_FORMAT
    write_arrays(folder / POLICIES, nested({role: policy.arrays() for role, policy in single.items()}), header)


def load_policies(folder: Path) -> dict[str, Stored]:
    if not (folder / POLICIES).is_file():
        raise InputError(
            f"{folder} holds no trained policies. Name a run's folder, or finish its training with --resume."
        )
    arrays, header = read_arrays(folder / POLICIES)
    single = {
        role: LearnedPolicy(
            Layout.from_json(stored["layout"]),
            group(arrays, f"{role}/network"),
            stored["head"],
            group(arrays, f"{role}/table"),
        )
        for role, stored in header["roles"].items()
    }
    for role, policy in single.items():
        policy.warnings, policy.familiar = header.get("warnings", []), Familiar.read(group(arrays, f"{role}/familiar"))
    policies = dict[str, Stored](single)
    for role, weights in header.get("mixtures", {}).items():
        policies[role] = Mixture([policies.pop(f"{role}#{i}") for i in range(len(weights))], weights)
    return policies


def load_policy(folder: str | Path, role: str) -> Stored:
    """The policy that a run trained for a role: a torch module, or a `Mixture` of them if its learner gave one.

    Args:
        folder: The run's folder, as `train` wrote it.
        role: One of the roles that learned in that run, such as "buyer".
    """
    policies = load_policies(Path(folder))
    if role not in policies:
        raise InputError(f"The run in {folder} trained no {role}. It trained: {', '.join(policies)}.")
    return policies[role]
