"""Make rules or an environment from a name or a user's file, and register the names with PettingZoo."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import gymnasium
import pettingzoo

from feedback_games.envs.choices import combined
from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.base_env import OneMoveAStep
from feedback_games.envs.core.checks import check_declarations
from feedback_games.envs.core.errors import IdleParameterError, look_up
from feedback_games.envs.core.rules import Rules, rules_class
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.registry import GAMES, plain_name, with_version

NAMESPACE = "feedback_games"
MAKE_SEAT = "feedback_games.train.commands.make_seat:make_seat"


def make_rules(name: str, /, **parameters: Any) -> Any:
    """The rules of a built-in environment, or of the `Rules` subclass that `file.py:Name` points to.

    Args:
        name: A built-in environment's name or PettingZoo id, or `file.py:Name` for your own `Rules` subclass.
        parameters: The game's parameters, which `list_environments` describes. Those left out keep their defaults.
    """
    if is_file_spec(name):
        rules = rules_class(name)(**parameters)
        check_declarations(rules)
        return rules
    name = plain_name(name.removeprefix(f"{NAMESPACE}/"), GAMES)
    return look_up("environment", name, GAMES).make(name, parameters)


def without_idle(name: str, parameters: Mapping[str, Any], wanted: Collection[str] = ()) -> dict[str, Any]:
    """The same choices, less those that the game would refuse because they change nothing, unless they are `wanted`."""
    try:
        make_rules(name, **parameters)
    except IdleParameterError as error:
        rest = {key: value for key, value in combined(parameters).items() if key not in error.names}
        if any(key in wanted for key in error.names):
            raise
        return without_idle(name, rest, wanted) if rest != parameters else rest
    return dict(parameters)


def make_env(
    name: str,
    /,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    illegal: str = "raise",
    **parameters: Any,
) -> Any:
    """A PettingZoo environment, by any name that `make_rules` takes.

    Args:
        name: A built-in environment's name or PettingZoo id, or `file.py:Name` for your own `Rules` subclass.
        render_mode: With "human", the game is printed after each reset and move. With "ansi" or None, `render` returns
            the text.
        max_cycles: Truncates an episode after this many moves times the number of roles, or in a market after this many
            rounds. None adds no limit.
        illegal: What an action outside the mask does: "raise" raises `InputError`, and "first_legal" plays the first
            legal action instead.
        parameters: The game's parameters, which `list_environments` describes. Those left out keep their defaults.
    """
    rules = make_rules(name, **parameters)
    if not isinstance(rules, Rules):
        from feedback_games.envs.market.env import MarketEnv  # it needs Numba, which is slow to import

        return MarketEnv(rules, render_mode, max_cycles, illegal)
    return GameEnv(rules, render_mode, max_cycles, illegal)


def make_parallel_env(name: str, /, max_cycles: int | None = None, illegal: str = "first_legal", **options: Any) -> Any:
    """The same game in PettingZoo's Parallel form. A step is one move, or in `marketplace` one in each meeting.

    Args:
        name: A built-in environment's name or PettingZoo id, or `file.py:Name` for your own `Rules` subclass.
        max_cycles: Truncates an episode after this many steps. None adds no limit.
        illegal: What an action outside the mask does: "raise" raises `InputError`, and "first_legal" plays the first
            legal action instead. Only the mover's action is checked.
        options: `render_mode` and the game's parameters, as for `make_env`.
    """
    env = make_env(name, illegal=illegal, **options)
    if isinstance(env, GameEnv):
        return OneMoveAStep(env, max_cycles)
    from feedback_games.envs.market.parallel import ParallelMarket  # it needs Numba, which is slow to import

    return ParallelMarket(env, max_cycles)


def environment_id(name: str, seat: str = "") -> str:
    return f"{NAMESPACE}/{with_version(name, GAMES[name].version, seat)}"


def list_environments() -> list[dict[str, Any]]:
    """Each built-in environment's name, PettingZoo id, description and parameters."""
    listing = []
    for name, entry in GAMES.items():
        parameters = entry.rules.Parameters.documentation()
        for key, value in entry.preset.items():
            parameters[key]["default"] = value
        heading = {"name": name, "id": environment_id(name), "description": entry.description}
        listing.append({**heading, "parameters": parameters})
    return listing


def register_environments() -> None:
    for name in GAMES:
        pettingzoo.register("aec", environment_id(name), partial(make_env, name))
        pettingzoo.register("parallel", environment_id(name), partial(make_parallel_env, name))
        for role in ("buyer", "seller"):
            gymnasium.register(environment_id(name, role), MAKE_SEAT, kwargs={"name": name, "seat": role})
