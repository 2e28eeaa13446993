"""The tables of a game in which some roles play mixtures, which makes those exact to check and quick to play."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from feedback_games.envs.batch.tables import Tables, rows_by_role
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import role_of


def with_first_draw(tables: Tables, weights: Mapping[str, Sequence[float]]) -> Tables:
    """Chance first draws one of each role's policies, and each joint draw has a copy of the game.

    A role knows only its own draw. So it has its rows once for each of its policies, one block after another.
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
