"""The built-in games by name. A new one needs a line here, and nothing else outside its own folder."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from feedback_games.envs.confess.rules import Confess
from feedback_games.envs.expectation.rules import Expectation
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.envs.rebate.effort import Effort
from feedback_games.envs.rebate.rules import Rebate


class Entry(NamedTuple):
    """The `version` is in the game's PettingZoo id, and rises when its rules change."""

    rules: Any
    description: str
    preset: Mapping[str, Any] = {}
    version: int = 0

    def make(self, name: str, parameters: Mapping[str, Any]) -> Any:
        rules = self.rules(**{**self.preset, **parameters})
        rules.name = name
        return rules


def with_version(name: str, version: int, seat: str = "") -> str:
    """As in `rebate-v1` and `rebate-buyer-v1`, whether or not `name` has a version already."""
    return "-".join(filter(None, [re.sub(r"-v\d+$", "", name), seat, f"v{version}"]))


def plain_name(name: str, entries: Mapping[str, Entry]) -> str:
    """`rebate` for `rebate-v1`, if that is its present version. Any other name stays as it is."""
    return next((short for short, entry in entries.items() if with_version(short, entry.version) == name), name)


PROTOCOLS = {
    "ebay_classic": Entry(RatingGame, "eBay's real rules: open ratings, and always time to answer."),
    "ebay_withdrawal": Entry(RatingGame, "Classic rules with mutual withdrawal.", {"withdrawal": True}),
    "ebay_deadline": Entry(RatingGame, "Open ratings with a real last minute.", {"ending": "deadline"}),
    "ebay_sealed": Entry(RatingGame, "A trader sees that the partner has rated, but not how.", {"reveal": "sealed"}),
    "ebay_blind": Entry(RatingGame, "Nothing is revealed until rating ends.", {"reveal": "blind"}),
    "ebay_blind_withdrawal": Entry(
        RatingGame, "Blind rating with mutual withdrawal.", {"reveal": "blind", "withdrawal": True}
    ),
    "ebay_one_sided": Entry(RatingGame, "Only the buyer rates.", {"seller_rates": False}),
    "ebay_detailed": Entry(
        RatingGame, "The rules of May 2007: withdrawal and anonymous stars.", {"withdrawal": True, "stars": True}
    ),
    "confess": Entry(Confess, "The seller reports on himself first, and a contradiction fines both."),
    "rebate": Entry(Rebate, "A seller may pay his buyers to report.", version=1),
    "effort": Entry(Effort, "A bad seller may work for his reputation."),
    "expectation": Entry(Expectation, "Traders state the grade that they expect, and lose by overstating."),
}
