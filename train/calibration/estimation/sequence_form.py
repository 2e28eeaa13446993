"""A rating game in sequence form (von Stengel, 1996): a list of its complete plays, called leaves.

A leaf's chance is a product of three factors: chance's, the buyer's and the seller's. A trader's factor is the chance
that she makes all her moves on the way to it, and her last move stands for them all. So a response to the other's play
takes one pass over the leaves, which is some ten times quicker than the general solver.

The rules that are walked have full attention. Inattention comes in later, as a chance of waiting whatever one would
have chosen. As in `passes.py`, a *row* is an information set, and an *entry* is one of its legal actions.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple, cast

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.checks import amounts, checked_view, possible_chances
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import BUYER, CHANCE, END, SELLER, Rules, Step
from feedback_games.envs.rating.motives import IGNORED, NOTICED, Occasion, occasion
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.equilibria.graph import Indices

MAX_LEAVES = 2_000_000
Moves = tuple[tuple[Any, Any], ...]  # states, each with the move that was made there


class Form(NamedTuple):
    """The buyer's rows come first, and each row after the one that leads to it. The last entry stands for no move."""

    sides: Indices  # side s has the rows sides[s]:sides[s + 1]
    starts: Indices  # by row: where its entries begin
    parent: Indices  # by row: the trader's own last entry
    idle: Indices  # by row: the entry that she takes if she doesn't attend
    last: Indices  # [side, leaf]: its last entry
    chance: Floats  # by leaf
    deal: Indices  # by leaf
    payoff: Indices  # [side, leaf]: a place in the list of distinct payoffs
    outcome: Indices  # by leaf


class Row(NamedTuple):
    view: Any
    actions: tuple[str, ...]
    parent: tuple[int, int] | None  # a row of the same side, and the place of an action in it
    occasion: Occasion | None  # None where she needs no attention


class Path(NamedTuple):
    chance: float = 1.0
    deal: tuple[Any, str | None] = (None, None)  # the traits, and whether the trade was ignored
    last: tuple[tuple[int, int] | None, ...] = (None, None)
    paid: tuple[float, float] = (0.0, 0.0)
    paying: Moves = ()
    events: tuple[Any, ...] = ()


class SequenceForm:
    """`deals`, `payoffs` and `outcomes` list what `form` refers to by number. Each row has one of the `occasions`."""

    def __init__(self, rules: RatingGame) -> None:
        self._rules = rules
        self.rows: tuple[list[Row], list[Row]] = ([], [])
        self._row_of: dict[Hashable, int] = {}
        self._leaves: list[Path] = []
        self._walk(cast(Rules[Any], rules).start(), Path())
        self.deals, deal = _numbered([leaf.deal for leaf in self._leaves])
        self.outcomes, outcome = _numbered([leaf.events for leaf in self._leaves])
        self.occasions, self.occasion = _numbered([row.occasion for rows in self.rows for row in rows])
        # Leaves that pay a side alike under unrelated amounts do so under any.
        _, payoff = _numbered([(side, leaf.paid[side]) for side in (BUYER, SELLER) for leaf in self._leaves])
        firsts = (divmod(int(at), len(self._leaves)) for at in np.unique(payoff, return_index=True)[1])
        self._paying = [(side, self._leaves[leaf].paying) for side, leaf in firsts]
        self.form = self._arrays(deal, payoff.reshape(2, -1), outcome)
        del self._leaves

    def payoffs(self, rules: RatingGame) -> Floats:
        """The distinct payoffs, under rules that differ from those that were walked only in their amounts."""
        return np.array([sum(_paid(rules, rules.step(*move))[side] for move in moves) for side, moves in self._paying])

    def _walk(self, state: Any, path: Path) -> None:
        rules = self._rules
        if (mover := rules.mover(state)) == END:
            self._leaves.append(path)
            if len(self._leaves) > MAX_LEAVES:
                raise InputError(f"{rules.name} has too many ways to play to be fitted. Give it fewer periods.")
        elif mover == CHANCE:
            for move, chance in possible_chances(rules, state).items():
                deal = (move.traits, None) if state is None else path.deal
                deal = (deal[0], move) if move in (IGNORED, NOTICED) else deal
                self._step(state, move, path._replace(chance=path.chance * chance, deal=deal))
        else:
            side = rules.agents.index(mover)
            row = self._row(state, side, path.last[side])
            for place, action in enumerate(self.rows[side][row].actions):
                last = ((row, place), path.last[SELLER]) if side == BUYER else (path.last[BUYER], (row, place))
                self._step(state, action, Path(path.chance, path.deal, last, *path[3:]))

    def _step(self, state: Any, move: Any, path: Path) -> None:
        step = self._rules.step(state, move)
        if step.rewards or step.events:
            buyers, sellers = _paid(self._rules, step)
            paid = (path.paid[BUYER] + buyers, path.paid[SELLER] + sellers)
            path = Path(*path[:3], paid, (*path.paying, (state, move)), (*path.events, *step.events.items()))
        self._walk(step.state, path)

    def _row(self, state: Any, side: int, parent: tuple[int, int] | None) -> int:
        rules, rows = self._rules, self.rows[side]
        view = checked_view(rules, state, rules.agents[side])
        row = self._row_of.setdefault((side, *view.values()), len(rows))
        if row == len(rows):
            now = occasion(rules.protocol, state.window, state.traits) if state.window.stage == "rating" else None
            rows.append(Row(view, tuple(rules.legal(state)), parent, now))
        if rows[row].parent != parent:
            raise InputError(f"{rules.name} can't be fitted, because its traders forget. Keep their past in the view.")
        return row

    def _arrays(self, deal: Indices, payoff: Indices, outcome: Indices) -> Form:
        rows, sides = [*self.rows[BUYER], *self.rows[SELLER]], [0, len(self.rows[BUYER])]
        starts = np.cumsum([0, *(len(row.actions) for row in rows)]).tolist()

        def entry(side: int, move: tuple[int, int] | None) -> int:
            return int(starts[-1] if move is None else starts[sides[side] + move[0]] + move[1])

        parent = [entry(side, row.parent) for side in (BUYER, SELLER) for row in self.rows[side]]
        idle = [
            start + (*row.actions, "wait").index("wait") % len(row.actions)
            for start, row in zip(starts, rows, strict=False)
        ]
        last = [[entry(side, leaf.last[side]) for leaf in self._leaves] for side in (BUYER, SELLER)]
        ends, firsts, parents, idles, lasts = (
            np.array(values, np.uint32) for values in ([*sides, len(rows)], starts, parent, idle, last)
        )
        chance = np.array([leaf.chance for leaf in self._leaves])
        return Form(ends, firsts, parents, idles, lasts, chance, deal, payoff, outcome)


def _paid(rules: RatingGame, step: Step) -> list[float]:
    rewards = dict(amounts(rules, step)[0])
    return [float(rewards.get(agent, 0.0)) for agent in rules.agents]


def _numbered(values: list[Any]) -> tuple[list[Any], Indices]:
    numbers: dict[Any, int] = {}
    places = np.array([numbers.setdefault(value, len(numbers)) for value in values], np.uint32)
    return list(numbers), places
