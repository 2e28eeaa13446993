"""The market's rules, as a compiled state machine. The AEC environment and the batched path both drive it.

A round visits every seller's seat and then every buyer's. `restart` and `decide` each run on to the next
decision, and leave it in the meeting's `seat`, `phase` and `row`. The seat is -1 when the episode is over.

A trader who is about to retire is first shown the decision that he would have had, with `retiring` set, so
that a learner can bootstrap from it. One more round, in which everyone retires, closes the episode.

With `settings.marketplace`, records are finite. Seats are then paired off at random, and meet once a round.
"""

from typing import Any

from feedback_games.envs.batch.compiled import allocation_free, random_share
from feedback_games.envs.batch.sampling import ACTION, EFFECT, FIRST, MOVER, ROW, TARGET, draw_move
from feedback_games.envs.market.constants import (
    ACTIONS,
    BUYER_RECORD_DIGIT,
    ENTERING,
    FEEDBACK,
    FEEDBACK_DIGIT,
    NAMING,
    OFFERING,
    SELLER_RECORD_DIGIT,
    SERVING,
    SHOPPING,
    TERMS_DIGIT,
    TYPE_DIGIT,
    VALUE_DIGIT,
)
from feedback_games.envs.market.state import Fixed, Live

ENTER, STAY_OUT, KEEP_NAME, NEW_NAME, LEAVE, BUY, PASS, DELIVER, CHEAT, DECLINE = range(len(ACTIONS))
STAGE_ACTIONS = len(ACTIONS)  # where the protocol's actions begin
SPOTLESS = 2**40


@allocation_free
def restart(fixed: Fixed, live: Live) -> None:
    now = live.meeting[0]
    for seat in range(len(live.traders)):
        trader = live.traders[seat]
        trader.present = trader.occupant = trader.arrivals = 0
        trader.earned = trader.cash = trader.late = 0.0
        _clear_record(trader)
    now.round, now.cursor, now.active, now.platform = 0, -1, 0, 0.0
    _next_seat(fixed, live)


@allocation_free
def decide(fixed: Fixed, live: Live, action: int) -> None:
    """Apply a legal action, or any number where `retiring` is set."""
    now = live.meeting[0]
    if now.retiring:
        due = _retire(fixed, live)
    elif now.phase in (ENTERING, NAMING):
        due = _take_name(fixed, live, action)
    elif now.phase == SHOPPING:
        due = _shop(fixed, live, action)
    elif now.phase == SERVING:
        due = action != DECLINE and _trade(fixed, live, action == CHEAT)
    else:
        move = fixed.states[now.state, FIRST]
        while fixed.moves[move, ACTION] != action - STAGE_ACTIONS:
            move += 1
        _follow(fixed, live, move)
        due = _run_stage(fixed, live)
    if not due:
        _next_seat(fixed, live)


@allocation_free
def record_class(fixed: Fixed, live: Live, seat: int) -> int:
    """The number of a trader's record, as others see it."""
    settings, trader = fixed.settings[0], live.traders[seat]
    side, ratings = int(seat >= settings.sellers), trader.positives + trader.problems
    if settings.marketplace:
        return int(ratings * (ratings + 1) / 2 + trader.problems)
    percentage = 100 * trader.problems / ratings if ratings > 0 else 0.0
    volume = share = 0
    for band in range(fixed.bands.shape[2]):
        volume += ratings >= fixed.bands[side, 0, band]
        share += percentage > fixed.bands[side, 1, band]
    return int(fixed.classes[side, volume, share, int(trader.clean < settings.recent)])


@allocation_free
def situation(fixed: Fixed, live: Live, seat: int, phase: int) -> int:
    """A decision's row: see `situations.py`. A digit that the phase lacks has a stride of 0."""
    settings, now = fixed.settings[0], live.meeting[0]
    selling = seat < settings.sellers
    side, strides = int(not selling), fixed.strides
    row = fixed.starts[side, phase] + strides[side, phase, TYPE_DIGIT] * live.traders[seat].bad
    row += strides[side, phase, TERMS_DIGIT] * now.terms + strides[side, phase, VALUE_DIGIT] * now.value
    seller_stride, buyer_stride = strides[side, phase, SELLER_RECORD_DIGIT], strides[side, phase, BUYER_RECORD_DIGIT]
    if seller_stride > 0:
        row += seller_stride * record_class(fixed, live, seat if selling else now.seller)
    if buyer_stride > 0:
        row += buyer_stride * record_class(fixed, live, now.buyer if selling else seat)
    if phase == FEEDBACK:
        flag = now.went_wrong if selling or settings.marketplace else now.stone
        if selling and not settings.tells_seller:
            flag = now.cheated
        row += strides[side, phase, FEEDBACK_DIGIT] * fixed.feedback[side, flag, fixed.states[now.state, ROW]]
    return int(row)


@allocation_free
def _ask(fixed: Fixed, live: Live, seat: int, phase: int, retiring: bool) -> bool:
    now = live.meeting[0]
    now.seat, now.phase, now.row, now.retiring = seat, phase, situation(fixed, live, seat, phase), retiring
    return True


