"""The market's rules, as a compiled state machine over arrays. The AEC environment and the batched path both drive it.

A round visits every seller's seat and then every buyer's. `restart` and `decide` each run on to the next
decision, and leave it in the meeting's `seat`, `phase` and `row`. The seat is NOBODY when the episode is over.

A trader who is about to retire is first shown the decision that he would have had, with `retiring` set, so
that a learner can bootstrap from it. One more round, in which everyone retires, closes the episode.

With `settings.marketplace`, records are finite. Seats are then paired off at random, and meet once a round.
"""

from typing import Any, NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, Ints, Records, Seed, allocation_free, inlined, record_type
from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.sampling import NO_ACTION, Packed, Sampler, next_move
from feedback_games.envs.batch.streams import Stream, random_share, stream
from feedback_games.envs.core.errors import TooLargeError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.stage_walks import MAX_STAGE_MOVES, too_large
from feedback_games.envs.market.constants import ACTIONS, BUYER_BANDS, PHASES, SELLER_BANDS, VALUES
from feedback_games.envs.market.definition import Market, SharedParameters, side_of
from feedback_games.envs.market.meeting import counted_events, sale_terms
from feedback_games.envs.market.payoffs import OfFeedback, of_feedback, of_listing, of_trade
from feedback_games.envs.market.situations import Rows, bands_of
from feedback_games.envs.market.statistics import TALLIES

ENTERING, NAMING, SHOPPING, SERVING, OFFERING, FEEDBACK = range(len(PHASES))
ENTER, STAY_OUT, KEEP_NAME, NEW_NAME, LEAVE, BUY, PASS, DELIVER, CHEAT, DECLINE = range(len(ACTIONS))
STAGE_ACTIONS = len(ACTIONS)  # where the protocol's actions begin
NOBODY = NO_SALE = -1  # for the meeting's `seat` and `went_wrong`
trade_pays, listing_costs = inlined(of_trade), inlined(of_listing)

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
    meeting: Records  # one record, but see `decide_together`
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

    def open(self, seed: Seed, meetings: int = 1) -> Live:
        """Empty arrays, for `restart` to fill."""
        sellers, buyers = (self.market.settings[side] for side in ("sellers", "buyers"))
        traders, active = np.zeros(sellers + buyers, TRADER), np.zeros(sellers, np.int32)
        tally, predictions = np.zeros(2, record_type((), TALLIES)), np.zeros((*PREDICTION_CAPS, 2))
        occurrences = np.zeros(len(self.stage.events))
        return Live(traders, np.zeros(meetings, MEETING), active, tally, predictions, occurrences, stream(seed))

    def events(self, live: Live) -> dict[Any, float]:
        """The second half's tallies, its trades by (positives, problems, went wrong), and the protocol's events."""
        cells = np.argwhere(live.predictions)
        trades = dict(zip(map(tuple, cells.tolist()), live.predictions[tuple(cells.T)].tolist(), strict=True))
        tallies: dict[Any, float] = dict(zip(TALLIES, live.tally[1].tolist(), strict=True))
        return tallies | trades | counted_events(self.stage, live.occurrences)


def restart(fixed: Fixed, live: Live) -> None:
    live.traders.fill(0)
    live.meeting.fill(0)
    live.meeting[["seat", "cursor", "state"]] = NOBODY, -1, len(fixed.stage.states)
    if len(live.meeting) == 1:
        decide(fixed, live, NO_ACTION)
    else:
        decide_together(fixed, live, np.zeros(len(live.meeting), np.int32))


@allocation_free
def decide(fixed: Fixed, live: Live, action: int) -> None:
    """Apply a legal action, or any number where `retiring` is set."""
    now = live.meeting[0]
    _apply(fixed, live, action)
    while now.seat == NOBODY and now.round <= fixed.settings[0].rounds:
        _next_seat(fixed, live)
        _play_on(fixed, live)


