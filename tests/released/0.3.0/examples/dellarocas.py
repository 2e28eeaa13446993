"""Dellarocas (2005): a seller's record holds a few ratings, and each new one replaces a random old one.

Try: feedback-games solve examples/dellarocas.py:Dellarocas --set ratings=2 --maximise seller_0
"""

from typing import NamedTuple

from feedback_games.envs import CHANCE, Category, Parameters, Rules, Step, amount, count, probability, ratio

PRICES = {f"bid_{tenths / 10:g}": tenths / 10 for tenths in range(11)}  # effort is worth 1 to a buyer, and shirking 0


class DellarocasParameters(Parameters):
    ratings: int = count(1, "How many ratings the record holds, N.", high=10)
    cost: float = amount(0.1, "What effort costs the seller, c.")
    alpha: float = probability(0.1, "Chance of a negative rating after effort.")
    beta: float = probability(0.9, "Chance of a negative rating after shirking.")
    discount: float = amount(0.9, "The seller's discount factor.", 0.01, 0.999)


class State(NamedTuple):
    turn: str = "seller_0"
    negatives: int = 0
    works: bool | None = None


class Dellarocas(Rules):
    Parameters = DellarocasParameters
    actions = ("work", "shirk", *PRICES)
    endless = True

    def __init__(self, **parameters):
        super().__init__(**parameters)
        self.fields = (Category("negatives", range(self.params.ratings + 1)),)
        self.discounts = dict.fromkeys(("buyer", "seller"), self.params.discount)

    def start(self):
        return State()

    def mover(self, state):
        return state.turn

    def legal(self, state):
        return ("work", "shirk") if state.turn == "seller_0" else tuple(PRICES)

    def chances(self, state):
        p = self.params
        negative, drops_one = p.alpha if state.works else p.beta, state.negatives / p.ratings
        up, down = negative * (1 - drops_one), (1 - negative) * drops_one
        return {1: up, -1: down, 0: 1 - up - down}

    def step(self, state, move):
        if state.turn == "seller_0":
            works = move == "work"
            return Step(State("buyer_0", state.negatives, works), {"seller_0": -self.params.cost * works})
        if state.turn == "buyer_0":  # the square stands in for an auction: it makes the expected worth her best bid
            rewards = {"seller_0": PRICES[move], "buyer_0": -((PRICES[move] - state.works) ** 2)}
            return Step(state._replace(turn=CHANCE), rewards, {"rounds": 1, "effort": state.works})
        return Step(State(negatives=state.negatives + move), ends_round=True, replaced="buyer_0")

    def view(self, state, agent):
        return {"negatives": state.negatives}

    def behaviour(self, events):
        return {"effort": ratio(events["effort"], events["rounds"])}

    def closed_forms(self):
        """The most that a seller with a clean record can earn, if prices can fall enough with each negative."""
        p = self.params
        deters = p.discount * (p.beta - p.alpha) > p.cost * (p.discount + p.ratings * (1 - p.discount))
        return {"best_payoff": (1 - p.cost - p.cost * p.alpha / (p.beta - p.alpha)) / (1 - p.discount) if deters else 0}


if __name__ == "__main__":
    from feedback_games.train import solve

    best = solve(Dellarocas(), maximise="seller_0")
    print(f"found {best.payoffs['seller_0']:.3f}, closed form {best.theory['best_payoff']:.3f}")
    print(best.strategies["seller"])
