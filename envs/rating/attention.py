"""Whether a trader thinks of rating at all. One who doesn't has no decision in that period, and so waits."""

from collections.abc import Sequence
from typing import NamedTuple

from feedback_games.envs.core.rules import BUYER
from feedback_games.envs.rating.motives import MotiveParameters, Traits
from feedback_games.envs.rating.protocol import RatingProtocol, Window

CHANCE_STAGES = ("opening", "attending", "closing")
IGNORED, NOTICED, ATTENDS, ABSENT = "ignored", "noticed", "attends", "absent"


class Occasion(NamedTuple):
    """What may prompt a trader. She sees all of it, so her attention tells her nothing that is hidden."""

    side: int
    first: bool
    last: bool
    reminded: bool
    obliged: bool
    satisfied: bool


def occasion(protocol: RatingProtocol, window: Window, traits: Sequence[Traits]) -> Occasion:
    period, partners = window.period, protocol.view(window, window.side)["partner_period"]
    last, obliged = period == protocol.params.periods - 1, "wait" not in protocol.legal(window)
    return Occasion(window.side, period == 0, last, partners == period - 1, obliged, traits[window.side].satisfied)


def attention(params: MotiveParameters, now: Occasion) -> float:
    """The chance that she attends. Each prompt works on its own."""
    absent = 1 - (params.buyer_attention if now.side == BUYER else params.seller_attention)
    absent *= 1 - params.first_call * now.first
    if not (now.satisfied or now.last):
        absent **= params.upset_pace
    absent *= 1 - params.last_call * now.last
    return 1.0 if now.obliged else 1 - absent * (1 - params.reminder * now.reminded)


class Attention:
    """The protocol's moves with chance's in between. With full attention there are none."""

    def __init__(self, params: MotiveParameters, protocol: RatingProtocol) -> None:
        self._params, self._protocol = params, protocol
        self.is_full = params.buyer_attention == params.seller_attention == 1

    def open(self, record: str) -> Window:
        window = self._protocol.open(record)
        may_be_ignored = self._params.ignored > 0 and not self._protocol.params.mandatory
        return window._replace(stage="opening") if may_be_ignored else self._before_turn(window)

    def chances(self, window: Window, traits: Sequence[Traits]) -> dict[str, float]:
        if window.stage == "opening":
            return {IGNORED: self._params.ignored, NOTICED: 1 - self._params.ignored}
        if window.stage == "attending":
            chance = attention(self._params, occasion(self._protocol, window, traits))
            return {ATTENDS: chance, ABSENT: 1 - chance}
        return self._protocol.chances()

    def play(self, window: Window, move: str) -> Window:
        if window.stage not in ("opening", "attending"):
            return self._before_turn(self._protocol.play(window, move))
        turn = window._replace(stage="done" if move == IGNORED else "rating")
        if move == ABSENT:
            return self.play(turn, "wait")
        return self._before_turn(turn) if move == NOTICED else turn

    def _before_turn(self, window: Window) -> Window:
        return window if self.is_full or window.stage != "rating" else window._replace(stage="attending")
