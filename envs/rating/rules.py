"""The rating game: eBay's protocol, played by traders with our motives."""

from collections.abc import Mapping, Sequence
from typing import Any

from feedback_games.envs.core.fields import Strategy, View, bound
from feedback_games.envs.core.rules import BUYER, CHANCE, END, NOTHING, SELLER, Behaviour, Rules, Step
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words
from feedback_games.envs.rating import motives, paper, statistics, words
from feedback_games.envs.rating.family import MotiveFamily
from feedback_games.envs.rating.market_stage import RatingStage
from feedback_games.envs.rating.motives import ABSENT, ATTENDS, IGNORED, NOTICED, Trade, Traits
from feedback_games.envs.rating.named_motives import RatingParameters, motive_set
from feedback_games.envs.rating.priors import Prior
from feedback_games.envs.rating.protocol import POSITIVE, Rating, RatingProtocol, Window, remembered


class RatingGame(Rules[Trade | None]):
    """A buyer and a seller decide whether, when and how to rate each other.

    Args:
        parameters: The protocol's settings and the traders' motives, as `RatingParameters` declares them. Motives that
            are left out come from the set that `motives` names.
    """

    Parameters = RatingParameters
    params: RatingParameters
    market_stage = RatingStage
    parameter_family = MotiveFamily(Prior({}))
    withdrawal_ignores_traits = True  # but for satisfaction, so the marketplace may forget them by then
    signature = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive", "seller_positive")
    pictured = ("stage", "satisfied", "partner_rating")
    headline = (
        *("buyer_rates", "seller_rates", "buyer_first", "seller_first", "buyer_positive", "seller_positive"),
        *("complaint_stands", "false_positives", "retaliation", "reciprocation"),
        *("rating_correlation", "informativeness"),
    )

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        chosen = motive_set({**self.default_parameters, **parameters}.get("motives", "default"))
        self.warnings, self.fitted_noise = chosen.warnings, chosen.noise
        self.protocol = RatingProtocol(self.params)
        self.actions, self.statistics = self.protocol.actions, statistics.meanings(self.params)
        self.fields = (*motives.TRAIT_FIELDS, *self.protocol.fields)
        self._always_attend = self.params.buyer_attention == self.params.seller_attention == 1

    def start(self) -> None:
        return None

    def mover(self, state: Trade | None) -> str:
        if state is None or state.window.stage in ("opening", "attending", "closing"):
            return CHANCE
        return END if state.window.stage == "done" else self.agents[state.window.side]

    def legal(self, state: Trade | None) -> Sequence[str]:
        return self.protocol.legal(state.window) if state else ()

    def chances(self, state: Trade | None) -> Mapping[Any, float]:
        params = self.params
        if state is None:
            return {
                trade: joint * of_record * chance
                for satisfied, joint in motives.satisfaction_chances(params).items()
                for record, of_record in self.protocol.records().items()
                for trade, chance in self.deal(satisfied, record).items()
            }
        if state.window.stage == "opening":
            return {IGNORED: params.ignored, NOTICED: 1 - params.ignored}
        if state.window.stage == "attending":
            attends = motives.attention(params, motives.occasion(self.protocol, state.window, state.traits))
            return {ATTENDS: attends, ABSENT: 1 - attends}
        return {"closes": params.closing, "stays_open": 1 - params.closing}

    def deal(self, satisfied: tuple[bool, bool], record: str) -> dict[Trade, float]:
        """The opening states with their chances, given who is satisfied and the seller's record.

        Args:
            satisfied: Whether the trade went well for the buyer, and for the seller.
            record: How the seller is known to rate: "ordinary", "automatic" or "imitator".
        """
        params, on_payment = self.params, Rating(POSITIVE, 0) if record == "automatic" else None
        stage = "opening" if params.ignored and not params.mandatory else "rating"
        window = self._before_turn(Window(record, stage, ratings=(None, on_payment)))
        buyers, sellers = (motives.trait_chances(params, s, satisfied[s], params.stars) for s in (BUYER, SELLER))
        return {Trade((buyer, seller), window): p * q for buyer, p in buyers.items() for seller, q in sellers.items()}

    def step(self, state: Trade | None, move: Any) -> Step:
        if state is None:
            return Step(move)
        trade = Trade(state.traits, self._window_after(state.window, move))
        if trade.window.stage != "done":
            return Step(trade)
        # Everything is paid at the end: an earlier reward would give away a hidden rating.
        rewards = {self.agents[BUYER]: self.payoff(trade, BUYER), self.agents[SELLER]: self.payoff(trade, SELLER)}
        buyer, seller = trade.traits
        outcome = statistics.outcome(trade.window, buyer.satisfied and not buyer.lenient, seller.satisfied)
        return Step(trade, rewards, {outcome: 1})

    def _window_after(self, window: Window, move: str) -> Window:
        """The protocol's moves, with chance's in between. A trader who doesn't attend has no decision, and so waits."""
        if window.stage not in ("opening", "attending"):
            return self._before_turn(self.protocol.play(window, move))
        turn = window._replace(stage="done" if move == IGNORED else "rating")
        if move == ABSENT:
            return self._window_after(turn, "wait")
        return self._before_turn(turn) if move == NOTICED else turn

    def _before_turn(self, window: Window) -> Window:
        return window if self._always_attend or window.stage != "rating" else window._replace(stage="attending")

    def payoff(self, trade: Trade, side: int) -> dict[str, float]:
        """What a finished trade's feedback gives one side, by reason.

        Args:
            trade: The final state, whose window is at the stage "done".
            side: Whose payoff to give: `BUYER` or `SELLER`.
        """
        return dict(self._usual_payoff(trade.window, side, trade.traits[side]))

    @remembered
    def _usual_payoff(self, window: Window, side: int, traits: Traits) -> dict[str, float]:
        received = motives.reputation_terms(self.params, window, side)
        return received | motives.rating_terms(self.params, self.protocol, window, side, traits)

    def view(self, state: Trade | None, agent: str) -> View:
        if state is None:
            return {}
        side = self.agents.index(agent)
        traits = zip(motives.SEEN_TRAITS, state.traits[side], strict=False)
        return {**dict(traits), **self.protocol.view(state.window, side)}

    def unseen(self, state: Trade | None, agent: str) -> View:
        """What a variant hides of a trader's own position. What she has heard of her partner is up to its view."""
        if type(self).view is RatingGame.view:
            return NOTHING
        usual, shown = RatingGame.view(self, state, agent), self.view(state, agent)
        own = (name for name in usual if not name.startswith("partner_"))
        return {name: usual[name] for name in own if shown.get(name) is None and usual[name] is not None}

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        return statistics.behaviour(events, self.params)

    def summary(self, found: Behaviour) -> dict[str, str]:
        return statistics.summary(found)

    def in_words(self, role: str) -> Words:
        return words.in_words(self.params, role)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        sniper = bound(paper.sniper, self.params.periods)
        ways = (paper.truthful, paper.courteous, paper.silent, paper.imitator, sniper, paper.always_negative)
        return {way.__name__: way for way in ways}

    def named_tactics(self) -> dict[str, Tactic]:
        return paper.tactics(self.protocol)

    def size(self) -> int:
        params = self.params
        deals = sum(chance > 0 for chance in self.chances(None).values())
        choices = len(self.protocol.signs) * params.periods + 2  # when and how one trader rates
        endings = choices * (choices if params.seller_rates else 2) * (6 if params.stars else 1)
        return deals * endings * (5 if params.withdrawal else 2) * (1 if self._always_attend else 2)