@allocation_free
def _next_seat(fixed: Fixed, live: Live) -> None:
    settings, now = fixed.settings[0], live.meeting[0]
    while now.round <= settings.rounds:
        now.cursor += 1
        if now.cursor == len(live.traders):
            now.round, now.cursor, now.active = now.round + 1, -1, 0
        elif _visit(fixed, live, now.cursor):
            return
    now.seat, now.retiring = -1, False


@allocation_free
def _visit(fixed: Fixed, live: Live, seat: int) -> bool:
    """Begin a seat's turn. Returns whether a decision is due."""
    settings, now, trader = fixed.settings[0], live.meeting[0], live.traders[seat]
    closing = now.round == settings.rounds
    retiring = closing or random_share(live.rng) >= settings.patience
    if seat < settings.sellers:
        if trader.present:
            return _ask(fixed, live, seat, NAMING, retiring)
        return not closing and _arrive(fixed, live, seat)
    if not _find_seller(fixed, live, seat):
        _tally(fixed, live).shoppers += not closing
        if settings.marketplace and not closing and (retiring or not trader.present):
            _seat_newcomer(fixed, live, seat)
        return False
    now.value, now.terms = int(random_share(live.rng) * len(fixed.trades)), 0
    if not trader.present:
        return not closing and _arrive(fixed, live, seat)
    return _ask(fixed, live, seat, SHOPPING, True) if retiring else _meet(fixed, live)


@allocation_free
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


@allocation_free
def _retire(fixed: Fixed, live: Live) -> bool:
    settings, now = fixed.settings[0], live.meeting[0]
    if now.round < settings.rounds:
        return _arrive(fixed, live, now.seat)
    if now.seat < settings.sellers:  # the last shoppers still need someone to look at
        live.active[now.active] = now.seat
        now.active += 1
    return False


@allocation_free
def _arrive(fixed: Fixed, live: Live, seat: int) -> bool:
    _seat_newcomer(fixed, live, seat)
    return _ask(fixed, live, seat, ENTERING, False) if seat < fixed.settings[0].sellers else _meet(fixed, live)


@allocation_free
def _seat_newcomer(fixed: Fixed, live: Live, seat: int) -> None:
    settings, trader = fixed.settings[0], live.traders[seat]
    selling = seat < settings.sellers
    trader.bad = random_share(live.rng) < (settings.bad_apples if selling else settings.deadbeats)
    trader.present = not selling
    trader.occupant += 1
    trader.arrivals += _late(fixed, live)
    _clear_record(trader)
    _tally(fixed, live).bad_apple_arrivals += trader.bad * selling


@allocation_free
def _take_name(fixed: Fixed, live: Live, action: int) -> bool:
    now, tally = live.meeting[0], _tally(fixed, live)
    trader = live.traders[now.seat]
    trader.present = action not in (STAY_OUT, LEAVE)
    if not trader.present:
        return False
    named = action != KEEP_NAME
    if named:
        _clear_record(trader)
    fees = fixed.listing[int(named)]
    _pay(fixed, live, now.seat, -fees, 0.0, 0.0)
    _collect(fixed, live, fees)
    live.active[now.active] = now.seat
    now.active += 1
    tally.seller_rounds += 1
    tally.new_names += action == NEW_NAME
    tally.bad_apple_rounds += trader.bad
    tally.bad_apple_names += trader.bad * named
    tally.bad_apple_entries += trader.bad * (action == ENTER)
    return False


@allocation_free
def _meet(fixed: Fixed, live: Live) -> bool:
    live.meeting[0].state = 0
    live.meeting[0].went_wrong = -1  # no sale yet
    return _run_stage(fixed, live)


@allocation_free
def _shop(fixed: Fixed, live: Live, action: int) -> bool:
    now, tally, buys = live.meeting[0], _tally(fixed, live), action == BUY
    seller = live.traders[now.seller]
    ratings = seller.positives + seller.problems
    newcomer = not seller.bad and ratings < fixed.settings[0].newcomer_below
    veteran = not seller.bad and ratings >= fixed.settings[0].veteran_from
    tally.shoppers += 1
    tally.meetings += 1
    tally.purchases += buys
    tally.newcomer_meetings += newcomer
    tally.newcomer_purchases += newcomer and buys
    tally.veteran_meetings += veteran
    tally.veteran_purchases += veteran and buys
    return buys and _ask(fixed, live, now.seller, SERVING, False)


