"""The learned policies in a run's folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from feedback_games.agents.files import read_arrays, write_arrays
from feedback_games.agents.policies.learned import LearnedPolicy
from feedback_games.agents.policies.networks import group, nested
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout

POLICIES = "policies.safetensors"
OWN_NETWORKS_FORMAT = 2


def save_policies(folder: Path, policies: Mapping[str, LearnedPolicy], warnings: Sequence[str]) -> None:
    roles = {role: {"layout": policy.layout.to_json(), "head": policy.head} for role, policy in policies.items()}
    newer = {"format": OWN_NETWORKS_FORMAT} if any(policy.head == "own" for policy in policies.values()) else {}
    arrays = nested({role: policy.arrays() for role, policy in policies.items()})
    write_arrays(folder / POLICIES, arrays, {"roles": roles, "warnings": list(warnings), **newer})


def load_policies(folder: Path) -> dict[str, LearnedPolicy]:
    if not (folder / POLICIES).is_file():
        raise InputError(
            f"{folder} holds no trained policies. Name a run's folder, or finish its training with --resume."
        )
    arrays, header = read_arrays(folder / POLICIES)
    policies = {
        role: LearnedPolicy(
            Layout.from_json(stored["layout"]),
            group(arrays, f"{role}/network"),
            stored["head"],
            group(arrays, f"{role}/table"),
        )
        for role, stored in header["roles"].items()
    }
    for policy in policies.values():
        policy.warnings = header.get("warnings", [])
    return policies


def load_policy(folder: str | Path, role: str) -> LearnedPolicy:
    """The policy that a run trained for a role.

    Args:
        folder: The run's folder, as `train` wrote it.
        role: One of the roles that learned in that run, such as "buyer".
    """
    policies = load_policies(Path(folder))
    if role not in policies:
        raise InputError(f"The run in {folder} trained no {role}. It trained: {', '.join(policies)}.")
    return policies[role]
