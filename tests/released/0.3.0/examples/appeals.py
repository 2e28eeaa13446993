"""Rules of your own in the market: a seller may appeal against a negative, and the platform may lift it.

Try: feedback-games solve marketplace --set protocol=examples/appeals.py:Appeals --set protocol.lifted=0.8
"""

from typing import NamedTuple

from feedback_games.envs import CHANCE, END, Parameters, Rules, Stage, Step, Verdict, amount, flag, probability


class State(NamedTuple):
    turn: str
    satisfied: bool
    mark: int = 0
    appealed: bool = False


class AppealStage(Stage):
    def deal(self, terms, satisfied):
        return {State("buyer_0", satisfied[0]): 1.0}

    def motives(self, step):
        return step.rewards

    def verdict(self, step):
        fee = self.game.params.fee * step.state.appealed
        return Verdict(sellers_mark=step.state.mark, to_seller=-fee, to_platform=fee)


class Appeals(Rules):
    class Parameters(Parameters):
        voice: float = amount(0.05, "What a buyer gets from saying how it went.")
        fee: float = amount(0.2, "What an appeal costs.")
        lifted: float = probability(0.3, "Chance that an appeal lifts a negative that was deserved.")

    market_stage = AppealStage
    actions = ("praise", "complain", "accept", "appeal")
    fields = (flag("satisfied", "Whether the buyer was."),)

    def start(self):
        return State("buyer_0", True)

    def mover(self, state):
        return state.turn

    def legal(self, state):
        return self.actions[:2] if state.turn == "buyer_0" else self.actions[2:]

    def chances(self, state):
        lifted = 1.0 if state.satisfied else self.params.lifted
        return {"lifted": lifted, "upheld": 1 - lifted}

    def step(self, state, move):
        if state.turn == "buyer_0":
            voice = {"buyer_0": self.params.voice * (state.satisfied == (move == "praise"))}
            return Step(State(END, True, 1) if move == "praise" else State("seller_0", state.satisfied, -1), voice)
        if move == "appeal":
            return Step(state._replace(turn=CHANCE, appealed=True))
        return Step(state._replace(turn=END, mark=0 if move == "lifted" else -1))

    def view(self, state, agent):
        return {"satisfied": state.satisfied}


if __name__ == "__main__":
    from feedback_games.train import solve

    for lifted in (0, 1):
        parameters = {"protocol": Appeals, "protocol.lifted": lifted, "seller_memory": 3, "buyer_memory": 1}
        print(f"lifted={lifted}: cheating {solve('marketplace', parameters=parameters).behaviour['cheating']:.2f}")
