"""Build a game's tables by visiting each distinct state once."""

import gc
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedback_games.envs.batch.compiled import Floats, Ints, compiled
from feedback_games.envs.batch.tables import Tables, rows_by_role
from feedback_games.envs.core.checks import amounts, check_amounts, check_state, checked_view, possible_chances
from feedback_games.envs.core.errors import InputError, TooLargeError, unknown
from feedback_games.envs.core.fields import Situations, describe
from feedback_games.envs.core.rules import CHANCE, END, Rules, Step, role_of

MAX_MOVES = 10_000_000  # bounds the time and memory of building tables, which visits each move in Python
# Rules that don't state their size have to be walked to be refused, and that should take seconds.
MAX_UNSTATED_MOVES = 1_000_000
MAX_REWARD_ENTRIES = 50_000_000  # effects times agents, which is 400 MB for the rewards alone
REPLAYED_STATES = 100  # enough to catch most impure rules, at no cost that shows
_NOTHING_HAPPENS = Step(None)[1:]

_Seen = tuple[int, tuple[str, ...], NDArray[np.float32]]  # a view's row, legal actions and observation


def build_tables(rules: Rules[Any], limit: int = MAX_MOVES) -> Tables:
    """The tables of a game. Raises `TooLargeError` beyond `limit` moves, or the other limits above."""
    size = rules.size()
    if size is not None and size > limit:
        raise _too_large(rules, f"it has about {size:,} moves, and the limit is {limit:,}")
    walk = _Walk(rules, MAX_UNSTATED_MOVES if size is None else limit)
    with without_collecting():
        walk.run()
        return walk.tables()


