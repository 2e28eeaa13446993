"""A whole game as arrays: states, the moves between them, and what each move pays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feedback_games.envs.batch.compiled import Floats, Ints
from feedback_games.envs.core.fields import Situations, View
from feedback_games.envs.core.rules import Behaviour, Rules, role_of, totals_of


@dataclass(frozen=True, eq=False)
class Tables:
    """The graph of a game's distinct states. `build_tables` makes it.

    State 0 is the start and state `len(mover)` is the end. Every move leads to a higher state, except moves that end
    a round of an endless game. A *row* is an information set: the states in which one role is to move and has the
    same observation. A *profile* is a behaviour strategy for every role, as an array of action probabilities with
    one line a row.
    """

    rules: Rules[Any]
    restart: int  # the copy of the start to which an endless game returns, or 0 if there is none
    # by state
    first: Ints  # the state's moves are first[s]:first[s + 1]
    mover: Ints  # an index into rules.agents, or -1 for chance
    row: Ints  # -1 for chance
    unseen: Ints  # 0, or a place in `unseen_views`, counting from 1
    # by move
    target: Ints
    action: Ints  # -1 for chance
    chance: Floats  # 0 for an agent's move
    effect: Ints  # moves that pay, count and discount alike share an effect; effect 0 does nothing
    # by effect
    rewards: Floats  # [effect, agent]
    ends_round: NDArray[np.bool_]
    replaced: Ints  # the agent whose seat a successor takes, or -1
    events: list[tuple[tuple[Any, float], ...]]
    examples: list[tuple[Any, Any]]  # a state and a move for each effect but the first
    # by role
    situations: dict[str, Situations]
    rows: dict[str, slice]
    unseen_views: list[View]  # as `Rules.unseen` gave them

    @cached_property
    def source(self) -> Ints:
        return np.repeat(np.arange(len(self.mover), dtype=np.int32), np.diff(self.first))

    @cached_property
    def masks(self) -> NDArray[np.bool_]:
        return np.concatenate([situations.masks for situations in self.situations.values()])

    @cached_property
    def factors(self) -> Floats:
        """By [effect, agent]: the discount on all that follows, which is 0 for an agent who is replaced."""
        discounts = [self.rules.discount(agent) for agent in self.rules.agents]
        stays = self.replaced[:, None] != np.arange(len(discounts))
        return np.where(stays, np.where(self.ends_round[:, None], discounts, 1.0), 0.0)

    @cached_property
    def survival(self) -> Floats:
        """By effect: the chance that sampled play goes on after it."""
        return np.where(self.ends_round, self.rules.survival, 1.0)

    @property
    def deciding_roles(self) -> list[str]:
        return [role for role, situations in self.situations.items() if len(situations)]

    def profile(self, strategies: Mapping[str, Floats] | None = None) -> Floats:
        """Join the roles' action probabilities. A role that is left out plays uniformly."""
        given = strategies or {}
        return np.concatenate([given.get(r, s.uniform) for r, s in self.situations.items()])

    def restricted(self, masks: NDArray[np.bool_]) -> "Tables":
        """The same states and rows, with only the actions that `masks` allow."""
        kept = (self.action < 0) | masks[self.row[self.source], self.action]
        by_move = {name: getattr(self, name)[kept] for name in ("target", "action", "chance", "effect")}
        first = np.append(0, kept.cumsum())[self.first].astype(np.int32)
        situations = {role: replace(seen, masks=masks[self.rows[role]]) for role, seen in self.situations.items()}
        return replace(self, first=first, situations=situations, **by_move)

    def against(self, strategies: Mapping[str, Floats]) -> "Tables":
        """The same states and rows, with chance playing these roles' strategies."""
        theirs = np.isin(self.mover, [i for i, agent in enumerate(self.rules.agents) if role_of(agent) in strategies])
        played = theirs[self.source]
        chance = np.where(played, self.profile(strategies)[self.row[self.source], self.action], self.chance)
        mover, row = (np.where(theirs, -1, by_state) for by_state in (self.mover, self.row))
        return replace(self, mover=mover, row=row, action=np.where(played, -1, self.action), chance=chance)

    def event_totals(self, occurrences: Floats) -> dict[Any, float]:
        """Each event's total, given how often each effect occurs."""
        effects = zip(self.events, occurrences.tolist(), strict=True)
        return totals_of((event, times * number) for events, times in effects for event, number in events)

    def behaviour(self, occurrences: Floats) -> Behaviour:
        """The game's statistics, given how often each effect occurs in an episode."""
        return self.rules.behaviour(self.event_totals(occurrences))


def rows_by_role(situations: Mapping[str, Situations]) -> dict[str, slice]:
    """Each role's rows follow those of the role before."""
    ends = np.cumsum([len(seen) for seen in situations.values()]).tolist()
    return {role: slice(end - len(situations[role]), end) for role, end in zip(situations, ends, strict=True)}


def with_first_draw(tables: Tables, weights: Mapping[str, Sequence[float]]) -> Tables:
    """The game in which some roles play mixtures, which makes those exact to check and quick to play.

    Chance first draws one of each role's policies, and each joint draw has a copy of the game. A role knows only its
    own draw. So it has its rows once for each of its policies, one block after another.
    """
    roles, states, moves = list(tables.rows), len(tables.mover), len(tables.target)
    chances = [weights.get(role, [1.0]) for role in roles]
    situations = {role: _repeated(tables.situations[role], len(own)) for role, own in zip(roles, chances, strict=True)}
    rows = rows_by_role(situations)
    draws = np.array(list(product(*(range(len(own)) for own in chances))))  # [copy, role]
    copies, starts = len(draws), 1 + states * np.arange(len(draws))[:, None]
    shifts = draws * [len(tables.situations[r]) for r in roles] + [rows[r].start - tables.rows[r].start for r in roles]
    role = np.array([roles.index(role_of(agent)) for agent in tables.rules.agents])[tables.mover]

    def after_the_draw(first: ArrayLike, each_copy: np.ndarray, like: np.ndarray) -> np.ndarray:
        return np.append(first, np.broadcast_to(each_copy, (copies, len(like)))).astype(like.dtype)

    targets = np.where(tables.target == states, 1 + copies * states, tables.target + starts)
    firsts = tables.first[1:] + copies + moves * np.arange(copies)[:, None]
    return replace(
        tables,
        restart=0,
        first=after_the_draw([0, copies], firsts, tables.first[1:]),
        mover=after_the_draw(-1, tables.mover, tables.mover),
        row=after_the_draw(-1, np.where(tables.row < 0, -1, tables.row + shifts[:, role]), tables.row),
        unseen=after_the_draw(0, tables.unseen, tables.unseen),
        target=after_the_draw(starts + tables.restart, targets, tables.target),
        action=after_the_draw([-1] * copies, tables.action, tables.action),
        chance=after_the_draw([prod(draw) for draw in product(*chances)], tables.chance, tables.chance),
        effect=after_the_draw([0] * copies, tables.effect, tables.effect),
        situations=situations,
        rows=rows,
    )


def _repeated(situations: Situations, times: int) -> Situations:
    if times == 1:
        return situations
    views = [situations.view(row) for row in range(len(situations))] * times
    observations, masks = np.tile(situations.observations, (times, 1)), np.tile(situations.masks, (times, 1))
    return Situations(situations.layout, observations, masks, views)