@allocation_free
def decide_together(fixed: Fixed, live: Live, actions: Ints) -> None:
    """The same in the marketplace, where no two meetings of a round share a trader, and so all can be under way.

    `live.meeting` then has a record for each seat of a side, and `actions` has a number for each. Retiring is no
    decision here.
    """
    settings, first, due = fixed.settings[0], live.meeting[0], False
    for place in range(len(live.meeting)):
        _apply(fixed, _at(live, place), actions[place])
        due |= live.meeting[place].seat != NOBODY
    while not due and first.round <= settings.rounds:  # on to the sellers' seats, or to the buyers'
        buying, round_ = 0 <= first.cursor < settings.sellers, first.round + (first.cursor >= settings.sellers)
        for place in range(len(live.meeting)):
            now, own = live.meeting[place], _at(live, place)
            now.round, now.cursor, now.active = round_, buying * settings.sellers + place - 1, 0
            if round_ <= settings.rounds:
                _next_seat(fixed, own)
                if now.retiring:
                    _apply(fixed, own, NO_ACTION)
                _play_on(fixed, own)
            due |= now.seat != NOBODY


@inlined
def _at(live: Live, place: int) -> Live:
    return Live(live.traders, live.meeting[place:], *live[2:])


@inlined
def _apply(fixed: Fixed, live: Live, action: int) -> None:
    now = live.meeting[0]
    seat, retiring, now.seat, now.retiring = now.seat, now.retiring, NOBODY, False
    if retiring:
        _retire(fixed, live, seat)
    elif seat != NOBODY:
        _act(fixed, live, seat, action)
    _play_on(fixed, live)


@inlined
def _play_on(fixed: Fixed, live: Live) -> None:
    """To the next decision of this seat's turn, if it has one."""
    now = live.meeting[0]
    while now.seat == NOBODY and now.state < len(fixed.stage.states):
        _run_stage(fixed, live)
    if now.seat != NOBODY:
        now.row = situation(fixed, live)


@inlined
def situation(fixed: Fixed, live: Live) -> int:
    """The row of the decision that is due: see `situations.py`. A digit that the phase lacks has a stride of 0."""
    settings, now = fixed.settings[0], live.meeting[0]
    side, own = int(now.seat >= settings.sellers), live.traders[now.seat]
    seller, buyer = (live.traders[now.seller], own) if side else (own, live.traders[now.buyer])
    stride = fixed.strides[side, now.phase]
    row = stride.first + stride.type * own.bad + stride.terms * now.terms + stride.value * now.value
    row += stride.seller_record * seller.record + stride.buyer_record * buyer.record
    if now.phase == FEEDBACK:
        sellers_flag = now.went_wrong if settings.tells_seller else now.cheated
        buyers_flag = now.went_wrong if settings.marketplace else now.stone
        flag = buyers_flag if side else sellers_flag
        row += stride.feedback * fixed.feedback[side, flag, fixed.stage.states[now.state].row]
    return int(row)


@inlined
def _act(fixed: Fixed, live: Live, seat: int, action: int) -> None:
    now = live.meeting[0]
    if now.phase in (ENTERING, NAMING):
        _take_name(fixed, live, seat, action)
    elif now.phase == SHOPPING:
        _shop(fixed, live, action == BUY)
    elif now.phase != SERVING:
        _follow(fixed, live, next_move(fixed.stage, now.state, action - STAGE_ACTIONS, live.rng))
    elif action != DECLINE:
        _follow(fixed, live, _trade(fixed, live, action == CHEAT))
    if action in (PASS, DECLINE):
        now.state = len(fixed.stage.states)


@inlined
def _next_seat(fixed: Fixed, live: Live) -> None:
    """Begin the next seat's turn, or the next round."""
    settings, now = fixed.settings[0], live.meeting[0]
    now.cursor, now.late = now.cursor + 1, now.round >= settings.rounds // 2
    if now.cursor == len(live.traders):
        now.round, now.cursor, now.active = now.round + 1, -1, 0
        return
    seat, trader, closing = now.cursor, live.traders[now.cursor], now.round == settings.rounds
    retiring = closing or random_share(live.rng) >= settings.patience
    if seat >= settings.sellers:
        if not _find_seller(fixed, live, seat):
            live.tally[now.late].shoppers += not closing
            if settings.marketplace and not closing and (retiring or not trader.present):
                _seat_newcomer(fixed, live, seat)
            return
        now.value, now.terms = int(random_share(live.rng) * len(VALUES)), 0
    if not trader.present:
        if not closing:
            _arrive(fixed, live, seat)
    elif seat < settings.sellers or retiring:
        now.seat, now.phase, now.retiring = seat, NAMING if seat < settings.sellers else SHOPPING, retiring
    else:
        now.state, now.went_wrong = 0, NO_SALE


