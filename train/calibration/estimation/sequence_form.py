"""A rating game in sequence form (von Stengel, 1996): a list of its complete plays, called leaves.

A leaf's chance is a product of three factors: chance's, the buyer's and the seller's. A trader's factor is the chance
that she makes all her moves on the way to it, and her last move stands for them all. So a response to the other's play
takes one pass over the leaves, which is some ten times quicker than the general solver.

The rules that are walked have full attention. Inattention comes in later, as a chance of waiting whatever one would
have chosen. As in `passes.py`, a *row* is an information set, and an *entry* is one of its legal actions.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.checks import amounts, checked_view, possible_chances
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import BUYER, CHANCE, END, SELLER, Rules, Step
from feedback_games.envs.rating.motives import IGNORED, NOTICED, Occasion, occasion
from feedback_games.envs.rating.rules import RatingGame
from feedback_games.equilibria.graph import Indices
from feedback_games.train.calibration.estimation.responses import Form

MAX_LEAVES = 2_000_000
SIDES = (BUYER, SELLER)
Entry = tuple[int, str] | None  # a row's number and an action, or no move
Moves = tuple[tuple[Any, Any], ...]  # states, each with the move that was made there


class Row(NamedTuple):
    number: int  # in the order in which the walk meets them
    side: int
    view: Any
    actions: tuple[str, ...]
    parent: Entry
    occasion: Occasion | None  # None where she needs no attention


class Path(NamedTuple):
    chance: float = 1.0
    deal: tuple[Any, str | None] = (None, None)  # the traits, and whether the trade was ignored
    last: tuple[Entry, Entry] = (None, None)
    paid: tuple[float, float] = (0.0, 0.0)
    paying: Moves = ()
    events: tuple[Any, ...] = ()


class SequenceForm:
    """`deals`, `payoffs` and `outcomes` list what `form` refers to by number. Each row has one of the `occasions`."""

    def __init__(self, rules: RatingGame) -> None:
        self._rules = rules
        self._rows: dict[Hashable, Row] = {}
        self._leaves: list[Path] = []
        self._walk(cast(Rules[Any], rules).start(), Path())
        self.rows = sorted(self._rows.values(), key=lambda row: row.side)
        self.deals, deal = _numbered([leaf.deal for leaf in self._leaves])
        self.outcomes, outcome = _numbered([leaf.events for leaf in self._leaves])
        self.occasions, self.occasion = _numbered([row.occasion for row in self.rows])
        # Leaves that pay a side alike under unrelated amounts do so under any.
        _, payoff = _numbered([(side, leaf.paid[side]) for side in SIDES for leaf in self._leaves])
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
            row = self._row(state, rules.agents.index(mover), path)
            for action in row.actions:
                entry = row.number, action
                last = (entry, path.last[SELLER]) if row.side == BUYER else (path.last[BUYER], entry)
                self._step(state, action, Path(path.chance, path.deal, last, *path[3:]))

    def _step(self, state: Any, move: Any, path: Path) -> None:
        step = self._rules.step(state, move)
        if step.rewards or step.events:
            buyers, sellers = _paid(self._rules, step)
            paid = (path.paid[BUYER] + buyers, path.paid[SELLER] + sellers)
            path = Path(*path[:3], paid, (*path.paying, (state, move)), (*path.events, *step.events.items()))
        self._walk(step.state, path)

    def _row(self, state: Any, side: int, path: Path) -> Row:
        rules, rows = self._rules, self._rows
        view = checked_view(rules, state, rules.agents[side])
        if (key := (side, *view.values())) not in rows:
            now = occasion(rules.protocol, state.window, state.traits) if state.window.stage == "rating" else None
            rows[key] = Row(len(rows), side, view, tuple(rules.legal(state)), path.last[side], now)
        if rows[key].parent != path.last[side]:
            raise InputError(f"{rules.name} can't be fitted, because its traders forget. Keep their past in the view.")
        return rows[key]

    def _arrays(self, deal: Indices, payoff: Indices, outcome: Indices) -> Form:
        entries: list[Entry] = [(row.number, action) for row in self.rows for action in row.actions]
        place = {entry: number for number, entry in enumerate([*entries, None])}
        sides = [0, sum(row.side == BUYER for row in self.rows), len(self.rows)]
        starts = [*(place[row.number, row.actions[0]] for row in self.rows), place[None]]
        parent = [place[row.parent] for row in self.rows]
        idle = [place[row.number, "wait" if "wait" in row.actions else row.actions[0]] for row in self.rows]
        last = [[place[leaf.last[side]] for leaf in self._leaves] for side in SIDES]
        u32, chance = partial(np.array, dtype=np.uint32), np.array([leaf.chance for leaf in self._leaves])
        return Form(u32(sides), u32(starts), u32(parent), u32(idle), u32(last), chance, deal, payoff, outcome)


def _paid(rules: RatingGame, step: Step) -> list[float]:
    rewards = dict(amounts(rules, step)[0])
    return [float(rewards.get(agent, 0.0)) for agent in rules.agents]


def _numbered(values: list[Any]) -> tuple[list[Any], Indices]:
    numbers: dict[Any, int] = {}
    places = np.array([numbers.setdefault(value, len(numbers)) for value in values], np.uint32)
    return list(numbers), places
