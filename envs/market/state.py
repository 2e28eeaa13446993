"""The arrays on which the market's engine works, and how they are set up."""

from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, Records, Seed, record_type
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.sampling import Packed, Sampler
from feedback_games.envs.batch.streams import Stream, stream
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.stage_walks import MAX_STAGE_MOVES, too_large
from feedback_games.envs.market.definition import Market, SharedParameters, side_of
from feedback_games.envs.market.meeting import counted_events, sale_terms
from feedback_games.envs.market.payoffs import OfFeedback, of_feedback
from feedback_games.envs.market.situations import Rows
from feedback_games.envs.market.statistics import TALLIES

PREDICTION_CAPS = (1024, 512)  # larger records count as this many positives and problems
TRADER = record_type(
    # `bad` is a bad apple or a deadbeat. `record` is the number of his record, as others see it.
    # `recent_for` counts the ratings that it takes until his last problem is not recent.
    ("present", "bad", "record", "recent_for", "occupant", "arrivals"),
    # `earned` and `cash` belong to the seat. `late` and `arrivals` cover the second half of the episode.
    ("positives", "problems", "earned", "cash", "late"),
)
_DUE = ("phase", "seat", "row", "retiring")  # the decision
_TRADE = ("seller", "buyer", "state", "terms", "value", "went_wrong", "stone", "cheated")
MEETING = record_type(("round", "late", "cursor", "active", *_TRADE, *_DUE), ("platform",))
_RECORDS = ("recent", "seller_memory", "buyer_memory")  # memories are 0 in the market, whose records grow without end
SETTINGS = record_type(
    ("sellers", "buyers", "rounds", "marketplace", "newcomer_below", "veteran_from", "tells_seller", *_RECORDS),
    [name for name, field in SharedParameters.model_fields.items() if field.annotation is float],
)


class Fixed(NamedTuple):
    """What never changes. Sellers are side 0 and buyers side 1."""

    settings: Records  # one record
    strides: Records  # [side, phase]: the first row, and what one unit of each digit adds to a row's number
    classes: Ints  # [side, ratings band, problems band, recent problem]: a record's number
    feedback: Ints  # [side, went wrong or cheated or stone, the stage's row]: the digit of feedback
    stage: Packed
    effects: Records  # as `of_feedback` gives them
    sale_terms: Ints  # by stage state: which terms it sells on, or -1 if it is no sale


class Live(NamedTuple):
    traders: Records  # sellers first
    meeting: Records  # one record
    active: Ints  # the sellers who list this round, or in the marketplace each buyer's partner
    tally: Records  # [first half, second half]
    predictions: Floats  # second-half trades by [positives, problems, went wrong]
    occurrences: Floats  # of each of the stage's effects, in the second half
    rng: Stream


class World:
    """A market made ready for the engine."""

    def __init__(self, market: Market) -> None:
        self.market = market
        try:
            self.stage = stage = build_tables(market.stage, MAX_STAGE_MOVES)
        except TooLargeError:
            raise too_large(market.stage) from None
        self.rows = rows = Rows(market, stage)
        numbers = market.settings | {"tells_seller": market.stage.tells_seller}
        settings = np.array([tuple(numbers[name] for name in SETTINGS.names or ())], SETTINGS)
        strides = np.array([side.strides for side in rows.sides.values()])
        effects = np.array(of_feedback(stage), record_type((), OfFeedback._fields))
        packed = Sampler(stage).packed
        self.fixed = Fixed(settings, strides, rows.classes, rows.feedback, packed, effects, sale_terms(stage))

    def situations(self, role: str) -> Situations:
        return self.rows.sides[side_of(role)].situations

    def open(self, seed: Seed) -> Live:
        """Empty arrays, for `engine.restart` to fill."""
        sellers, buyers = (self.market.settings[side] for side in ("sellers", "buyers"))
        traders, active = np.zeros(sellers + buyers, TRADER), np.zeros(sellers, np.int32)
        tally, predictions = np.zeros(2, record_type((), TALLIES)), np.zeros((*PREDICTION_CAPS, 2))
        occurrences = np.zeros(len(self.stage.events))
        return Live(traders, np.zeros(1, MEETING), active, tally, predictions, occurrences, stream(seed))

    def events(self, live: Live) -> dict[Any, float]:
        """The second half's tallies, its trades by (positives, problems, went wrong), and the protocol's events."""
        cells = np.argwhere(live.predictions)
        trades = dict(zip(map(tuple, cells.tolist()), live.predictions[tuple(cells.T)].tolist(), strict=True))
        tallies: dict[Any, float] = dict(zip(TALLIES, live.tally[1].tolist(), strict=True))
        return tallies | trades | counted_events(self.stage, live.occurrences)
