"""A protocol of your own: the platform audits some negatives, and fines whoever was in the wrong.

Try: feedback-games train examples/new_protocol.py:Audit --set audits=0.3
"""

from typing import NamedTuple

from feedback_games.envs import CHANCE, END, Parameters, Rules, Step, amount, flag, probability, ratio


class AuditParameters(Parameters):
    audits: float = probability(0.5, "Chance that a negative is audited.")
    fine: float = amount(2.0, "What the party in the wrong pays after an audit.")
    saving: float = amount(0.6, "What the seller saves by cheating.")
    effort: float = amount(0.1, "What a complaint costs the buyer.")
    refund: float = amount(1.0, "What she gets when an audit upholds it.")


class State(NamedTuple):
    turn: str = "seller_0"
    cheated: bool | None = None


class Audit(Rules):
    Parameters = AuditParameters
    actions = ("deliver", "cheat", "complain", "stay_silent")
    fields = (flag("my_turn", "That is all: the buyer can't tell a fake from the real thing."),)

    def start(self):
        return State()

    def mover(self, state):
        return state.turn

    def legal(self, state):
        return ("deliver", "cheat") if state.turn == "seller_0" else ("complain", "stay_silent")

    def chances(self, state):
        return {"audited": self.params.audits, "ignored": 1 - self.params.audits}

    def step(self, state, move):
        p = self.params
        if state.turn == "seller_0":
            cheats = move == "cheat"
            return Step(State("buyer_0", cheats), {"seller_0": {"saving": p.saving * cheats}}, {"cheats": cheats})
        if move == "complain":
            events = {"complaints": 1, "just": state.cheated}
            return Step(state._replace(turn=CHANCE), {"buyer_0": {"effort": -p.effort}}, events)
        if move == "audited" and state.cheated:
            return Step(State(END), {"seller_0": {"fine": -p.fine}, "buyer_0": {"refund": p.refund}})
        return Step(State(END), {"buyer_0": {"fine": -p.fine * (move == "audited")}})

    def view(self, state, agent):
        return {"my_turn": agent == state.turn}

    def behaviour(self, events):
        just = ratio(events["just"], events["complaints"])
        return {"cheating": events["cheats"], "complaints": events["complaints"], "just_complaints": just}


if __name__ == "__main__":
    from feedback_games.train import solve

    print(solve(Audit(audits=0.5)).behaviour)
