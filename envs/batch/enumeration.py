"""Build a game's tables by visiting each distinct state once."""

import gc
from array import array
from typing import Any

import numpy as np

from feedback_games.envs.batch.compiled import Ints, compiled
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.checks import amounts, check_amounts, checked_view, possible_chances, unhashable
from feedback_games.envs.core.errors import InputError, TooLargeError, unknown
from feedback_games.envs.core.fields import Situations, describe
from feedback_games.envs.core.rules import CHANCE, END, Rules, Step, role_of

MAX_MOVES = 10_000_000  # bounds the time and memory of building tables, which visits each move in Python
# Rules that don't state their size have to be walked to be refused, and that should take seconds.
MAX_UNSTATED_MOVES = 1_000_000
MAX_REWARD_ENTRIES = 50_000_000  # effects times agents, which is 400 MB for the rewards alone
REPLAYED_STATES = 100  # enough to catch most impure rules, at no cost that shows
_NOTHING_HAPPENS = Step(None)[1:]


def build_tables(rules: Rules[Any], limit: int = MAX_MOVES) -> Tables:
    """The tables of a game. Raises `TooLargeError` beyond `limit` moves, or the other limits above."""
    size = rules.size()
    if size is not None and size > limit:
        raise _too_large(rules, f"it has about {size:,} moves, and the limit is {limit:,}")
    walk = _Walk(rules, MAX_UNSTATED_MOVES if size is None else limit)
    collecting = gc.isenabled()
    gc.disable()  # the walk keeps all that it makes, so collecting would only scan it again and again
    try:
        walk.run()
        return walk.tables()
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
        self.views: dict[str, dict[tuple[Any, ...], tuple[int, tuple[int, ...]]]] = {r: {} for r in rules.roles}
        self.first, self.mover, self.row = array("i", [0]), array("i"), array("i")
        self.target, self.action, self.effect, self.chance = array("i"), array("i"), array("i"), array("d")

    def run(self) -> None:
        if self._number(self.rules.start()) < 0:
            raise InputError(f"{self.rules.name} ends before its first move. Check `start` and `mover`.")
        self.states.clear()  # a return to the start meets a copy of it, so that state 0 comes before all others
        for state, mover in self.queue:  # grows as we go
            if mover == CHANCE:
                self._visit_chance(state)
            else:
                self._visit_decision(state, mover)
            self.first.append(len(self.target))
            self._check_size()

    def _check_size(self) -> None:
        if len(self.target) > self.limit:
            hint = f" ({MAX_MOVES:,} for rules that define `size`)" if self.limit < MAX_MOVES else ""
            raise _too_large(self.rules, f"it has more moves than the limit of {self.limit:,}{hint}")
        if len(self.effects) * len(self.agent_index) > MAX_REWARD_ENTRIES:
            raise _too_large(self.rules, f"its distinct rewards times its agents exceed {MAX_REWARD_ENTRIES:,}")

    def _number(self, state: Any) -> int:
        try:
            number = self.states.get(state)
        except TypeError:
            raise unhashable(state) from None
        if number is None:
            mover = self.rules.mover(state)
            if mover == END:
                return -1
            number = self.states[state] = len(self.queue)
            self.queue.append((state, mover))
        return number

    def _visit_chance(self, state: Any) -> None:
        self.mover.append(-1)
        self.row.append(-1)
        for move, chance in possible_chances(self.rules, state).items():
            self._add_move(state, move, -1, chance)

    def _visit_decision(self, state: Any, agent: str) -> None:
        rules = self.rules
        if agent not in self.agent_index:
            raise unknown("mover", agent, [*rules.agents, CHANCE, END])
        legal = self.layout.indices(rules.legal(state))
        view = checked_view(rules, state, agent)
        known = self.views[role_of(agent)]
        key = tuple(map(view.get, self.layout.slots))
        if key not in known:
            self.layout.encode(view)  # names a field that the rules didn't declare
        row, expected = known.setdefault(key, (len(known), legal))
        if legal != expected:
            raise InputError(
                f"In {rules.name}, {agent} has different legal actions in states that look alike "
                f"({describe(view)}), which leaks hidden state. Add what tells them apart to the view."
            )
        self.mover.append(self.agent_index[agent])
        self.row.append(row)
        for index in legal:
            self._add_move(state, rules.actions[index], index, 0.0)

    def _add_move(self, state: Any, move: Any, action: int, chance: float) -> None:
        step, effect = self.rules.step(state, move), 0
        if type(step) is not Step or step[1:] != _NOTHING_HAPPENS:
            effect = self.effects.setdefault(self._effect_key(step), len(self.effects))
            if effect > len(self.examples):
                self.examples.append((state, move))
        self.target.append(self._number(step.state))
        self.action.append(action)
        self.chance.append(chance)
        self.effect.append(effect)

    def _effect_key(self, step: Step) -> tuple[Any, ...]:
        return (*amounts(self.rules, step), step.ends_round, step.replaced)

    def _replay(self) -> None:
        """Make some moves again, in another order. Tables hold one outcome of each, so it must be the only one."""
        rules = self.rules
        for number in range(0, len(self.queue), 1 + len(self.queue) // REPLAYED_STATES):
            state, mover = self.queue[number]
            entries = range(self.first[number], self.first[number + 1])
            chance = mover == CHANCE
            moves = list(possible_chances(rules, state)) if chance else [rules.actions[self.action[e]] for e in entries]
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
        rewards, factors = self._effect_arrays()
        self._replay()
        restart = self.states.get(self.rules.start(), 0)
        self.states.clear()
        self.queue.clear()
        first, target, effect = np.asarray(self.first), np.asarray(self.target), np.asarray(self.effect)
        ends_round = np.array([key[2] for key in self.effects], bool)
        order = _forward_order(first, target, (target < 0) | (ends_round[effect] & (self.rules.survival < 1)))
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
        ends = np.cumsum([len(s) for s in situations.values()]).tolist()
        rows = {role: slice(end - len(situations[role]), end) for role, end in zip(situations, ends, strict=True)}
        offsets = np.array([rows[role_of(agent)].start for agent in self.rules.agents] + [0], np.int32)
        mover = np.asarray(self.mover)[order]
        return Tables(
            rules=self.rules,
            restart=int(rank[restart]),
            first=new_first,
            mover=mover,
            row=np.asarray(self.row)[order] + offsets[mover],
            target=rank[target[moves]],
            action=np.asarray(self.action)[moves],
            chance=np.asarray(self.chance)[moves],
            effect=effect[moves],
            rewards=rewards,
            factors=factors,
            ends_round=ends_round,
            replaced=np.array([self.agent_index.get(key[3], -1) for key in self.effects], np.int32),
            events=[key[1] for key in self.effects],
            examples=self.examples,
            situations=situations,
            rows=rows,
        )

    def _effect_arrays(self) -> tuple[Any, Any]:
        rewards = np.zeros((len(self.effects), len(self.agent_index)))
        factors = np.ones_like(rewards)
        discounts = [self.rules.discount(agent) for agent in self.agent_index]
        for index, (paid, events, ends_round, replaced) in enumerate(self.effects):
            check_amounts(self.rules, paid, events, replaced)
            for agent, reward in paid:
                rewards[index, self.agent_index[agent]] = reward
            if ends_round:
                factors[index] = discounts
            if replaced:
                factors[index, self.agent_index[replaced]] = 0
        return rewards, factors

    def _situations(self, role: str) -> Situations:
        layout, known = self.layout, self.views[role]
        views = [dict(zip(layout.slots, key, strict=True)) for key in known]
        observations = np.zeros((len(views), layout.width), np.float32)
        masks = np.zeros((len(views), len(layout.actions)), bool)
        for view, (row, legal) in zip(views, known.values(), strict=True):
            observations[row] = layout.encode(view)
            masks[row, list(legal)] = True
        first: dict[bytes, int] = {}
        for row, observation in enumerate(observations):
            if (twin := first.setdefault(observation.tobytes(), row)) != row:
                raise InputError(
                    f"In {self.rules.name}, the views ({describe(views[twin])}) and ({describe(views[row])}) give the "
                    "same observation, because a Number encodes None as 0. Give 0 in both, or add a flag."
                )
        return Situations(layout, observations, masks, views, numbers=np.arange(len(views)))


@compiled
def _forward_order(first: Ints, target: Ints, ignored: Any) -> Ints:
    """Kahn's topological sort. It comes back short if there is a loop."""
    waiting = np.zeros(len(first) - 1, np.int32)
    for move in range(len(target)):
        if not ignored[move]:
            waiting[target[move]] += 1
    order = np.empty(len(waiting), np.int32)
    ready = np.flatnonzero(waiting == 0)
    order[: len(ready)] = ready
    done, found = 0, len(ready)
    while done < found:
        for move in range(first[order[done]], first[order[done] + 1]):
            if not ignored[move]:
                waiting[target[move]] -= 1
                if waiting[target[move]] == 0:
                    order[found] = target[move]
                    found += 1
        done += 1
    return order[:found]
