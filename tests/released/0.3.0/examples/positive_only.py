"""eBay since 2008: a seller may rate a buyer positive, or not at all.

Try: feedback-games solve examples/positive_only.py:PositiveOnly
"""

from feedback_games.envs.rating import SELLER, RatingGame


class PositiveOnly(RatingGame):
    def legal(self, trade):
        barred = ("negative", "neutral") if trade.window.side == SELLER else ()
        return [action for action in super().legal(trade) if action not in barred]


if __name__ == "__main__":
    from feedback_games.train import solve

    print(solve(PositiveOnly()))
