"""From what a user names (an environment, rules of her own, any PettingZoo object) to a game."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from pettingzoo import AECEnv

from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.base_env import TurnBasedEnv, alteration
from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.envs.core.rules import Rules
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec, spec_of
from feedback_games.envs.factory import make_env
from feedback_games.envs.market.env import MarketEnv
from feedback_games.envs.registry import GAMES
from feedback_games.train.scoring.market import MarketGame
from feedback_games.train.scoring.marketplace import MarketplaceGame
from feedback_games.train.scoring.stepped import SteppedGame
from feedback_games.train.scoring.tabled import TabledGame

Environment: TypeAlias = str | Rules[Any] | AECEnv


def open_game(environment: Environment, parameters: Mapping[str, Any] | None, simulated: bool = False) -> SteppedGame:
    """A game by name, rules or environment. One that is too large for tables is refused, unless `simulated`."""
    env = open_env(environment, parameters)
    spec = _spec(environment, env)
    simulated = simulated or alteration(env) is not None
    if isinstance(env, GameEnv) and not simulated and env.max_cycles is None:
        try:
            return TabledGame(env, spec)
        except TooLargeError as error:
            raise TooLargeError(f"{error} `train` and `evaluate` can use that, with --simulated.") from None
    if not isinstance(env, MarketEnv) or simulated:
        return SteppedGame(env, spec)
    meeting = env.world.rows.meeting
    return MarketplaceGame(env, spec) if meeting and not meeting.forgetful else MarketGame(env, spec)


def open_tabled(environment: Environment, parameters: Mapping[str, Any] | None) -> TabledGame:
    game = open_game(environment, parameters)
    if not isinstance(game, TabledGame):
        raise TooLargeError(f"{game.name} has no tables. Use train or evaluate.")
    return game


def listed_facts(environment: str) -> dict[str, Any]:
    """What only a game's tables can tell: its information sets by role, and the names of its equilibria."""
    try:
        game = open_game(environment, {})
    except TooLargeError:
        return {"information_sets": None, "equilibria": {}}
    catalogue = game.catalogue if isinstance(game, TabledGame) else None
    counts = {role: len(game.situations(role) or ()) for role in game.roles}
    return {"information_sets": counts, "equilibria": catalogue.meanings if catalogue else {}}


def open_env(environment: Environment, parameters: Mapping[str, Any] | None) -> AECEnv:
    if isinstance(environment, str):
        for reserved in {"render_mode", "max_cycles", "illegal"} & set(parameters or {}):
            raise InputError(f"{reserved} belongs to the PettingZoo environment, not to the game. Leave it out.")
        return make_env(environment, **(parameters or {}))
    if parameters:
        raise InputError("Parameters go with an environment's name. This game is already made, so leave them out.")
    if not isinstance(environment, Rules | AECEnv):
        raise InputError(f"{environment!r} is not a game. Give a name, an instance of Rules or an AEC environment.")
    return GameEnv(environment) if isinstance(environment, Rules) else environment


def _spec(environment: Environment, env: AECEnv) -> str | None:
    """A name that makes the same game again, if there is one."""
    if isinstance(environment, str):
        return absolute_spec(environment) if is_file_spec(environment) else str(env.metadata["name"])
    if not isinstance(env, TurnBasedEnv) or env.max_cycles is not None or alteration(env):
        return None
    kind = type(env.rules)
    for name in (env.rules.name, *GAMES):
        if name in GAMES and GAMES[name].rules is kind:
            return name
    return spec_of(kind)
