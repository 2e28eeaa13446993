"""Expectation submission (Yang, Zhu and Zhang): state the grade that you expect, and lose if you get less."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from feedback_games.envs.core.fields import Category, Field, Strategy, View, bound, flag
from feedback_games.envs.core.market_stage import Stage, Verdict, rewards_without
from feedback_games.envs.core.rules import BUYER, CHANCE, END, SELLER, Behaviour, Rules, Step, percent, ratio
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share
from feedback_games.envs.expectation import paper
from feedback_games.envs.expectation.paper import EXPECT, GRADE, GRADES, SERVICE_CHANCES, ExpectationParameters, score

# The protocol itself: who does what, in order.
PROCESSES = {
    "expectation": (("expecting", BUYER), ("grading", SELLER), ("expecting", SELLER), ("grading", BUYER)),
    "open": (("grading", BUYER), ("grading", SELLER)),
}
SCORE = "reputation score"
TASTES = ("graded away from the truth", "compassion", "effort saved", "revenge")
PROCESSES_IN_WORDS = {
    "expectation": "First the buyer states the grade that she expects. The seller sees that, grades her, and states "
    "the grade that he expects. She sees his expectation but not his grade, and grades him.",
    "open": "First the buyer grades the seller. He sees that, and then grades her.",
}
PHRASES: Phrases = {
    "stage": "",
    "own_service": "Your own service deserves the grade {}.",
    "own_expectation": "You asked for {}.",
    "kind": either("You are kind.", "You aren't kind."),
    "perceived": "The other's service seems to deserve {}.",
    "partner_expectation": "The other asks for {}.",
    "grade_given": "You gave {}.",
    "grade_received": "You received {}.",
    "partner_history": {
        "kind": "The other's history shows that they are kind.",
        "ticklish": "The other's history shows that they aren't kind.",
        "unclear": "The other's history doesn't show whether they are kind.",
    },
}
ACTIONS = {action: f"ask for the grade {grade}" for action, grade in EXPECT.items()}
ACTIONS |= {action: f"give the grade {grade}" for action, grade in GRADE.items()}


class Trader(NamedTuple):
    service: int | None = None
    expected: int | None = None
    received: int | None = None
    history: str | None = None  # as an evaluator, once the partner has looked at it


class Exchange(NamedTuple):
    """Each private fact is drawn when it is first needed, and an evaluator's are dropped once he is done."""

    turn: int = 0
    traders: tuple[Trader, Trader] = (Trader(), Trader())
    evaluator: int | None = None  # whose `kind` and `perceived` these are
    kind: bool | None = None
    perceived: int | None = None


class ExpectationStage(Stage):
    """In a market, a trade that went well deserves "good", and one that went wrong "bad". The score is the mark."""

    def in_words(self, role: str) -> Words:
        told: Words = self.game.in_words(role, with_score=False)
        mark = "The sign of the seller's score is his mark. A score between -1 and 1 counts only with that chance."
        return told._replace(rules=[*told.rules, mark], payoffs=told.payoffs if role == "buyer" else ())

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        return {"truthful": paper.ticklish, **self.game.named_strategies(role)}

    def deal(self, terms: str, satisfied: tuple[bool, bool]) -> dict[Any, float]:
        buyer, seller = (Trader(service=1 if satisfied[1 - side] else -1) for side in (BUYER, SELLER))
        return {Exchange(traders=(buyer, seller)): 1.0}

    def motives(self, step: Step) -> dict[str, float]:
        kept, seller = rewards_without(step, [SCORE]), self.agents[SELLER]
        tasteless = {seller: rewards_without(step, [SCORE, *TASTES]).get(seller, 0.0)}
        return kept | tasteless if self.in_career else kept

    def efforts(self, step: Step) -> dict[str, float]:
        """Grading takes `effort_saved`, unless the evaluator saves it. In `career` the seller feels neither."""
        graders = self.agents[: 1 if self.in_career else 2]
        rewards: Mapping[str, Any] = step.rewards
        saved = {agent: rewards[agent].get("effort saved") for agent in graders if agent in rewards}
        return {agent: self.game.params.effort_saved - amount for agent, amount in saved.items() if amount is not None}

    def may_pay_buyers(self) -> bool:
        return type(self).verdict is not ExpectationStage.verdict

    def verdict(self, step: Step) -> Verdict:
        buyer, seller = (score(trader.received, trader.expected) for trader in step.state.traders)
        return Verdict(seller, buyer)


