"""The arrays on which the market's engine works, and how they are set up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, Seed, stream
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.sampling import Sampler
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.market_stage import MAX_STAGE_MOVES
from feedback_games.envs.core.stage_walks import too_large
from feedback_games.envs.market import payoffs
from feedback_games.envs.market.constants import BUYER_BANDS, SELLER_BANDS
from feedback_games.envs.market.definition import Market, SharedParameters
from feedback_games.envs.market.meeting import counted_events, sale_terms
from feedback_games.envs.market.situations import Rows
from feedback_games.envs.market.statistics import TALLIES

PREDICTION_CAPS = (1024, 512)  # larger records count as this many positives and problems


def _record(integers: Sequence[str], reals: Sequence[str] = ()) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in integers] + [(name, np.float64) for name in reals], align=True)


TRADER = _record(
    # `bad` is a bad apple or a deadbeat. `clean` counts the ratings since the last problem.
    ("present", "bad", "clean", "occupant", "arrivals"),
    # `earned` and `cash` belong to the seat. `late` and `arrivals` cover the second half of the episode.
    ("positives", "problems", "earned", "cash", "late"),
)
MEETING = _record(
    (
        *("round", "cursor", "active", "seller", "buyer", "state", "terms", "value", "went_wrong", "stone"),
        "cheated",
        *("phase", "seat", "row", "retiring"),  # the decision now due
    ),
    ("platform",),
)
TALLY = _record((), TALLIES)
SETTINGS = _record(
    (
        *("sellers", "buyers", "rounds", "recent", "newcomer_below", "veteran_from", "tells_seller"),
        *("seller_memory", "buyer_memory"),  # 0 in the market, whose records grow without end
        "marketplace",  # whether records are finite and shown whole, and seats meet once a round
    ),
    [name for name, field in SharedParameters.model_fields.items() if field.annotation is float],
)


class Fixed(NamedTuple):
    """What never changes. Sellers are side 0 and buyers side 1."""

    settings: Any
    starts: NDArray[np.int64]  # [side, phase]: the first row
    strides: NDArray[np.int64]  # [side, phase, digit]: what one unit of the digit adds to a row's number
    bands: Floats  # [side, ratings or problems, band]
    classes: Ints  # [side, ratings band, problems band, recent problem]
    feedback: (
        Ints  # [side, went wrong or cheated or stone, the stage's row]: the place among the side's rows of feedback
    )
    trades: Floats  # as `payoffs.of_all_trades` gives them
    listing: Floats  # as `payoffs.of_listing` does
    states: Ints  # the stage's tables, as `sampling.Packed` has them
    moves: Ints
    aliases: NDArray[np.uint32]
    effects: Floats  # [effect]: as `payoffs.of_feedback` gives them
    sale_terms: Ints  # by stage state: which terms it sells on, or -1 if it is no sale


class Live(NamedTuple):
    traders: Any  # sellers first
    meeting: Any  # one record
    active: Ints  # the sellers who list this round, or in the marketplace each buyer's partner
    tally: Any  # [first half, second half]
    predictions: Floats  # second-half trades by [positives, problems, went wrong]
    occurrences: Floats  # of each of the stage's effects, in the second half
    rng: NDArray[np.uint64]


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
        bands = np.full((2, 2, 6), np.inf)
        feedback = np.zeros((2, 2, len(stage.masks)), np.int32)
        for place, limits in enumerate((SELLER_BANDS, BUYER_BANDS)):
            bands[place, 0, : len(limits[0]) - 1], bands[place, 1, : len(limits[1]) - 1] = limits[0][1:], limits[1][:-1]
            for line, (flag, row) in enumerate(rows.feedback[place]):
                feedback[place, flag, row] = line
        self.fixed = Fixed(
            np.array([tuple(numbers[name] for name in SETTINGS.names or ())], SETTINGS),
            np.array([side.starts for side in rows.sides.values()]),
            np.array([side.strides for side in rows.sides.values()]),
            bands,
            rows.classes,
            feedback,
            payoffs.of_all_trades(market.params),
            np.array(payoffs.of_listing(market.params)),
            *Sampler(stage).packed[:3],
            np.array(payoffs.of_feedback(stage)),
            sale_terms(stage),
        )

    def situations(self, role: str) -> Situations:
        return self.rows.sides[role.rpartition("_")[2]].situations

    def open(self, seed: Seed) -> Live:
        """Empty arrays, for `engine.restart` to fill."""
        sellers, buyers = (self.market.settings[side] for side in ("sellers", "buyers"))
        traders, active = np.zeros(sellers + buyers, TRADER), np.zeros(sellers, np.int32)
        counts = (np.zeros(2, TALLY), np.zeros((*PREDICTION_CAPS, 2)), np.zeros(len(self.stage.events)))
        return Live(traders, np.zeros(1, MEETING), active, *counts, stream(seed))


def events(world: World, live: Live) -> dict[Any, float]:
    """The second half's tallies, its trades by (positives, problems, went wrong), and the protocol's events."""
    cells = np.argwhere(live.predictions)
    trades = dict(zip(map(tuple, cells.tolist()), live.predictions[tuple(cells.T)].tolist(), strict=True))
    return {
        **dict(zip(TALLIES, live.tally[1].tolist(), strict=True)),
        **trades,
        **counted_events(world.stage, live.occurrences),
    }
