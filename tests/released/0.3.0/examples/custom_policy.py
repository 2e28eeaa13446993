"""Two sellers of your own. Try: feedback-games evaluate ebay_classic --policy seller=examples/custom_policy.py:wary"""

from feedback_games.train import evaluate


def wary(satisfied, partner_rating, period):
    """Name the fields that you need, and return probabilities: the check is then exact."""
    if partner_rating == "negative":
        return {"negative": 0.8, "wait": 0.2}
    if satisfied and (partner_rating == "positive" or period >= 2):
        return {"positive": 1}
    return {"wait": 1}


class Patient:
    """An object with `reset` keeps memory, so it is scored by simulation, with intervals."""

    def reset(self):
        self.turns = 0

    def __call__(self, satisfied):
        self.turns += 1
        return "wait" if self.turns < 3 else "positive" if satisfied else "negative"


if __name__ == "__main__":
    for seller in (wary, Patient):
        result = evaluate("ebay_classic", policies={"seller": seller, "buyer": "truthful"}, episodes=2000)
        print(f"{seller.__name__}: payoff {result.payoffs['seller_0']:.3f}, exact: {result.exact}")
        worst = next(loss for loss in result.losses if loss["agent"] == "seller_0")
        print(f"  loses most at {worst['situation']},\n  where the best response is {worst['best_response']}")
