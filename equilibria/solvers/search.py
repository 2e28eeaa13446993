"""Look for many equilibria, or for the best by some figure. No such search can know that it has found them all."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.collection import GENTLE_PULL, Collection, Equilibrium, among_ties
from feedback_games.equilibria.solvers.flat import TRACE, FlatGame
from feedback_games.equilibria.solvers.logit import anneal, logit_response, played, settle, trace
from feedback_games.equilibria.solvers.newton import polish
from feedback_games.equilibria.solvers.one import CLOSE

# The tuned values below were chosen by trial on the built-in games.
MIN_TRIES = 1500  # unless the budget ends first, however early the news stops
PATIENCE = 3  # it stops once it has gone on this many times as long as it took to find the last news
MAX_FAVOUR = 4  # a way that brings news gets at most this many times the budget of one that brings none
BEST_PARENT = 0.7  # the chance to vary the best equilibrium of all, and not the best of a random group
MIXING = 0.7  # the Dirichlet concentration of three kinds of random logits; below 1, so one kind tends to lead
COOLING_STEPS = 150  # of annealing; few, since it need only come within reach of Newton's method
COOLED = 1e4  # the precision at which that annealing ends
RESPONSE_PULL = 1e3  # so strong that `polish` drops worse actions at once, as a best response would
GUESS_STEPS = 12  # of `polish` from a random guess, which is cheaper to replace than to pursue
SETTLED = 1e-5  # the error in any probability at which a random logit equilibrium counts as found
TRACING_PASSES = 2000  # the most to spend on following it towards less noise
TRACED = 5000  # the precision at which `polish` takes over from that
SOFTENING = 0.01  # added to a shaken equilibrium's probabilities, so that unused actions can come into use
CLIMBING_STEPS = 12  # the most steps along a continuum, each twice the last one's progress
CLIMBING_POLISH_STEPS = 10  # of `polish` after each of them
PROGRESS = 1e-9  # a smaller rise in the goal is rounding, and ends the climb


class Goal(NamedTuple):
    name: str  # a statistic, or an agent for its payoff
    sign: int

    @property
    def words(self) -> str:
        return f"the {'highest' if self.sign > 0 else 'lowest'} {self.name}"

    def score(self, entry: Equilibrium | None) -> float:
        return self.sign * entry.figures[self.name] if entry and self.name in entry.figures else -np.inf


class Search:
    """Each way of trying ends in Newton's method. Ways that bring news get more of the budget."""

    def __init__(self, game: FlatGame, seed: int = 0, goal: Goal | None = None) -> None:
        self.game, self.goal, self.rng = game, goal, np.random.default_rng(seed)
        self.collection = Collection(game)
        self.best: Equilibrium | None = None
        self.tries = self.last_news = 0
        self._observations = np.concatenate([s.observations for s in game.tables.situations.values()])
        self._fresh = (self._follow_incentives, self._respond, self._guess_support, self._settle_in_noise)
        self._derived = (self._shake, self._cross, self._climb)

    def start_from(self, flat: Floats, name: str) -> None:
        """Add the equilibrium that a profile is, or nearly is."""
        found = polish(self.game, self.game.normalised(flat * (flat > 1e3 * TRACE)))
        self._keep(found, name if found is not None and self.game.distance(flat, found) < CLOSE else None)

    def run(self, enough: Callable[[Equilibrium], bool] = lambda _: False) -> None:
        """Until the budget or the news ends, or a new equilibrium is `enough`."""
        budget, cost, news = self.game.budget, Counter[Callable[[], object]](), Counter[Callable[[], object]]()
        while not budget.spent and self.tries < max(MIN_TRIES, PATIENCE * self.last_news):
            ways = self._fresh + self._derived * bool(self.collection.found)
            way = min(ways, key=lambda way: cost[way] / min(1 + news[way], MAX_FAVOUR))
            before, known = budget.passes, self._news()
            count = len(self.collection.found)
            way()
            self.tries += 1
            cost[way] += 1 + budget.passes - before
            if self._news() > known:
                news[way], self.last_news = news[way] + 1, self.tries
            if any(map(enough, self.collection.found[count:])):
                return

    def _news(self) -> float:
        return round(self.goal.score(self.best), 6) if self.goal else self.collection.news

    def _keep(self, flat: Floats | None, name: str | None = None) -> Equilibrium | None:
        entry = self.collection.add(flat, name)
        if self.goal and self.goal.score(entry) > self.goal.score(self.best):
            self.best = entry
        return entry

    def _between(self, low: float, high: float) -> float:
        """A log-uniform draw.

        The ways of trying draw their sizes of logits, precisions and pulls from wide ranges, since no one value
        suits every game or leads to every equilibrium.
        """
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def _logits(self) -> Floats:
        """Random logits of size about 1. Rows that look alike get like ones, as traders' habits do."""
        rng, seen, masks = self.rng, self._observations, self.game.masks
        habits = seen @ rng.normal(size=(seen.shape[1], masks.shape[1])) / np.sqrt(1 + seen.sum(axis=1, keepdims=True))
        parts = [
            habits[masks],
            rng.standard_normal(int(masks.shape[1]))[np.nonzero(masks)[1]],
            rng.normal(size=masks.sum()),
        ]
        return np.asarray(np.sqrt(rng.dirichlet([MIXING] * 3)) @ np.array(parts))

    def _cool(self, logits: Floats, warmest: float) -> None:
        logit = logit_response(self.game, logits)
        *_, point = anneal(self.game, logit, COOLING_STEPS, warmest, COOLED)
        self._keep(polish(self.game, played(self.game.arrays, logit, point)))

    def _follow_incentives(self) -> None:
        """Finds stable equilibria, with credible threats."""
        self._cool(self._between(2, 30) * self._logits(), self._between(1, 100))

    def _respond(self) -> None:
        """Best responses to random habits, which stay wherever play doesn't go.

        Roles that all respond at once throw each other's habits away. So in half the tries one role responds first.
        """
        game, roles = self.game, list(self.game.tables.rows.values())
        habits = game.greedy(self._logits())
        if (first := self.rng.integers(2 * len(roles))) < len(roles):
            responding = (roles[first].start <= game.row) & (game.row < roles[first].stop)
            habits = np.where(responding, game.greedy(game.values(game.trembling(habits))[0]), habits)
        self._keep(polish(game, habits, RESPONSE_PULL, GUESS_STEPS))

    def _guess_support(self) -> None:
        game, logits = self.game, self._logits()
        used = (logits > self.rng.uniform(-1.5, 1)) | (logits == game.row_best(logits))
        self._keep(polish(game, game.normalised(1.0 * used), self._between(0.003, 0.3), GUESS_STEPS))

    def _settle_in_noise(self) -> None:
        """Newton's method finds unstable logit equilibria as readily as stable ones."""
        game = self.game
        logit = logit_response(game, self._between(0.1, 3) * self._logits())
        start = np.append(self._between(0.3, 3) * self._logits(), self._between(3, 100))
        if (point := settle(game, logit, start, SETTLED)) is not None:
            for cooler in trace(game, logit, TRACING_PASSES, point):
                if cooler[-1] > TRACED:
                    break
                point = cooler
            self._keep(polish(game, played(game.arrays, logit, point)))

    def _parent(self) -> tuple[Equilibrium, Goal]:
        """The best equilibrium by the goal, or else by a random figure."""
        found = self.collection.found
        entry = found[self.rng.integers(len(found))]
        goal = self.goal or Goal(str(self.rng.choice(list(entry.figures))), int(self.rng.choice([-1, 1])))
        chosen = self.best if self.goal and self.best else max(found, key=goal.score)
        return (chosen if self.rng.random() < BEST_PARENT else max(entry.group, key=goal.score)), goal

    def _shake(self) -> None:
        flat = self._parent()[0].flat
        self._cool(np.log(flat + SOFTENING) + self._between(1, 6) * self._logits(), self._between(10, 1000))

    def _cross(self) -> None:
        """An unstable equilibrium often lies between two others."""
        one, other = (self.collection.found[i].flat for i in self.rng.integers(len(self.collection.found), size=2))
        share = self.rng.uniform(0.1, 0.9)
        self._keep(polish(self.game, (1 - share) * one + share * other, self._between(0.003, 1)))

    def _climb(self) -> None:
        """Slide along a continuum: a random step, and then more of the same while that helps."""
        game, (entry, goal) = self.game, self._parent()
        step = among_ties(game, entry.flat, self._between(0.01, 0.5) * self._logits())
        for attempt in range(CLIMBING_STEPS):
            found = self._keep(
                polish(game, game.normalised(np.maximum(entry.flat + step, 0)), GENTLE_PULL, CLIMBING_POLISH_STEPS)
            )
            if found and goal.score(found) > goal.score(entry) + PROGRESS:
                entry, step = found, 2 * (found.flat - entry.flat)
            elif attempt:
                return
            else:
                step = -step
