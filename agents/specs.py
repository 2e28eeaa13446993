"""From what a user writes for a policy (a name, `file.py:name`, a run's folder, an object) to a `Policy`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from feedback_games.agents.policy import Policy, Uniform, as_policy
from feedback_games.agents.scripted import scripted_strategies
from feedback_games.envs.compiled import Floats
from feedback_games.envs.errors import InputError, unknown
from feedback_games.envs.fields import Situations
from feedback_games.envs.loading import is_file_spec, load_object


def resolve_policies(
    specs: Mapping[str, Any], rules: Any, roles: Iterable[str], named: Mapping[str, Any] | None = None
) -> dict[str, Policy]:
    """Policies by role. `named` adds strategies to the scripted ones."""
    known = list(roles)
    for role in specs:
        if role not in known:
            raise unknown("role", role, known)
    return {
        role: _resolve(spec, role, {**scripted_strategies(rules, role), **(named or {})})
        for role, spec in specs.items()
    }


def _resolve(spec: Any, role: str, named: Mapping[str, Any]) -> Policy:
    if not isinstance(spec, str | Path):
        return as_policy(spec)
    if spec == "uniform":
        return Uniform()
    if isinstance(spec, str) and spec in named:
        return as_policy(named[spec], spec)
    if is_file_spec(str(spec)):
        return as_policy(load_object(str(spec)), str(spec))
    if Path(spec).is_dir():
        from feedback_games.agents.stored import load_policy  # only now is PyTorch worth its import

        return as_policy(load_policy(spec, role), str(spec))
    error = unknown(f"{role} policy", str(spec), ["uniform", *named])
    raise InputError(f"{error} A run's folder or file.py:name works too.")


def tabulate(policies: Mapping[str, Policy], situations: Mapping[str, Situations]) -> dict[str, Floats]:
    """The whole strategy of each policy that has one. Those that keep memory or only sample are left out."""
    tables = {
        role: policy.table(situations[role]) if len(situations[role]) else situations[role].uniform
        for role, policy in policies.items()
    }
    return {role: table for role, table in tables.items() if table is not None}
