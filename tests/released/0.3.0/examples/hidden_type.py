"""The plainest stationary game: a seller of a hidden type, and a stream of buyers who don't know the round.

Try: feedback-games solve examples/hidden_type.py:HiddenType --all
"""

from feedback_games.envs import CHANCE, Rules, Step, Tactic, flag


class HiddenType(Rules):
    """Buyers come one by one, and see only whether the last sale went well. An inept seller never delivers."""

    endless, stationary, discounts = True, True, {"buyer": 0.9, "seller": 0.9}
    actions, fields = ("buy", "pass", "work", "shirk"), (flag("went_well"),)

    def named_tactics(self):
        return {"shirking": Tactic("seller", ("shirk",))}

    def start(self):
        return (CHANCE, None, True)  # whose turn it is, the seller's type, and whether the last sale went well

    def mover(self, state):
        return state[0]

    def legal(self, state):
        return self.actions[:2] if state[0] == "buyer_0" else self.actions[2:]

    def chances(self, state):
        return {"able": 0.7, "inept": 0.3}

    def view(self, state, agent):
        return {"went_well": state[2]}

    def step(self, state, move):
        _, kind, went_well = state
        if kind is None:  # chance deals the type once
            return Step(("buyer_0", move, went_well))
        if move == "buy" and kind == "able":
            return Step(("seller_0", kind, went_well))
        paid = {"pass": (0, 0), "buy": (-1, 0), "work": (1, 0.6), "shirk": (-1, 1)}[move]
        after = ("buyer_0", kind, went_well if move == "pass" else move == "work")
        return Step(after, dict(zip(self.agents, paid, strict=True)), ends_round=True, replaced="buyer_0")


if __name__ == "__main__":
    from feedback_games.train import solve

    print(solve(HiddenType(), maximise="seller_0"))
