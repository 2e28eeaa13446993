"""How a user's choices of parameters combine. Every command that has more than one source of them comes here.

*Choices* are the parameters that were named, before any default or set of motives has filled in the rest. Later
choices replace earlier ones, just as if all stood on one command line. Only then does `motives` supply what is left
out, so that new motives replace old ones whole, and a value that was named outlasts both.
"""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.rating.named_motives import FITTED, motive_set

PROTOCOL = "protocol."


def combined(*choices: Mapping[str, Any]) -> dict[str, Any]:
    """Earliest first. Each parameter ends under one name: a market's protocol has `protocol.KEY`, and `motives`."""
    found: dict[str, Any] = {}
    for chosen in map(dict, choices):
        if isinstance(chosen.get("protocol_parameters"), Mapping):
            chosen = {PROTOCOL + key: value for key, value in chosen.pop("protocol_parameters").items()} | chosen
        if f"{PROTOCOL}motives" in chosen:
            chosen = {"motives": chosen.pop(f"{PROTOCOL}motives")} | chosen
        found |= chosen
    return found


def storable_choices(choices: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The choices as plain data that needs no saved fit. `parameters` are those of the game that they made."""
    chosen, parsed = combined(choices), combined(parameters)
    stored = {key: parsed[key] for key in chosen if key in parsed}
    return stored | ({"motives": motive_set(chosen["motives"]).inline()} if stored.get("motives") == FITTED else {})
