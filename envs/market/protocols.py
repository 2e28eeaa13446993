"""From the market's parameter `protocol` to its feedback stage: a name, `file.py:Class` or a class."""

from collections.abc import Collection, Mapping
from typing import Any

from feedback_games.envs.core.checks import check_declarations
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.market_stage import HonestSellersStage, HonestStage, Stage
from feedback_games.envs.core.rules import Rules, rules_class
from feedback_games.envs.core.user_files import is_file_spec
from feedback_games.envs.market.constants import ACTIONS
from feedback_games.envs.registry import PROTOCOLS, Entry

BENCHMARKS = {"none": Stage, "honest": HonestStage, "honest_sellers": HonestSellersStage}
NAMES = [*(name for name, entry in PROTOCOLS.items() if entry.rules.market_stage), *BENCHMARKS]


def stage_of(protocol: Any, parameters: Mapping[str, Any], own_fields: Collection[str]) -> Stage:
    if isinstance(protocol, str) and protocol in BENCHMARKS:
        if parameters:
            raise InputError(f"The protocol {protocol!r} has no parameters. Leave out {', '.join(parameters)}.")
        return BENCHMARKS[protocol]()
    name, entry = _entry(protocol)
    kind = entry.rules.market_stage
    if not (isinstance(kind, type) and issubclass(kind, Stage)) or kind.deal is Stage.deal:
        raise InputError(
            f"{name} doesn't say how it follows a sale. Set its market_stage to a subclass of "
            "feedback_games.envs.Stage that defines deal and verdict."
        )
    game = entry.make(name, kind.game_parameters(parameters))
    check_declarations(game)
    stage = kind(game)
    own_fields = [*own_fields, *["cheated"] * (not stage.tells_seller)]
    for clash in sorted(set(stage.actions) & set(ACTIONS) | {field.name for field in stage.fields} & set(own_fields)):
        raise InputError(f"{name} uses the name {clash!r}, as the market does. Give that action or field another.")
    return stage


def _entry(protocol: Any) -> tuple[str, Entry]:
    if isinstance(protocol, str) and protocol in NAMES:
        return protocol, PROTOCOLS[protocol]
    if isinstance(protocol, str) and is_file_spec(protocol):
        protocol = rules_class(protocol)
    if not (isinstance(protocol, type) and issubclass(protocol, Rules)):
        raise InputError(
            f"protocol can't be {protocol!r}: it must be one of {', '.join(NAMES)}, or your rules as file.py:Class."
        )
    return protocol.__name__, Entry(protocol, "")
