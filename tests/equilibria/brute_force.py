"""Seeded random games, and a search over every history of them that shares no code with the exact check.

The search asks the rules alone. A deviator remembers each observation, action and reward, and knows the round.
"""

import random
from collections import defaultdict

from feedback_games.envs import CHANCE, END, Category, Rules, Step

PLACES = 3


class RandomGame(Rules):
    """States are (depth, place). An endless game comes back to depth 0 after each round."""

    agents = ("buyer_0", "buyer_1", "seller_0")
    actions = ("a", "b")

    def __init__(self, seed, endless=False):
        super().__init__()
        dice = random.Random(seed)
        self.endless, self.depth = endless, 3 if endless else 6
        self.fields = (Category("depth", range(self.depth)), Category("seen", range(PLACES)))
        choices = (0, 0.001, 0.002) if endless else (0, 0.5, 1, 1)
        self.discounts = {"buyer": dice.choice(choices), "seller": dice.choice(choices[1:])}
        blur, replacing = dice.choice((0, 0.3, 0.6)), dice.choice((0, 0.3))
        self.movers, self.seen, self.steps, self.odds, self.strategy = {}, {}, {}, {}, {}
        for depth in range(self.depth):
            mover = dice.choice([*self.agents, "buyer_0", CHANCE])
            for place in range(PLACES):
                state = (depth, place)
                self.movers[state] = mover if dice.random() < 0.8 else dice.choice(self.agents)
                self.seen[state] = 0 if dice.random() < blur else place
                self.odds[state] = dice.uniform(0.2, 0.8)
                for role in ("buyer", "seller"):
                    self.strategy[role, depth, place] = dice.choice((0, 1, dice.random(), dice.random()))
                for move in self.actions:
                    last = depth == self.depth - 1
                    self.steps[state, move] = Step(
                        (0 if last and endless else depth + 1, dice.randrange(PLACES)),
                        {agent: dice.randint(-3, 3) for agent in self.agents if last or dice.random() < 0.3},
                        ends_round=last if endless else dice.random() < 0.3,
                        replaced="buyer_0" if dice.random() < replacing else None,
                    )

    def start(self):
        return (0, 0)

    def mover(self, state):
        return self.movers.get(state, END)

    def legal(self, state):
        return self.actions

    def chances(self, state):
        return {"a": self.odds[state], "b": 1 - self.odds[state]}

    def step(self, state, move):
        return self.steps[state, move]

    def view(self, state, agent):
        return {"depth": state[0], "seen": self.seen[state]} if state in self.seen else {}

    def play(self, role, depth, seen):
        return {"a": self.strategy[role, depth, seen], "b": 1 - self.strategy[role, depth, seen]}


def moves(game, state):
    mover = game.mover(state)
    chances = game.chances(state) if mover == CHANCE else game.play(mover[:-2], **game.view(state, mover))
    return [(move, chance) for move, chance in chances.items() if chance > 0]


def advance(game, agent, state, move, memory):
    """The step, the factor on what follows it, and the agent's memory: (past turns, pay since the last, round)."""
    step, (turns, paid, round) = game.step(state, move), memory
    discount = game.discounts[agent[:-2]]
    paid += step.rewards.get(agent, 0) * (discount or 1) ** round
    if step.replaced == agent:
        return step, 0, ((), 0, round + step.ends_round)
    return step, discount if step.ends_round else 1, (turns, paid, round + step.ends_round)


def remembering(game, agent, state, memory):
    turns, paid, round = memory
    return ((*turns, tuple(game.view(state, agent).values()), paid, round), 0, round)


def value(game, agent, worlds, deviating, rounds):
    """What the agent makes of some (state, memory, weight), by her best choices or by her role's strategy."""
    total, turns, worlds = 0.0, defaultdict(list), list(worlds)

    def follow(state, memory, weight, move):
        step, factor, memory = advance(game, agent, state, move, memory)
        goes_on = factor > 0 and game.mover(step.state) != END and memory[2] < rounds
        return weight * step.rewards.get(agent, 0), [(step.state, memory, weight * factor)] * goes_on

    while worlds:
        state, memory, weight = worlds.pop()
        if game.mover(state) == agent and deviating:
            turns[remembering(game, agent, state, memory)].append((state, weight))
            continue
        for move, chance in moves(game, state):
            reward, later = follow(state, memory, weight * chance, move)
            total, worlds = total + reward, worlds + later
    for (past, _, round), alike in turns.items():
        worths = []
        for move in game.actions:
            outcomes = [follow(state, ((*past, move), 0, round), weight, move) for state, weight in alike]
            later = [world for _, worlds in outcomes for world in worlds]
            worths.append(sum(reward for reward, _ in outcomes) + value(game, agent, later, True, rounds))
        total += max(worths)
    return total


def traders(game, agent, rounds):
    """Where each holder of a seat may begin, by her number and round: {(state, memory): chance}."""
    start = (game.start(), ((), 0, 0))
    found, paths = defaultdict(lambda: defaultdict(float), {(0, 0): {start: 1.0}}), [(*start, 0, 1.0)]
    while paths:
        state, memory, number, weight = paths.pop()
        for move, chance in moves(game, state):
            known = memory
            if game.mover(state) == agent:
                past, _, round = remembering(game, agent, state, memory)
                known = ((*past, move), 0, round)
            step, factor, known = advance(game, agent, state, move, known)
            if game.mover(step.state) != END and known[2] < rounds:
                paths.append((step.state, known, number + (factor == 0), weight * chance))
                if factor == 0:
                    found[number + 1, known[2]][step.state, known] += weight * chance
    return found


def gains(game, agent, rounds=99, horizon=99):
    """Each trader's gain from her arrival within `rounds`, and the gain of one who is told each state of arrival."""

    def gain(worlds, round):
        worlds = [(state, memory, weight / sum(worlds.values())) for (state, memory), weight in worlds.items()]
        return value(game, agent, worlds, True, round + horizon) - value(game, agent, worlds, False, round + horizon)

    found = traders(game, agent, rounds)
    states = {state for worlds in found.values() for state, _ in worlds}
    return (
        [gain(worlds, round) for (_, round), worlds in found.items()],
        [gain({(state, ((), 0, 0)): 1}, 0) for state in states],
    )