@allocation_free
def _trade(fixed: Fixed, live: Live, cheats: bool) -> bool:
    settings, now, tally = fixed.settings[0], live.meeting[0], _tally(fixed, live)
    seller = live.traders[now.seller]
    wrong = cheats or random_share(live.rng) < settings.accidents
    chance = settings.deadbeat_trouble if live.traders[now.buyer].bad else settings.buyer_trouble
    troubled = random_share(live.rng) < chance
    to_buyer, goods, to_seller, costs, to_platform = fixed.trades[
        now.value, seller.bad, int(cheats), int(wrong), int(troubled)
    ]
    _pay(fixed, live, now.buyer, to_buyer, goods, 0.0)
    _pay(fixed, live, now.seller, to_seller, -costs, 0.0)
    _collect(fixed, live, to_platform)
    tally.trades += 1
    tally.cheats += cheats
    tally.bad_apple_trades += seller.bad
    tally.bad_trades += wrong
    positives = min(round(seller.positives), live.predictions.shape[0] - 1)
    problems = min(round(seller.problems), live.predictions.shape[1] - 1)
    live.predictions[positives, problems, int(wrong)] += _late(fixed, live)
    now.cheated = cheats
    now.went_wrong, now.stone = wrong, wrong and settings.stoning > 0 and seller.clean < settings.recent
    _follow(fixed, live, fixed.states[now.state, FIRST] + 2 * wrong + troubled)  # the order of `stages.SALES`
    return _run_stage(fixed, live)


@allocation_free
def _run_stage(fixed: Fixed, live: Live) -> bool:
    """Walk the protocol's tables to a decision, to the sale, or to their end."""
    now = live.meeting[0]
    while now.state < len(fixed.states):
        mover = fixed.states[now.state, MOVER]
        if fixed.sale_terms[now.state] >= 0:
            now.terms = fixed.sale_terms[now.state]
            return _ask(fixed, live, now.buyer, SHOPPING, False)
        if mover >= 0:
            return _ask(
                fixed, live, now.seller if mover else now.buyer, OFFERING if now.went_wrong < 0 else FEEDBACK, False
            )
        _follow(fixed, live, draw_move(fixed.states, fixed.aliases, now.state, live.rng))
    return False


@allocation_free
def _follow(fixed: Fixed, live: Live, move: int) -> None:
    now, tally, effect = live.meeting[0], _tally(fixed, live), fixed.moves[move, EFFECT]
    now.state = fixed.moves[move, TARGET]
    if effect == 0:
        return
    live.occurrences[effect] += _late(fixed, live)
    buyer_motives, seller_motives, buyers_effort, sellers_effort = fixed.effects[effect, :4]
    sellers_mark, buyers_mark, to_seller, to_buyer, to_platform = fixed.effects[effect, 4:]
    sellers_mark = _mark(live, now.seller, sellers_mark, fixed.settings[0].seller_memory)
    _mark(live, now.buyer, buyers_mark, fixed.settings[0].buyer_memory)
    # A cost of silence, not a reward for complaint: that would pay buyers to seek out cheats.
    stoning = -fixed.settings[0].stoning * (now.stone and now.state == len(fixed.states) and sellers_mark >= 0)
    _pay(fixed, live, now.buyer, to_buyer, 0.0, buyer_motives + stoning)
    _pay(fixed, live, now.seller, to_seller, 0.0, seller_motives)
    _collect(fixed, live, to_platform)
    tally.buyer_effort += buyers_effort
    tally.seller_effort += sellers_effort
    tally.rated += sellers_mark != 0
    tally.praised += sellers_mark > 0
    tally.bad_trades_on_record += now.went_wrong > 0 and sellers_mark < 0


@allocation_free
def _mark(live: Live, seat: int, mark: float, memory: int) -> float:
    """Returns what went on record. A finite record takes one rating, by chance if the mark is below 1 in size."""
    trader = live.traders[seat]
    if memory and mark != 0:
        mark = (1.0 if mark > 0 else -1.0) if abs(mark) >= 1 or random_share(live.rng) < abs(mark) else 0.0
        if mark != 0 and trader.positives + trader.problems == memory:  # a random old one makes room
            problem = random_share(live.rng) * memory < trader.problems
            trader.positives, trader.problems = trader.positives - (not problem), trader.problems - problem
    trader.positives += max(mark, 0.0)
    trader.problems += max(-mark, 0.0)
    trader.clean = 0 if mark < 0 or (memory and trader.problems > 0) else trader.clean + (mark > 0)
    return mark


@allocation_free
def _clear_record(trader: Any) -> None:
    trader.positives, trader.problems, trader.clean = 0.0, 0.0, SPOTLESS


@allocation_free
def _pay(fixed: Fixed, live: Live, seat: int, money: float, goods: float, motives: float) -> None:
    trader, tally = live.traders[seat], _tally(fixed, live)
    trader.cash += money
    trader.earned += money + goods + motives
    trader.late += (money + goods + motives) * _late(fixed, live)
    if seat < fixed.settings[0].sellers:
        tally.seller_surplus += money + goods
    else:
        tally.buyer_surplus += money + goods


@allocation_free
def _collect(fixed: Fixed, live: Live, money: float) -> None:
    live.meeting[0].platform += money
    _tally(fixed, live).platform_revenue += money


@allocation_free
def _late(fixed: Fixed, live: Live) -> int:
    return int(live.meeting[0].round >= fixed.settings[0].rounds // 2)


@allocation_free
def _tally(fixed: Fixed, live: Live) -> Any:
    return live.tally[_late(fixed, live)]
