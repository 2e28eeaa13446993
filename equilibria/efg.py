"""A game unrolled into a tree, in Gambit's .efg format, which OpenSpiel reads too."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import InputError, TooLargeError
from feedback_games.envs.core.rules import role_of
from feedback_games.equilibria.graph import Graph

MAX_NODES = 3_000_000  # bounds the file, since a tree repeats a state for every history that leads to it
CHANCE_DIGITS = 18  # decimal places of an exported probability, a little finer than a float's precision near 1


class Tree:
    """An information set is all that its agent has seen and done, so the tree has perfect recall."""

    def __init__(self, tables: Tables) -> None:
        if tables.rules.endless:
            raise InputError(f"{tables.rules.name} is endless, and an .efg file is a finite tree. Set a last round.")
        graph, ones = Graph(tables.first, tables.target), np.ones(len(tables.target))
        for agent, name in enumerate(tables.rules.agents):
            successors = np.bincount(tables.target, tables.factors[tables.effect, agent] == 0, len(tables.first))
            if graph.reach(ones, successors.astype(float))[:-1][tables.mover == agent].any():
                raise InputError(
                    f"In {tables.rules.name}, {name} decides after being replaced or discounting by 0, which an .efg "
                    "file would leave unpaid. Make each trader an agent of her own, with a discount above 0."
                )
        nodes = 1 + np.nan_to_num(graph.values(ones, ones, ones)[0])  # the root, and one for each move of each history
        if nodes > MAX_NODES:
            raise TooLargeError(
                f"The tree of {tables.rules.name} has {nodes:.3g} nodes, and the limit for export is {MAX_NODES:,}. "
                "Choose smaller parameters."
            )
        self.tables = tables
        self._sets: dict[tuple[int, int, object], tuple[int, str]] = {}  # by agent, row and own last move
        self._per_agent: Counter[int] = Counter()
        self._per_label: Counter[str] = Counter()
        players = " ".join(map(_quoted, tables.rules.agents))
        self.text = "\n".join([f"EFG 2 R {_quoted(tables.rules.name)} {{ {players} }}", '""', "", *self._nodes(), ""])

    def strategy(self, profile: Floats) -> dict[str, dict[str, float]]:
        """Action probabilities by the label of each information set."""
        actions, masks = self.tables.rules.actions, self.tables.masks
        return {
            label: {_plain(actions[a]): float(profile[row, a]) for a in np.flatnonzero(masks[row]).tolist()}
            for (_, row, _), (_, label) in self._sets.items()
        }

    def _nodes(self) -> Iterator[str]:
        tables, agents = self.tables, len(self.tables.rules.agents)
        stack = [(0, np.zeros(agents), np.ones(agents), list[object]([None] * agents))]
        leaves = chance_nodes = 0
        while stack:
            state, payoffs, weights, last_moves = stack.pop()
            if state == len(tables.mover):  # payoffs go on leaves only: Gambit misreads them on inner nodes
                leaves += 1
                yield f't "" {leaves} "" {{ {" ".join(np.format_float_positional(p, trim="0") for p in payoffs)} }}'
                continue
            agent, moves = int(tables.mover[state]), range(tables.first[state], tables.first[state + 1])
            if agent < 0:
                chance_nodes += 1
                yield f'c "" {chance_nodes} "" {{ {_chance_moves(tables.chance[moves])} }} 0'
            else:
                number, label = self._information_set(agent, int(tables.row[state]), last_moves[agent])
                actions = " ".join(_quoted(tables.rules.actions[a]) for a in tables.action[moves])
                yield f'p "" {agent + 1} {number} "{label}" {{ {actions} }} 0'
            for move in reversed(moves):
                effect, recalled = tables.effect[move], last_moves
                if agent >= 0:
                    recalled = [*last_moves[:agent], (number, int(tables.action[move])), *last_moves[agent + 1 :]]
                paid = payoffs + weights * tables.rewards[effect]
                stack.append((tables.target[move], paid, weights * tables.factors[effect], recalled))

    def _information_set(self, agent: int, row: int, last_move: object) -> tuple[int, str]:
        key = (agent, row, last_move)
        if key not in self._sets:
            name = self.tables.rules.agents[agent]
            role = role_of(name)
            label = _plain(f"{name}: {self.tables.situations[role].label(row - self.tables.rows[role].start)}")
            self._per_agent[agent] += 1
            self._per_label[label] += 1
            repeat = self._per_label[label]
            self._sets[key] = (self._per_agent[agent], label if repeat == 1 else f"{label} #{repeat}")
        return self._sets[key]


def _chance_moves(chances: Floats) -> str:
    """Decimals that sum to exactly 1, as Gambit requires."""
    rounded = [round(Decimal(repr(chance)), CHANCE_DIGITS) for chance in chances.tolist()]
    rounded[int(chances.argmax())] += 1 - sum(rounded)
    return " ".join(f'"{index}" {chance.normalize():f}' for index, chance in enumerate(rounded))


def _plain(text: str) -> str:
    """Readers disagree on escapes, so labels have no quotes, backslashes or line breaks."""
    return " ".join(text.replace('"', "'").replace("\\", "/").split())


def _quoted(text: str) -> str:
    return f'"{_plain(text)}"'
