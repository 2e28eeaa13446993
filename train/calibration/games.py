"""The rating games that a user names: those under which data arose, and those to predict."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from feedback_games.envs.choices import combined
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import BUYER, SELLER
from feedback_games.envs.core.user_files import without_code
from feedback_games.envs.factory import make_rules
from feedback_games.envs.rating.motives import MotiveParameters, reward
from feedback_games.envs.rating.named_motives import with_motives
from feedback_games.envs.rating.priors import AMOUNTS, SHARES
from feedback_games.envs.rating.protocol import USUAL_PERIODS
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rating.saved_fit import SHARED
from feedback_games.envs.registry import PROTOCOLS

RATING_GAMES = {name: entry for name, entry in PROTOCOLS.items() if entry.rules is RatingGame}
RULE_KEYS = {key for entry in RATING_GAMES.values() for key in entry.preset}
Maker = Callable[..., RatingGame]  # makes a game from motives


def split_rules(spec: Any) -> tuple[Any, dict[str, str]]:
    """A game, and the parameters that follow it as ",KEY=VALUE"."""
    if not isinstance(spec, str):
        return spec, {}
    game, *changes = re.split(r",(?=\w+=)", spec)
    return game, dict(change.split("=", 1) for change in changes)


def maker_of(spec: Any, pinned: Mapping[str, Any]) -> tuple[str, Maker]:
    """The name and maker of rules that may carry parameters of their own. The same traders play under all rules."""
    game, changes = split_rules(spec)
    for name in changes.keys() & {*AMOUNTS, *SHARES, *SHARED, "motives"}:
        raise InputError(f"{name} belongs to the traders, and not to the rules {game}. Give it with --set.")
    make = rating_maker(game, combined(pinned, changes) if changes else pinned)
    return spec if changes else make().name, make


def rating_maker(game: Any, parameters: Mapping[str, Any]) -> Maker:
    """For a name, `file.py:Class` or a class."""
    make = partial(make_rules, game, **parameters) if isinstance(game, str) else game
    if isinstance(game, type) and issubclass(game, RatingGame):
        make = partial(game, **parameters)
    if not (isinstance(make, partial) and isinstance(make(), RatingGame)):
        raise InputError(f"{without_code(game)} is no rating game. Name an ebay_ game, or a subclass of RatingGame.")
    return make


def predicted(games: Any, pinned: Mapping[str, Any]) -> dict[str, Maker]:
    """Each game under its own name, or as the user gave it where two share a name. None stands for all of ours."""
    made = {game: maker_of(game, without_rules(pinned)) for game in (RATING_GAMES if games is None else listed(games))}
    names, named = [name for name, _ in made.values()], {}
    for game, (name, make) in made.items():
        title = name if names.count(name) == 1 else game if isinstance(game, str) else str(without_code(game))
        if title in named:
            raise InputError(f"Two of the protocols are called {name}. Give one of them another `name`.")
        named[title] = make
    return named


def without_rules(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Data may come from other rules than the classic ones, but each prediction keeps the rules of its name."""
    return {key: value for key, value in parameters.items() if key not in RULE_KEYS}


def stated_periods(make: Maker) -> int | None:
    """None if the rules leave their number of periods to the fit."""
    rules = make()
    stated = "periods" in {*getattr(make, "keywords", ()), *rules.default_parameters}
    return rules.params.periods if stated or rules.params.periods != USUAL_PERIODS else None


def rewards_of(params: MotiveParameters) -> list[float]:
    return [reward(params, side) for side in (BUYER, SELLER)]


def check_rewards(name: str, rules: RatingGame, tried: Sequence[Sequence[float]]) -> None:
    """`tried` has the rewards of each set of data. Asked about a coupon without such data, a fit got the sign wrong."""
    for role, asked, paid in zip(rules.roles, rewards_of(rules.params), zip(*tried, strict=True), strict=True):
        if not min(paid) <= asked <= max(paid):
            amounts = " and ".join(f"{amount:g}" for amount in sorted({min(paid), max(paid)}))
            raise InputError(
                f"{name} pays the {role} {asked:g} for a rating, but the fitted data paid {amounts}. They can't show "
                "whom another reward draws in. Ask about one within their range, or add a trial of it with --arm."
            )


def pinned_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    given = with_motives(parameters)
    given.pop("motives", None)
    motives = {key: value for key, value in given.items() if key in MotiveParameters.model_fields}
    parsed = MotiveParameters.parse(motives | {"botched": 0})
    for name in (name for name in motives.keys() - {"botched"} if getattr(parsed, name) is None):
        raise InputError(f"{name} can't be held at none. Give a number, or leave it out.")
    return given | {name: getattr(parsed, name) for name in motives.keys() - {"botched"}}


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
