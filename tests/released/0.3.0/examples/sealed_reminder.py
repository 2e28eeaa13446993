"""Airbnb's reviews: sealed until the deadline, with a reminder as soon as the partner has written one.

Try: feedback-games solve examples/sealed_reminder.py:SealedReminder --set reminder=0.8
"""

from feedback_games.envs import RatingGame, probability


class SealedReminder(RatingGame):
    default_parameters = {"reveal": "sealed", "ending": "deadline"}

    class Parameters(RatingGame.Parameters):
        reminder: float = probability(0.5, "Share of the effort of rating that the reminder saves.")

    def payoff(self, trade, side):
        terms, own, partners = super().payoff(trade, side), trade.window.ratings[side], trade.window.ratings[1 - side]
        if own and partners and partners.period < own.period:
            terms["reminded"] = -self.params.reminder * terms.get("effort of rating", 0)
        return terms


if __name__ == "__main__":
    from feedback_games.train import solve

    print(solve(SealedReminder()))
