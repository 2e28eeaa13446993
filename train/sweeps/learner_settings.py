"""Which of a sweep's settings each learner gets. Those under `[settings.NAME]` are for that learner or role alone."""

from collections.abc import Mapping, Sequence
from typing import Any

from feedback_games.agents.learners.registry import OTHER_ROLES, learner_name
from feedback_games.envs.core.errors import InputError, unknown

Axes = dict[str, list[Any]]


def settings_by_learner(settings: Axes, learners: Sequence[str | Mapping[str, str]]) -> list[Axes]:
    """A learner's own setting replaces the one for all. A user's learner goes by its class."""
    prefixes = [_prefixes(learner) for learner in learners]
    scoped = {key: key.rpartition(".") for key in settings if "." in key}
    known = list(dict.fromkeys(name for own in prefixes for name in own))
    for scope in {scope for scope, _, _ in scoped.values()} - set(known):
        raise InputError(f"{unknown('learner under [settings]:', scope, known)} Or add it to learners.")
    shared = {key: values for key, values in settings.items() if key not in scoped}
    return [
        shared
        | {prefix + name: settings[key] for key, (scope, _, name) in scoped.items() for prefix in own.get(scope, ())}
        for own in prefixes
    ]


def _prefixes(learner: str | Mapping[str, str]) -> dict[str, list[str]]:
    """By each name that means this learner or a part of it: how `train` would begin that part's settings."""
    if isinstance(learner, str):
        return {learner_name(learner): [""]}
    if OTHER_ROLES in learner:
        raise InputError(f"In a sweep, name each role of {learner}, in place of {OTHER_ROLES}.")
    found = {role: [f"{role}."] for role in learner}
    for role, own in learner.items():
        found.setdefault(learner_name(own), []).append(f"{role}.")
    return found
