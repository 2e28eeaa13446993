"""The game and the policies of a stored run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feedback_games.agents.policies.base import Policy, parts_of
from feedback_games.agents.policies.language.seat import ModelSeat
from feedback_games.agents.policies.specs import as_policy
from feedback_games.envs.choices import combined
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.user_files import is_file_spec, texts
from feedback_games.envs.registry import GAMES, plain_name, with_version
from feedback_games.train.runs.folder import Configuration, Run
from feedback_games.train.runs.migration import inferred_choices, made_by
from feedback_games.train.scoring.fingerprints import changed_inputs, source_digest
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.selection import Environment, open_game

Specs = Mapping[str, Any]  # policies as the user names them, by role


def open_target(
    target: Environment | Path, parameters: Mapping[str, Any] | None, specs: Specs | None, simulated: bool = False
) -> tuple[Game, dict[str, Policy], float | None]:
    """The game of a run's folder or an environment, the policies given or stored, and the noise that a run aimed at."""
    specs = specs or {}
    if not _is_run(target):
        game = open_game(target, parameters, simulated)
        return game, resolved(game, specs), None
    from feedback_games.agents.policies.stored import load_policies  # only now is PyTorch worth its import

    run = Run(str(target))
    stored, trained = run.configuration(), load_policies(run.folder)
    if stored.environment is None:
        raise InputError(
            f"The run in {target} was trained on an object that can't be made again from a name. "
            f"Pass that object as the target, with policies={{ROLE: {str(target)!r}}}."
        )
    name, simulated = versioned_name(stored), simulated or stored.simulated
    game = open_game(name, parameters_on_top(stored, parameters or {}), simulated)
    _check_rules(stored, game, simulated, target)
    players = {role: as_policy(policy, str(target)) for role, policy in trained.items() if role in game.roles}
    for role, policy in players.items() if parameters else ():
        _recall_own_game(policy, role, run)
    for role, spec in stored.frozen.items():
        if role in specs:
            continue
        spec = None if spec and spec.endswith(".zip") else spec  # its pickles run only when the user names it
        if role in trained and not (parameters and spec):  # the stored table covers the run's own game
            players[role].name = spec or "frozen in the run"
        else:
            players[role] = _frozen_again(stored, game, role, spec, target)
    return game, players | resolved(game, specs), None if specs else _noise(stored)


def resolved(game: Game, specs: Specs) -> dict[str, Policy]:
    """The policies to score. Those that a run's folder gave can all tell where they have never been."""
    policies = game.resolve(specs)
    for role, spec in specs.items():
        if isinstance(spec, str | Path) and os.path.isdir(spec) and Run(spec).started:
            _recall_own_game(policies[role], role, Run(spec))
    return policies


def _recall_own_game(policy: Policy, role: str, run: Run) -> None:
    """Up to release 0.3 a policy didn't list its game's situations. A built-in game can be made again to get them."""
    from feedback_games.agents.policies.stored import LearnedPolicy  # a run has loaded PyTorch by now

    if not isinstance(policy, LearnedPolicy) or policy.familiar:
        return
    stored = run.configuration()
    if stored.environment in GAMES and not stored.simulated and not any(map(is_file_spec, texts(stored.parameters))):
        situations = open_game(versioned_name(stored), parameters_on_top(stored, {})).situations(role)
        if situations and situations.layout.same_as(policy.layout):
            policy.at_home_in(situations)


def check_asks_no_model(policy: Policy, role: str, spec: str) -> None:
    """For a policy that only a stored run names. A run may be someone else's, and mustn't spend the user's key."""
    if any(isinstance(part, ModelSeat) for part, _ in parts_of(policy)):
        remedy = f"Add --policy {role}={spec}."
        raise InputError(f"This run's {role} is a language model, which is asked only if you name it. {remedy}")


def _noise(stored: Configuration) -> float | None:
    """With learners by role, the one that they share."""
    noises = {own.get("noise") for own in stored.settings.get("by_role", {"": stored.settings}).values()}
    return noises.pop() if len(noises) == 1 else None


def versioned_name(stored: Configuration) -> str:
    version = stored.environment_version
    return str(stored.environment) if version is None else with_version(str(stored.environment), version)


def parameters_on_top(stored: Configuration, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The run's own choices and then these, as if one command line had named them all."""
    if stored.choices is None and not parameters:
        return stored.parameters
    name, whole = versioned_name(stored), combined(stored.parameters)
    choices = inferred_choices(name, whole) if stored.choices is None else stored.choices
    remade = made_by(name, choices) or whole  # a default in the user's file may have changed since
    return combined(choices, {key: value for key, value in whole.items() if remade.get(key) != value}, parameters)


def _check_rules(stored: Configuration, game: Game, simulated: bool, target: object) -> None:
    if game.parameters != stored.parameters:  # then only the run's own parameters can show what an edit did
        if (sources := game.sources()).keys() <= stored.sources.keys() and not changed_inputs(stored, {}, sources):
            return
        game = open_game(versioned_name(stored), stored.parameters, simulated)
    if changed_inputs(stored, game.fingerprints({}), game.sources()):
        raise InputError(
            f"{game.own_code} no longer makes the game that {target} was trained on. To score the run in "
            f"today's game, name that as the environment, with --policy ROLE={target}."
        )


def _frozen_again(stored: Configuration, game: Game, role: str, spec: str | None, target: object) -> Policy:
    if not spec:
        raise InputError(f"The run's frozen {role} was an object that it couldn't store. Pass it again as a policy.")
    policy = game.resolve({role: spec})[role]
    check_asks_no_model(policy, role, spec)
    if changed_inputs(stored, {}, {f"frozen {role}": source_digest(spec)}):
        remedy = f"To play it as it is now, add --policy {role}={spec}."
        raise InputError(f"{spec} has changed since {target} was trained against it. {remedy}")
    return policy


def _is_run(target: object) -> bool:
    if not isinstance(target, str):
        return isinstance(target, Path)
    looks_like_path = "/" in target and not target.startswith("feedback_games/")
    is_game = plain_name(target, GAMES) in GAMES or is_file_spec(target)
    return not is_game and (Path(target).exists() or looks_like_path)