class Expectation(Rules[Exchange]):
    Parameters = ExpectationParameters
    params: ExpectationParameters
    market_stage = ExpectationStage
    actions = tuple(ACTIONS)
    fields: Sequence[Field] = (
        Category("stage", ("expecting", "grading"), "What is being decided."),
        Category("own_service", GRADES, "The grade that this trader's own service deserves."),
        Category("own_expectation", GRADES, "The grade that she has asked for."),
        flag("kind", "Her type as an evaluator, from when she grades."),
        Category("perceived", GRADES, "How she perceives the partner's service, from when she grades."),
        Category("partner_expectation", GRADES, "The grade that the partner has asked for."),
        Category("grade_given", GRADES, "The grade that she has given."),
        Category("grade_received", GRADES, "Her own grade: seen at the end, or at once in the old process."),
    )
    signature = ("overstates", "inflation")
    statistics: Mapping[str, str] = {
        "overstates": "Share of expectations above the trader's own service, where there is room above.",
        "truthful": "Share of those expectations that equal it.",
        "understates": "Share of those expectations below it.",
        "granted": "Chance that an evaluator grants one grade more than he perceived, when asked.",
        "inflation": "Mean of the grade given less the grade perceived.",
        "buyer_inflation": "The same, for the buyer's grade.",
        "honest_grades": "Share of grades that equal what was perceived.",
        "revenge": "Old process: chance that a seller who was graded below his due takes revenge.",
    }

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.turns = PROCESSES[self.params.process]
        if self.params.history:
            told = Category("partner_history", tuple(self.params.histories), "What the partner's history tells.")
            self.fields = (*self.fields, told)

    def start(self) -> Exchange:
        return Exchange()

    def mover(self, state: Exchange) -> str:
        if state.turn == len(self.turns):
            return END
        return CHANCE if self.chances(state) else self.agents[self.turns[state.turn][1]]

    def legal(self, state: Exchange) -> Sequence[str]:
        return tuple(EXPECT if self.turns[state.turn][0] == "expecting" else GRADE)

    def chances(self, state: Exchange) -> Mapping[Any, float]:
        """The next private fact that this turn needs, as the states that it leads to."""
        stage, side = self.turns[state.turn]
        for trader in (side, 1 - side) if stage == "grading" else (side,):
            if state.traders[trader].service is None:
                return {_with(state, trader, service=grade): p for grade, p in SERVICE_CHANCES.items()}
        if stage == "expecting" and self.params.history and state.traders[1 - side].history is None:
            return {_with(state, 1 - side, history=told): p for told, p in self.params.histories.items()}
        if stage == "expecting" or state.evaluator == side:
            return {}
        chance = {"kind": 1.0, "ticklish": 0.0}.get(state.traders[side].history or "unclear", self.params.kind)
        kinds = {True: chance, False: 1 - chance}
        return {
            state._replace(evaluator=side, kind=kind, perceived=perceived): p * q
            for kind, p in kinds.items()
            for perceived, q in self.params.perceptions(state.traders[1 - side].service or 0).items()
        }

    def step(self, state: Exchange, move: Any) -> Step:
        if isinstance(move, Exchange):
            return Step(move)
        side = self.turns[state.turn][1]
        after, rewards, events = self._expect(state, side, move) if move in EXPECT else self._grade(state, side, move)
        after = after._replace(turn=state.turn + 1)
        if after.turn == len(self.turns):
            for agent, trader in zip(self.agents, after.traders, strict=True):
                worth = score(trader.received or 0, trader.expected, self.params.trade_weight)
                rewards[agent] = rewards.get(agent, {}) | {SCORE: worth}
        if after.turn == len(self.turns) or self.turns[after.turn][1] != side:
            after = after._replace(evaluator=None, kind=None, perceived=None)
        return Step(after, rewards, events)

    def _expect(self, state: Exchange, side: int, move: str) -> tuple[Exchange, dict[str, Any], dict[str, float]]:
        excess = EXPECT[move] - (state.traders[side].service or 0)
        claim = "overstates" if excess > 0 else "understates" if excess < 0 else "truthful"
        has_room = state.traders[side].service != GRADES[-1]
        return _with(state, side, expected=EXPECT[move]), {}, {claim: has_room, "expectations": has_room}

    def _grade(self, state: Exchange, side: int, move: str) -> tuple[Exchange, dict[str, Any], dict[str, float]]:
        params, grade, perceived = self.params, GRADE[move], state.perceived or 0
        own, asked = state.traders[side], state.traders[1 - side].expected
        deserved = min((own.service or 0) + params.self_regard, GRADES[-1])
        slighted = params.process == "open" and own.received is not None and own.received < deserved
        avenges = slighted and grade <= max((own.received or 0) - 1, GRADES[0])
        motives = {
            "graded away from the truth": -params.distortion * abs(grade - perceived),
            "compassion": params.compassion * bool(state.kind and asked is not None and grade >= asked),
            "effort saved": params.effort_saved * (grade == asked),
            "revenge": params.revenge * avenges,
        }
        events: dict[str, float] = {
            "inflation": grade - perceived,
            "buyer inflation": (grade - perceived) * (side == BUYER),
            "honest grades": grade == perceived,
            "asked one more": asked == perceived + 1,
            "granted one more": asked == perceived + 1 and grade > perceived,
            "slighted": slighted,
            "avenged": avenges,
        }
        return _with(state, 1 - side, received=grade), {self.agents[side]: motives}, events

    def view(self, state: Exchange, agent: str) -> View:
        side = self.agents.index(agent)
        own, partner = state.traders[side], state.traders[1 - side]
        revealed = self.params.process == "open" or state.turn == len(self.turns)
        seen = {
            "stage": self.turns[state.turn][0] if self.mover(state) == agent else None,
            "own_service": own.service,
            "own_expectation": own.expected,
            "kind": state.kind if state.evaluator == side else None,
            "perceived": state.perceived if state.evaluator == side else None,
            "partner_expectation": partner.expected,
            "grade_given": partner.received,
            "grade_received": own.received if revealed else None,
        }
        return seen | {"partner_history": partner.history} if self.params.history else seen

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        return {
            "overstates": ratio(events["overstates"], events["expectations"]),
            "truthful": ratio(events["truthful"], events["expectations"]),
            "understates": ratio(events["understates"], events["expectations"]),
            "granted": ratio(events["granted one more"], events["asked one more"]),
            "inflation": events["inflation"] / 2,
            "buyer_inflation": events["buyer inflation"],
            "honest_grades": events["honest grades"] / 2,
            "revenge": ratio(events["avenged"], events["slighted"]),
        }

    def summary(self, found: Behaviour) -> dict[str, str]:
        buyers = found["buyer_inflation"] or 0.0
        sellers = 2 * (found["inflation"] or 0.0) - buyers
        if self.params.process == "open":
            both = f"A seller who feels undergraded takes revenge {percent(found['revenge'])} of the time."
        else:
            both = f"Traders who can ask for more than they deserve do so {percent(found['overstates'])} of the time."
        grade = "A {}'s grade is {:+.2f} from the grade perceived, on average."
        return {"buyer": grade.format("buyer", buyers), "seller": f"{grade.format('seller', sellers)} {both}"}

    def in_words(self, role: str, with_score: bool = True) -> Words:
        params, expects = self.params, self.params.process == "expectation"
        shortfall = ", less a quarter of any shortfall from what was asked" * expects
        history = f"Before asking, a trader sees whether the other is kind {share(params.history)} of the time."
        rules = [
            "After a trade online, the buyer and the seller grade each other from -2, the worst, to 2, the best.",
            PROCESSES_IN_WORDS[params.process],
            f"Service seems one grade better or worse than it was {share(params.misperception)} of the time.",
            *[f"Of all traders, {share(params.kind)} are kind."] * expects,
            *[history] * bool(params.history),
            f"A trader's score is the grade received{shortfall}.",
        ]
        if with_score:  # in a market, the delivery decides what is deserved
            chances = ", ".join(f"{grade} in {share(chance)}" for grade, chance in SERVICE_CHANCES.items())
            rules.append(f"Service deserves the grade {chances} of trades.")
        revenge = params.revenge * (role == "seller" and not expects)
        slight = f"what you deserve{f' plus {params.self_regard}' * bool(params.self_regard)}"
        amounts = {
            "times your score": params.trade_weight * with_score,
            "for each step between the grade that you give and what the service seems to deserve": -params.distortion,
            "if you are kind, and give at least what was asked": params.compassion * expects,
            "if you give exactly what was asked": params.effort_saved * expects,
            f"if you have received less than {slight}, and give a lower grade still or the lowest": revenge,
        }
        return Words(rules, amounts_in_words(amounts), PHRASES, ACTIONS)

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        return {"kind": paper.kind, "ticklish": paper.ticklish}

    def named_profiles(self) -> dict[str, Strategy]:
        return {"truth_telling": bound(paper.asks, 0), "overstating": bound(paper.asks, 1)}

    def named_tactics(self) -> dict[str, Tactic]:
        meanings = {role: f"The {role} asks for more than is deserved." for role in self.roles}
        return {f"{role}_overstating": Tactic(role, _overstatements, meaning=meanings[role]) for role in self.roles}

    def closed_forms(self) -> dict[str, float | None]:
        return paper.theory(self.params)


def _overstatements(seen: Any) -> list[str]:
    return [action for action, grade in EXPECT.items() if grade > seen.own_service]


def _with(state: Exchange, side: int, **changes: Any) -> Exchange:
    buyer, seller = state.traders
    traders = (buyer._replace(**changes), seller) if side == BUYER else (buyer, seller._replace(**changes))
    return state._replace(traders=traders)