@contextmanager
def without_collecting() -> Iterator[None]:
    """A walk keeps all that it makes, so collecting garbage would only scan it again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _too_large(rules: Rules[Any], reason: str) -> TooLargeError:
    return TooLargeError(
        f"{rules.name} is too large for tables, so it has no exact check: {reason}. "
        "Choose smaller parameters. It still runs as a PettingZoo environment."
    )


class _Walk:
    """A breadth-first walk that numbers states, observations and effects as it meets them."""

    def __init__(self, rules: Rules[Any], limit: int) -> None:
        self.rules, self.layout, self.limit = rules, rules.layout, limit
        self.agent_index = {agent: index for index, agent in enumerate(rules.agents)}
        self.queue: list[tuple[Any, str]] = []
        self.states: dict[Any, int] = {}
        self.effects: dict[tuple[Any, ...], int] = {((), (), False, None): 0}
        self.examples: list[tuple[Any, Any]] = []
        self.views: dict[str, dict[tuple[Any, ...], _Seen]] = {role: {} for role in rules.roles}
        self.views_of = {agent: self.views[role_of(agent)] for agent in rules.agents}
        self.in_order = cache(lambda legal: tuple(rules.actions[index] for index in self.layout.indices(legal)))
        self.first, self.mover, self.row = array("i", [0]), array("i"), array("i")
        self.target, self.effect = array("i"), array("i")
        self.unseen: dict[int, int] = {}  # by state, for the few games that have any
        self.unseen_views: dict[tuple[Any, ...], int] = {}
        self.chance = array("d")  # of chance's moves only

    def run(self) -> None:
        check_state(start := self.rules.start())
        if (mover := self.rules.mover(start)) == END:
            raise InputError(f"{self.rules.name} ends before its first move. Check `start` and `mover`.")
        # It isn't entered in `states`. A return to the start then meets a copy, so state 0 comes before all others.
        self.queue.append((start, mover))
        for state, mover in self.queue:  # grows as we go
            self._add_moves(state, self._visit_chance(state) if mover == CHANCE else self._visit_decision(state, mover))
            self.first.append(len(self.target))
            if len(self.target) > self.limit:
                hint = f" ({MAX_MOVES:,} for rules that define `size`)" if self.limit < MAX_MOVES else ""
                raise _too_large(self.rules, f"it has more moves than the limit of {self.limit:,}{hint}")

    def _visit_chance(self, state: Any) -> Iterable[Any]:
        chances = possible_chances(self.rules, state)
        self.mover.append(-1)
        self.row.append(-1)
        self.chance.extend(chances.values())
        return chances

    def _visit_decision(self, state: Any, agent: str) -> Iterable[str]:
        rules = self.rules
        if agent not in self.agent_index:
            raise unknown("mover", agent, [*rules.agents, CHANCE, END])
        names, view, known = rules.legal(state), checked_view(rules, state, agent), self.views_of[agent]
        legal = self.in_order(names if isinstance(names, str) else tuple(names))  # a text gets a message of its own
        key = tuple(map(view.get, self.layout.slots))
        if (seen := known.get(key)) is None:
            seen = known[key] = (len(known), legal, self.layout.encode(view))
        row, legal_before, _ = seen
        if legal != legal_before:
            raise InputError(
                f"In {rules.name}, {agent} has different legal actions in states that look alike "
                f"({describe(view)}), which leaks hidden state. Add what tells them apart to the view."
            )
        if unseen := rules.unseen(state, agent):
            place = self.unseen_views.setdefault(tuple(unseen.items()), 1 + len(self.unseen_views))
            self.unseen[len(self.mover)] = place
        self.mover.append(self.agent_index[agent])
        self.row.append(row)
        return legal

    def _add_moves(self, state: Any, moves: Iterable[Any]) -> None:
        """Nearly all the time goes here, so it looks names up once and makes few calls."""
        rules, states, effects, queue = self.rules, self.states, self.effects, self.queue
        for move in moves:
            step, effect = rules.step(state, move), 0
            if type(step) is not Step or step[1:] != _NOTHING_HAPPENS:
                effect = effects.setdefault(self._effect_key(step), len(effects))
                if effect > len(self.examples):
                    self.examples.append((state, move))
                    if len(effects) * len(rules.agents) > MAX_REWARD_ENTRIES:
                        raise _too_large(rules, f"its distinct rewards times its agents exceed {MAX_REWARD_ENTRIES:,}")
            following, number = step.state, -1
            if (mover := rules.mover(following)) != END:
                try:
                    number = states.setdefault(following, len(queue))
                except TypeError:
                    check_state(following)
                    raise
                if number == len(queue):
                    queue.append((following, mover))
            self.target.append(number)
            self.effect.append(effect)

    def _effect_key(self, step: Step) -> tuple[Any, ...]:
        return (*amounts(self.rules, step), step.ends_round, step.replaced)

    def _replay(self) -> None:
        """Make some moves again, in another order. Tables hold one outcome of each, so it must be the only one."""
        rules = self.rules
        for number in range(0, len(self.queue), 1 + len(self.queue) // REPLAYED_STATES):
            state, mover = self.queue[number]
            entries = range(self.first[number], self.first[number + 1])
            moves = possible_chances(rules, state) if mover == CHANCE else self.in_order(tuple(rules.legal(state)))
            for entry, move in reversed(list(zip(entries, moves, strict=False))):
                step = rules.step(state, move)
                target = self.states.get(step.state, self.target[entry])  # an end has no number
                if (target, self.effects.get(self._effect_key(step))) != (self.target[entry], self.effect[entry]):
                    raise InputError(
                        f"`step` of {rules.name} gave two answers for {move!r} at {state}. Keep all that changes in "
                        "the state, and not on `self`, and leave luck to `chances`."
                    )

    def tables(self) -> Tables:
        """The arrays, with states renumbered so that moves lead forward."""
        rewards = self._rewards()  # first, since a faulty amount would fail the replay too
        self._replay()
        restart = self.states.get(self.rules.start(), 0)
        self.states.clear()
        self.queue.clear()
        first, mover, target, effect = map(np.asarray, (self.first, self.mover, self.target, self.effect))
        _, events, ends_round, replaced = zip(*self.effects, strict=True)
        may_return = np.array(ends_round, bool)[effect] & (self.rules.survival < 1)
        order = _forward_order(first, np.where(may_return, -1, target))
        if len(order) < len(self.mover):
            raise InputError(
                f"{self.rules.name} can return to an earlier state. Count the rounds in the state, "
                "or set `endless` and `discounts` and let every loop pass a step with `ends_round`."
            )
        rank = np.append(np.argsort(order), len(order)).astype(np.int32)  # a target of -1 becomes the end
        widths = np.diff(first)[order]
        new_first = np.append(0, np.cumsum(widths)).astype(np.int32)
        moves = np.repeat(first[order] - new_first[:-1], widths) + np.arange(len(target), dtype=np.int32)
        situations = {role: self._situations(role) for role in self.rules.roles}
        rows = rows_by_role(situations)
        offsets = np.array([rows[role_of(agent)].start for agent in self.rules.agents] + [0], np.int32)
        row = self.row + offsets[mover]
        action, chance = self._by_move(row, np.concatenate([seen.masks for seen in situations.values()]))
        unseen = np.zeros(len(order), np.int32)
        unseen[list(self.unseen)] = list(self.unseen.values())
        return Tables(
            rules=self.rules,
            restart=int(rank[restart]),
            first=new_first,
            mover=mover[order],
            row=row[order],
            unseen=unseen[order],
            target=rank[target[moves]],
            action=action[moves],
            chance=chance[moves],
            effect=effect[moves],
            rewards=rewards,
            ends_round=np.array(ends_round, bool),
            replaced=np.array([self.agent_index.get(agent, -1) for agent in replaced], np.int32),
            events=list(events),
            examples=self.examples,
            situations=situations,
            rows=rows,
            unseen_views=[dict(view) for view in self.unseen_views],
        )

    def _by_move(self, row: Ints, masks: NDArray[np.bool_]) -> tuple[Ints, Floats]:
        """Each move's action and chance. A decision has a move for each legal action, in order."""
        decided = np.repeat(row >= 0, np.diff(self.first))
        action, chance = np.full(len(decided), -1, np.int32), np.zeros(len(decided))
        action[decided], chance[~decided] = masks[row[row >= 0]].nonzero()[1], self.chance
        return action, chance

    def _rewards(self) -> Floats:
        rewards = np.zeros((len(self.effects), len(self.agent_index)))
        for effect, (paid, events, _, replaced) in enumerate(self.effects):
            check_amounts(self.rules, paid, events, replaced)
            for agent, reward in paid:
                rewards[effect, self.agent_index[agent]] = reward
        return rewards

    def _situations(self, role: str) -> Situations:
        layout, known = self.layout, self.views[role]
        views = [dict(zip(layout.slots, key, strict=True)) for key in known]
        observations = np.zeros((len(views), layout.width), np.float32)
        masks, first = np.zeros((len(views), len(layout.actions)), bool), dict[bytes, int]()
        for row, legal, observation in known.values():
            observations[row], masks[row, layout.indices(legal)] = observation, True
            if (twin := first.setdefault(observation.tobytes(), row)) != row:
                raise InputError(
                    f"In {self.rules.name}, the views ({describe(views[twin])}) and ({describe(views[row])}) give the "
                    "same observation, because a Number encodes None as 0. Give 0 in both, or add a flag."
                )
        return Situations(layout, observations, masks, views, numbers=np.arange(len(views)))


@compiled
def _forward_order(first: Ints, target: Ints) -> Ints:
    """Kahn's topological sort, over the moves whose target isn't -1. It comes back short if there is a loop."""
    waiting = np.zeros(len(first), np.int32)  # with one more, which -1 finds
    for following in target:
        waiting[following] += following >= 0
    order = [state for state in range(len(first) - 1) if not waiting[state]]
    for state in order:  # grows as we go
        for following in target[first[state] : first[state + 1]]:
            waiting[following] -= 1
            if not waiting[following]:
                order.append(following)
    return np.array(order, np.int32)
