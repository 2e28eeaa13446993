"""Kuhn poker (Kuhn, 1950), written against the public rules interface alone."""

from itertools import permutations

from feedback_games.envs import CHANCE, END, Category, Rules, Step

STAKES = {"pp": 1, "bb": 2, "pbb": 2}
FOLDS = {"bp": 1, "pbp": -1}


class Kuhn(Rules):
    agents = ("first_0", "second_0")
    actions = ("p", "b")
    fields = (Category("card", (0, 1, 2)), Category("betting", ("", "p", "b", "pb")))

    def start(self):
        return (None, "")

    def mover(self, state):
        cards, betting = state
        if cards is None:
            return CHANCE
        return END if betting in STAKES | FOLDS else self.agents[len(betting) % 2]

    def legal(self, state):
        return self.actions

    def chances(self, state):
        return dict.fromkeys(permutations(range(3), 2), 1 / 6)

    def step(self, state, move):
        cards, betting = state
        if cards is None:
            return Step((move, ""))
        betting += move
        won = FOLDS.get(betting, 0) + STAKES.get(betting, 0) * (1 if cards[0] > cards[1] else -1)
        return Step((cards, betting), {"first_0": won, "second_0": -won})

    def view(self, state, agent):
        cards, betting = state
        return {
            "card": cards and cards[self.agents.index(agent)],
            "betting": None if betting in STAKES | FOLDS else betting,
        }
