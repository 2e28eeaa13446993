"""Leduc poker (Southey et al., 2005) as OpenSpiel has it, with six distinct cards, on the public rules interface."""

from feedback_games.envs import CHANCE, END, Category, Rules, Step

ROUNDS = ("", "c", "r", "cr", "rr", "crr")
CLOSED = ("cc", "rc", "crc", "rrc", "crrc")


class Leduc(Rules):
    """A state is the cards dealt, and the betting of each round: c calls, r raises, f folds."""

    agents = ("first_0", "second_0")
    actions = ("f", "c", "r")
    fields = (
        Category("card", range(6)),
        Category("board", range(6)),
        Category("before", CLOSED),
        Category("betting", ROUNDS),
    )

    def start(self):
        return (), None, ""

    def mover(self, state):
        cards, before, betting = state
        if betting.endswith("f") or betting in CLOSED:
            return END
        return CHANCE if len(cards) < 2 + bool(before) else self.agents[len(betting) % 2]

    def legal(self, state):
        raises = state[2].count("r")
        return "f" * (raises > 0) + "c" + "r" * (raises < 2)

    def chances(self, state):
        return {card: 1 / (6 - len(state[0])) for card in range(6) if card not in state[0]}

    def step(self, state, move):
        cards, before, betting = state
        if not isinstance(move, str):
            return Step(((*cards, move), before, betting))
        betting += move
        if betting in CLOSED and not before:
            return Step((cards, betting, ""))
        raises = betting.count("r") - (move == "f")
        stake, won = 1 + (2 * before.count("r") + 4 * raises if before else 2 * raises), 0
        if move == "f":
            won = -stake if len(betting) % 2 else stake
        elif betting in CLOSED:
            first, second = ((card // 2 == cards[2] // 2, card // 2) for card in cards[:2])
            won = stake * ((first > second) - (first < second))
        return Step((cards, before, betting), {"first_0": won, "second_0": -won})

    def view(self, state, agent):
        cards, before, betting = state
        own, board = (dict(enumerate(cards)).get(place) for place in (self.agents.index(agent), 2))
        return {"card": own, "board": board, "before": before, "betting": betting if betting in ROUNDS else None}