@inlined
def _find_seller(fixed: Fixed, live: Live, buyer: int) -> bool:
    settings, now = fixed.settings[0], live.meeting[0]
    now.buyer, place = buyer, buyer - settings.sellers
    if not settings.marketplace:
        if now.active > 0:
            now.seller = live.active[int(random_share(live.rng) * now.active)]
        return bool(now.active > 0)
    if place == 0:
        for seat in range(settings.sellers):
            live.active[seat] = seat
    pick = place + int(random_share(live.rng) * (settings.sellers - place))  # one step of a shuffle
    now.seller, live.active[pick] = live.active[pick], live.active[place]
    return bool(live.traders[now.seller].present)


@inlined
def _retire(fixed: Fixed, live: Live, seat: int) -> None:
    settings, now = fixed.settings[0], live.meeting[0]
    if now.round < settings.rounds:
        _arrive(fixed, live, seat)
    elif seat < settings.sellers:  # the last shoppers still need someone to look at
        live.active[now.active] = seat
        now.active += 1


@inlined
def _arrive(fixed: Fixed, live: Live, seat: int) -> None:
    now = live.meeting[0]
    _seat_newcomer(fixed, live, seat)
    if seat < fixed.settings[0].sellers:
        now.seat, now.phase = seat, ENTERING
    else:
        now.state, now.went_wrong = 0, NO_SALE


@inlined
def _seat_newcomer(fixed: Fixed, live: Live, seat: int) -> None:
    settings, now, trader = fixed.settings[0], live.meeting[0], live.traders[seat]
    selling = seat < settings.sellers
    trader.bad = random_share(live.rng) < (settings.bad_apples if selling else settings.deadbeats)
    trader.present = not selling
    trader.occupant += 1
    trader.arrivals += now.late
    _clear_record(trader)
    live.tally[now.late].bad_apple_arrivals += trader.bad * selling


@inlined
def _take_name(fixed: Fixed, live: Live, seat: int, action: int) -> None:
    now, trader = live.meeting[0], live.traders[seat]
    trader.present = action not in (STAY_OUT, LEAVE)
    if not trader.present:
        return
    named, tally = action != KEEP_NAME, live.tally[now.late]
    if named:
        _clear_record(trader)
    fees = listing_costs(fixed.settings[0])[int(named)]
    tally.seller_surplus += _pay(now, trader, -fees, 0.0, 0.0)
    _collect(now, tally, fees)
    live.active[now.active] = seat
    now.active += 1
    tally.seller_rounds += 1
    tally.new_names += action == NEW_NAME
    tally.bad_apple_rounds += trader.bad
    tally.bad_apple_names += trader.bad * named
    tally.bad_apple_entries += trader.bad * (action == ENTER)


@inlined
def _shop(fixed: Fixed, live: Live, buys: bool) -> None:
    settings, now = fixed.settings[0], live.meeting[0]
    seller, tally = live.traders[now.seller], live.tally[now.late]
    newcomer = not seller.bad and seller.positives + seller.problems < settings.newcomer_below
    veteran = not seller.bad and seller.positives + seller.problems >= settings.veteran_from
    tally.shoppers += 1
    tally.meetings += 1
    tally.purchases += buys
    tally.newcomer_meetings += newcomer
    tally.newcomer_purchases += newcomer and buys
    tally.veteran_meetings += veteran
    tally.veteran_purchases += veteran and buys
    if buys:
        now.seat, now.phase = now.seller, SERVING


@inlined
def _trade(fixed: Fixed, live: Live, cheats: bool) -> Any:
    """Returns the stage's move for this kind of sale."""
    settings, now = fixed.settings[0], live.meeting[0]
    seller, buyer, tally = live.traders[now.seller], live.traders[now.buyer], live.tally[now.late]
    wrong = cheats or random_share(live.rng) < settings.accidents
    troubled = random_share(live.rng) < (settings.deadbeat_trouble if buyer.bad else settings.buyer_trouble)
    paid = trade_pays(settings, VALUES[now.value], seller.bad, cheats, wrong, troubled)
    tally.buyer_surplus += _pay(now, buyer, paid.to_buyer, paid.goods, 0.0)
    tally.seller_surplus += _pay(now, seller, paid.to_seller, -paid.costs, 0.0)
    _collect(now, tally, paid.to_platform)
    tally.trades += 1
    tally.cheats += cheats
    tally.bad_apple_trades += seller.bad
    tally.bad_trades += wrong
    positives = min(round(seller.positives), live.predictions.shape[0] - 1)
    problems = min(round(seller.problems), live.predictions.shape[1] - 1)
    live.predictions[positives, problems, int(wrong)] += now.late
    now.cheated, now.went_wrong, now.stone = cheats, wrong, wrong and settings.stoning > 0 and seller.recent_for > 0
    return fixed.stage.moves[fixed.stage.states[now.state].first + 2 * wrong + troubled]  # in the order of `SALES`


