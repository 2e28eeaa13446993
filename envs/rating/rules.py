"""The rating game: eBay's protocol, played by traders with our motives."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from feedback_games.envs.core.fields import Strategy, View
from feedback_games.envs.core.rules import BUYER, CHANCE, END, NOTHING, SELLER, Behaviour, Rules, Step
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Words
from feedback_games.envs.rating import motives, statistics, strategies, tactics, words
from feedback_games.envs.rating.attention import CHANCE_STAGES, Attention
from feedback_games.envs.rating.market_stage import RatingStage
from feedback_games.envs.rating.motives import Traits
from feedback_games.envs.rating.named_motives import motive_set
from feedback_games.envs.rating.protocol import RatingProtocol, Window, remembered
from feedback_games.envs.rating.trade import RatingParameters, Trade


class RatingGame(Rules[Trade | None]):
    """A buyer and a seller decide whether, when and how to rate each other.

    Args:
        parameters: The protocol's settings and the traders' motives, as `RatingParameters` declares them. Motives that
            are left out come from the set that `motives` names.
    """

    Parameters = RatingParameters
    params: RatingParameters
    market_stage = RatingStage
    withdrawal_ignores_traits = True  # but for satisfaction, so the marketplace may forget them by then
    signature = ("complaint_stands", "buyer_rates", "seller_rates", "buyer_positive", "seller_positive")
    pictured = ("stage", "satisfied", "partner_rating")
    headline = (
        "buyer_rates",
        "seller_rates",
        "buyer_first",
        "seller_first",
        "buyer_positive",
        "seller_positive",
        "complaint_stands",
        "false_positives",
        "retaliation",
        "reciprocation",
        "rating_correlation",
        "informativeness",
    )

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        chosen = motive_set({**self.default_parameters, **parameters}.get("motives", "default"))
        self.warnings = chosen.warnings
        self.fitted_noise = chosen.noise
        self.protocol = RatingProtocol(self.params)
        self.attention = Attention(self.params, self.protocol)
        self.actions = self.protocol.actions
        self.fields = (*motives.TRAIT_FIELDS, *self.protocol.fields)
        self.statistics = statistics.STATISTICS | (statistics.STAR_STATISTICS if self.params.stars else {})

    def start(self) -> None:
        return None

    def mover(self, state: Trade | None) -> str:
        if state is None or state.window.stage in CHANCE_STAGES:
            return CHANCE
        return END if state.window.stage == "done" else self.agents[state.window.side]

    def legal(self, state: Trade | None) -> Sequence[str]:
        return self.protocol.legal(state.window) if state else ()

    def chances(self, state: Trade | None) -> Mapping[Any, float]:
        if state:
            return self.attention.chances(state.window, state.traits)
        return {
            trade: joint * of_record * chance
            for satisfied, joint in motives.satisfaction_chances(self.params).items()
            for record, of_record in self.protocol.records().items()
            for trade, chance in self.deal(satisfied, record).items()
        }

    def deal(self, satisfied: tuple[bool, bool], record: str) -> dict[Trade, float]:
        """The opening states with their chances, given who is satisfied and the seller's record.

        Args:
            satisfied: Whether the trade went well for the buyer, and for the seller.
            record: How the seller is known to rate: "ordinary", "automatic" or "imitator".
        """
        params, window = self.params, self.attention.open(record)
        buyers, sellers = (motives.trait_chances(params, s, satisfied[s], params.stars) for s in (BUYER, SELLER))
        return {Trade((buyer, seller), window): p * q for buyer, p in buyers.items() for seller, q in sellers.items()}

    def step(self, state: Trade | None, move: Any) -> Step:
        if state is None:
            return Step(move)
        trade = Trade(state.traits, self.attention.play(state.window, move))
        if trade.window.stage != "done":
            return Step(trade)
        # Everything is paid at the end: an earlier reward would give away a hidden rating.
        rewards = {self.agents[BUYER]: self.payoff(trade, BUYER), self.agents[SELLER]: self.payoff(trade, SELLER)}
        return Step(trade, rewards, {statistics.outcome(trade.window, trade.traits): 1})

    def payoff(self, trade: Trade, side: int) -> dict[str, float]:
        """What a finished trade's feedback gives one side, by reason.

        Args:
            trade: The final state, whose window is at the stage "done".
            side: Whose payoff to give: `BUYER` or `SELLER`.
        """
        return dict(_payoff(self.protocol, trade.window, side, trade.traits[side]))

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
        return statistics.behaviour(events, self.params.periods, self.params.stars, self.params.reveal == "blind")

    def summary(self, found: Behaviour) -> dict[str, str]:
        return statistics.summary(found)

    def in_words(self, role: str) -> Words:
        return words.in_words(self.params, role)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        return strategies.named(self.params.periods)

    def named_tactics(self) -> dict[str, Tactic]:
        return tactics.named(self.protocol)

    def size(self) -> int:
        params = self.params
        deals = sum(chance > 0 for chance in self.chances(None).values())
        choices = len(self.protocol.signs) * params.periods + 2  # when and how one trader rates
        endings = choices * (choices if params.seller_rates else 2) * (6 if params.stars else 1)
        return deals * endings * (5 if params.withdrawal else 2) * (1 if self.attention.is_full else 2)


@remembered
def _payoff(protocol: RatingProtocol, window: Window, side: int, traits: Traits) -> dict[str, float]:
    params = cast(RatingParameters, protocol.params)
    return motives.reputation_terms(params, window, side) | motives.rating_terms(params, protocol, window, side, traits)
