"""The arrays on which the market's engine works, and how they are set up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, Seed, stream
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.sampling import Sampler
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.market_stage import Sale, Verdict
from feedback_games.envs.market.constants import BUYER_BANDS, SELLER_BANDS, VALUES
from feedback_games.envs.market.definition import Market, MarketParameters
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
        *("phase", "seat", "row", "retiring"),  # the decision now due
    ),
    ("platform",),
)
TALLY = _record((), TALLIES)
_NUMBERS = {name: field.annotation for name, field in MarketParameters.model_fields.items()}
SETTINGS = _record(
    [name for name, kind in _NUMBERS.items() if kind is int]
    + ["seller_classes", "buyer_classes", "terms", "stones", "seller_stage_rows", "buyer_stage_rows"],
    [name for name, kind in _NUMBERS.items() if kind is float],
)


class Fixed(NamedTuple):
    """What never changes. Sellers are side 0 and buyers side 1."""

    settings: Any
    starts: NDArray[np.int64]  # [side, phase]: the first row
    bands: Floats  # [side, ratings or problems, band]
    classes: Ints  # [side, ratings band, problems band, recent problem]
    values: Floats
    states: Ints  # the stage's tables, as `sampling.Packed` has them
    moves: Ints
    aliases: NDArray[np.uint32]
    effects: Floats  # [effect]: the buyer's motives, the seller's, and then a `Verdict`
    sale_terms: Ints  # by stage state: which terms it sells on, or -1 if it is no sale


class Live(NamedTuple):
    traders: Any  # sellers first
    meeting: Any  # one record
    active: Ints  # the sellers who list this round
    tally: Any  # [first half, second half]
    predictions: Floats  # second-half trades by [positives, problems, went wrong]
    rng: NDArray[np.uint64]


class World:
    """A market made ready for the engine."""

    def __init__(self, market: Market) -> None:
        self.market = market
        stage = build_tables(market.stage)
        self.rows = rows = Rows(market, stage)
        settings = np.zeros(1, SETTINGS)
        sizes = [*rows.sizes, len(stage.situations["seller"]), len(stage.situations["buyer"])]
        derived = iter(sizes)
        settings[0] = tuple(getattr(market.params, n) if n in _NUMBERS else next(derived) for n in SETTINGS.names or ())
        bands, classes = np.full((2, 2, 6), np.inf), np.zeros((2, 5, 6, 2), np.int32)
        for side, (limits, numbers) in enumerate(
            [(SELLER_BANDS, rows.seller_classes), (BUYER_BANDS, rows.buyer_classes)]
        ):
            bands[side, 0, : len(limits[0]) - 1], bands[side, 1, : len(limits[1]) - 1] = limits[0][1:], limits[1][:-1]
            classes[side, : len(limits[0]), : len(limits[1])] = numbers
        marks = [dict(events) for events in stage.events]
        verdicts = [next((event for event in events if isinstance(event, Verdict)), Verdict()) for events in marks]
        terms = [Sale(name) for name in market.stage.terms()]
        sells = np.array(
            [next((terms.index(e) for e in events if isinstance(e, Sale)), -1) for events in marks], np.int32
        )
        self.fixed = Fixed(
            settings,
            np.array([side.starts for side in rows.sides.values()]),
            bands,
            classes,
            np.array(VALUES),
            *Sampler(stage).packed[:3],
            np.column_stack([stage.rewards, verdicts]),
            sells[stage.effect[stage.first[:-1]]],
        )

    def situations(self, role: str) -> Situations:
        return self.rows.sides[role.rpartition("_")[2]].situations

    def open(self, seed: Seed) -> Live:
        """Empty arrays, for `engine.restart` to fill."""
        params = self.market.params
        traders, active = np.zeros(params.sellers + params.buyers, TRADER), np.zeros(params.sellers, np.int32)
        return Live(
            traders, np.zeros(1, MEETING), active, np.zeros(2, TALLY), np.zeros((*PREDICTION_CAPS, 2)), stream(seed)
        )


def events(live: Live) -> dict[Any, float]:
    """The second half's tallies, and its trades by (positives, problems, went wrong)."""
    cells = np.argwhere(live.predictions)
    trades = dict(zip(map(tuple, cells.tolist()), live.predictions[tuple(cells.T)].tolist(), strict=True))
    return {**dict(zip(TALLIES, live.tally[1].tolist(), strict=True)), **trades}