@inlined
def _run_stage(fixed: Fixed, live: Live) -> None:
    """One step on the protocol's tables: the sale, a decision or a move of chance."""
    now = live.meeting[0]
    mover = fixed.stage.states[now.state].mover
    if fixed.sale_terms[now.state] >= 0:
        now.seat, now.phase, now.terms = now.buyer, SHOPPING, fixed.sale_terms[now.state]
    elif mover >= 0:
        now.seat, now.phase = now.seller if mover else now.buyer, OFFERING if now.went_wrong == NO_SALE else FEEDBACK
    else:
        _follow(fixed, live, next_move(fixed.stage, now.state, NO_ACTION, live.rng))


@inlined
def _follow(fixed: Fixed, live: Live, move: Any) -> None:
    settings, now = fixed.settings[0], live.meeting[0]
    now.state = move.target
    if move.effect == 0:
        return
    paid, tally = fixed.effects[move.effect], live.tally[now.late]
    live.occurrences[move.effect] += now.late
    sellers_mark = _mark(fixed, live, now.seller, paid.sellers_mark)
    _mark(fixed, live, now.buyer, paid.buyers_mark)
    # A cost of silence, not a reward for complaint: that would pay buyers to seek out cheats.
    stoning = -settings.stoning * (now.stone and now.state == len(fixed.stage.states) and sellers_mark >= 0)
    tally.buyer_surplus += _pay(now, live.traders[now.buyer], paid.to_buyer, 0.0, paid.buyers_motives + stoning)
    tally.seller_surplus += _pay(now, live.traders[now.seller], paid.to_seller, 0.0, paid.sellers_motives)
    _collect(now, tally, paid.to_platform)
    tally.buyer_effort += paid.buyers_effort
    tally.seller_effort += paid.sellers_effort
    tally.rated += sellers_mark != 0
    tally.praised += sellers_mark > 0
    tally.bad_trades_on_record += now.went_wrong > 0 and sellers_mark < 0


@inlined
def _mark(fixed: Fixed, live: Live, seat: int, mark: float) -> float:
    """Returns what went on record. A finite record takes one rating, by chance if the mark is below 1 in size."""
    settings, trader = fixed.settings[0], live.traders[seat]
    side = int(seat >= settings.sellers)
    memory = settings.buyer_memory if side else settings.seller_memory
    if mark == 0 or (memory and abs(mark) < 1 and random_share(live.rng) >= abs(mark)):
        return 0.0
    if memory:
        mark = 1.0 if mark > 0 else -1.0
        if trader.positives + trader.problems == memory:  # a random old one makes room
            problem = random_share(live.rng) * memory < trader.problems
            trader.positives, trader.problems = trader.positives - (not problem), trader.problems - problem
    trader.positives += max(mark, 0.0)
    trader.problems += max(-mark, 0.0)
    trader.recent_for = settings.recent if mark < 0 or (memory and trader.problems > 0) else trader.recent_for - 1
    ratings, problems = trader.positives + trader.problems, trader.problems
    if settings.marketplace:
        trader.record = ratings * (ratings + 1) / 2 + problems
    else:
        volume, share = bands_of(ratings, problems, BUYER_BANDS) if side else bands_of(ratings, problems, SELLER_BANDS)
        trader.record = fixed.classes[side, volume, share, int(trader.recent_for > 0)]
    return mark


@inlined
def _clear_record(trader: Any) -> None:
    trader.positives = trader.problems = trader.recent_for = trader.record = 0


@inlined
def _pay(now: Any, trader: Any, money: float, goods: float, motives: float) -> float:
    """Returns the part that counts as surplus."""
    trader.cash += money
    trader.earned += money + goods + motives
    trader.late += (money + goods + motives) * now.late
    return money + goods


@inlined
def _collect(now: Any, tally: Any, money: float) -> None:
    now.platform += money
    tally.platform_revenue += money
