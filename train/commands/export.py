"""Hand a game, and a strategy profile of it, to Gambit or OpenSpiel."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feedback_games.agents.files import check_new_file, write_whole
from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.equilibria.efg import Tree
from feedback_games.train.runs.reopening import open_target
from feedback_games.train.scoring import status
from feedback_games.train.scoring.selection import Environment


def export(
    target: Environment | Path,
    efg: str | Path,
    strategy: str | Path | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    policies: Mapping[str, Any] | None = None,
) -> dict[str, str]:
    """Write a game for Gambit and OpenSpiel, and return the paths written.

    Args:
        target: A run's folder, or a game as `train` takes it.
        efg: The .efg file for the game.
        strategy: A .json file for the policies, as {information set: {action: probability}}.
        parameters: The game's parameters, where they differ from its defaults or from the run's.
        policies: A policy for each role. A role that is left out plays as in the run, or uniformly.
    """
    paths = {"efg": Path(efg)} | ({"strategy": Path(strategy)} if strategy else {})
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError("The game and the strategy need files of their own. Give two names.")
    for path in paths.values():
        check_new_file(path)
    game, players, _ = open_target(target, parameters, policies)
    if game.tables is None:
        raise TooLargeError(f"{game.name} has no tables, so it can't be exported.")
    profile = game.profile(players)
    if strategy and profile is None:
        raise InputError("A policy that keeps memory or only samples has no strategy to export. Return probabilities.")
    doubts = [*game.inherited(players.values()), *status.of_guesses(game.guesses(players))]
    for warning in doubts:  # neither format has a place for them
        warnings.warn(warning, stacklevel=2)
    tree = Tree(game.tables)
    write_whole(paths["efg"], tree.text.encode())
    if strategy and profile is not None:
        write_whole(paths["strategy"], json.dumps(tree.strategy(profile), indent=1).encode())
    return {kind: str(path) for kind, path in paths.items()}
