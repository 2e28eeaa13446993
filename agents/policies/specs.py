"""From what a user writes for a policy (a name, `file.py:name`, a run's folder, an object) to a `Policy`."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Mixture, Numbered, Policy, Uniform, parts_of
from feedback_games.agents.policies.functions import FunctionPolicy
from feedback_games.agents.policies.language.seat import LanguageModel, ModelSeat, is_model_spec
from feedback_games.agents.policies.tabular import load_strategies
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, look_up, unknown
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING, strategies_by_name
from feedback_games.envs.core.user_files import explain, is_file_spec, load_object


def resolve_policies(
    specs: Mapping[str, Any], rules: Any, roles: Iterable[str], more: Mapping[str, Mapping[str, Policy]] = NOTHING
) -> dict[str, Policy]:
    """Policies by role. `more` has further names that a role can play, by role."""
    known, policies = list(roles), {}
    for role, spec in specs.items():
        if role not in known:
            raise unknown("role", role, known)
        policies[role] = _resolve(spec, rules, role, {**more.get(role, {}), **strategies_by_name(rules, role)})
    return policies


def _resolve(spec: Any, rules: Any, role: str, named: Mapping[str, Any]) -> Policy:
    if isinstance(spec, Mixture):
        return _mixture([_resolve(part, rules, role, named) for part in spec.policies], spec.weights)
    if is_model_spec(spec) or isinstance(spec, LanguageModel):
        return ModelSeat(LanguageModel(spec) if isinstance(spec, str) else spec, rules, role)
    if not isinstance(spec, str | Path):
        return as_policy(spec)
    if spec == "uniform":
        return Uniform()
    if isinstance(spec, str) and spec in named:
        return as_policy(named[spec], spec)
    if is_file_spec(str(spec)):
        found = load_object(str(spec))
        needs_game = isinstance(found, Mixture | LanguageModel)
        return _resolve(found, rules, role, named) if needs_game else as_policy(found, str(spec))
    if Path(spec).is_dir():
        from feedback_games.agents.policies.stored import load_policy  # only now is PyTorch worth its import

        return as_policy(load_policy(spec, role), str(spec))
    if Path(spec).suffix == ".json":
        return look_up(f"role in {spec}:", role, load_strategies(Path(spec)))
    if Path(spec).suffix == ".zip":
        from feedback_games.agents.policies.sb3 import load_model  # only now is the library worth its import

        return as_policy(load_model(Path(spec)), str(spec))
    error = unknown(f"{role} policy", str(spec), ["uniform", *named])
    raise InputError(f"{error} Or give a run's folder, a .json or .zip, file.py:name, hf:MODEL or openai:MODEL.")


def _mixture(policies: Sequence[Policy], weights: Floats) -> Policy:
    """With the mixtures within it opened up."""
    drawn = parts_of(Mixture(policies, weights))
    parts: list[Policy] = [part for part, _ in drawn]
    if len(parts) == 1:
        return parts[0]
    mixture = Mixture(parts, [weight for _, weight in drawn])
    mixture.name, mixture.self_contained = f"a mixture of {len(parts)}", all(part.self_contained for part in parts)
    mixture.warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    return mixture


def tabulate(policies: Mapping[str, Policy], situations: Mapping[str, Situations]) -> dict[str, Floats]:
    """The whole strategy of each policy that has one. Those that keep memory or only sample are left out."""
    tables = {
        role: policy.table(situations[role]) if len(situations[role]) else situations[role].uniform
        for role, policy in policies.items()
    }
    return {role: table for role, table in tables.items() if table is not None}


def as_policy(source: Any, name: str | None = None) -> Policy:
    """A policy from a function, a callable object or its class, a torch module or a Stable-Baselines3 model."""
    if isinstance(source, Mixture):
        return _mixture([as_policy(part) for part in source.policies], source.weights)
    if isinstance(source, Policy):
        return source.named(name) if name else source
    name = name or getattr(source, "__name__", type(source).__name__)
    if isinstance(source, np.ndarray):
        return Numbered(source, name)
    if isinstance(source, type):
        try:
            source = source()
        except Exception as error:
            raise InputError(f"Policy {name} can't be made without arguments: {explain(error)}") from error
    libraries = {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    if libraries & {"torch", "stable_baselines3"}:  # only now are they worth their import
        if hasattr(source, "predict"):
            from feedback_games.agents.policies.sb3 import SB3Policy

            return SB3Policy(source, name)
        from feedback_games.agents.policies.networks import ModulePolicy

        return ModulePolicy(source, name)
    if not callable(source):
        names = "" if isinstance(source, str) else " A run's folder or a strategy's name works too."
        kinds = "a function, a torch module, a Stable-Baselines3 model or an array"
        raise InputError(f"Policy {name} is a {type(source).__name__}. Give {kinds}.{names}")
    return FunctionPolicy(source, name)
