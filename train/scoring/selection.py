"""From what a user names (an environment, rules of her own, any PettingZoo object) to a game and its parts."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from pettingzoo import AECEnv

from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.base_env import TurnBasedEnv, alteration
from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.envs.core.rules import Rules
from feedback_games.envs.core.user_files import absolute_spec, is_file_spec, spec_of
from feedback_games.envs.factory import make_env
from feedback_games.envs.market.env import MarketEnv
from feedback_games.envs.registry import GAMES
from feedback_games.train.scoring.game import Game
from feedback_games.train.scoring.market_parts import MarketEngine, MeanFieldChecker
from feedback_games.train.scoring.step_engine import StepEngine
from feedback_games.train.scoring.table_parts import TableChecker, TableEngine

Environment: TypeAlias = str | Rules[Any] | AECEnv


def open_game(environment: Environment, parameters: Mapping[str, Any] | None, simulated: bool = False) -> Game:
    """A game by name, rules or environment. One that is too large for tables is refused, unless `simulated`."""
    env = _open_env(environment, parameters)
    runner, spec, stepped = EnvRunner(env), _spec(environment, env), simulated or alteration(env) is not None
    no_tables = TooLargeError("This game has no tables, so it can't be solved. Use train or evaluate.")
    if isinstance(env, GameEnv) and not stepped and env.max_cycles is None:
        try:
            checker = TableChecker(build_tables(env.rules))
        except TooLargeError as error:
            raise TooLargeError(f"{error} `train` and `evaluate` can use that, with --simulated.") from None
        return Game(runner, spec, TableEngine(runner, checker), checker)
    if stepped or not isinstance(env, MarketEnv):
        return Game(runner, spec, StepEngine(runner), no_tables)
    engine, meeting = MarketEngine(env.world), env.world.rows.meeting
    if meeting and meeting.forgetful:
        cause = f"Under {env.rules.params.protocol} a trader forgets moves that still matter"
        remedy = "Keep them in the stage's fields, or use train or evaluate."
        return Game(runner, spec, engine, InputError(f"{cause}, so there is no exact check. {remedy}"))
    return Game(runner, spec, engine, MeanFieldChecker(engine) if meeting else no_tables)


def listed_facts(environment: str) -> tuple[dict[str, int], dict[str, str]]:
    """What only a game's tables can tell: its information sets by role, and the names of its equilibria."""
    try:
        game = open_game(environment, {})
    except TooLargeError:
        return {}, {}
    counts = {role: len(game.situations(role) or ()) for role in game.roles}
    return counts, game.catalogue.meanings if game.catalogue else {}


def _open_env(environment: Environment, parameters: Mapping[str, Any] | None) -> AECEnv:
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
