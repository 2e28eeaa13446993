"""Expectation submission in words, from its parameters."""

from feedback_games.envs.core.words import Phrases, Words, amounts_in_words, either, share
from feedback_games.envs.expectation.paper import EXPECT, GRADE, SERVICE_CHANCES, ExpectationParameters

PROCESSES = {
    "expectation": "First the buyer states the grade that she expects. The seller sees that, grades her, and states "
    "the grade that he expects. She sees his expectation but not his grade, and grades him.",
    "open": "First the buyer grades the seller. He sees that, and then grades her.",
}
FIELDS: Phrases = {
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


def in_words(params: ExpectationParameters, role: str, with_score: bool = True) -> Words:
    expects = params.process == "expectation"
    shortfall = ", less a quarter of any shortfall from what was asked" * expects
    history = f"Before asking, a trader sees whether the other is kind {share(params.history)} of the time."
    rules = [
        "After a trade online, the buyer and the seller grade each other from -2, the worst, to 2, the best.",
        PROCESSES[params.process],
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
    return Words(rules, amounts_in_words(amounts), FIELDS, ACTIONS)
