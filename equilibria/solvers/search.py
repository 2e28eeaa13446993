"""Look for many equilibria, or for the best by some figure. No such search can know that it has found them all."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.flat import CHECK_PASSES, TRACE, FlatGame
from feedback_games.equilibria.solvers.logit import Logit
from feedback_games.equilibria.solvers.newton import EXACT, polish
from feedback_games.equilibria.solvers.one import CLOSE
from feedback_games.equilibria.solvers.threats import Threat, without_empty_threats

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

# Telling equilibria apart.
SAME = 1e-7  # equilibria are one if no action's number of plays an episode differs by this much
BLUR = 1e-6  # in a badly conditioned game, copies of one point lie up to this far apart, which shows no continuum
NEAR = 0.03  # on a continuum, a point this near another is kept only if it is an extreme
NEIGHBOURS_TRIED = 3  # the nearest groups that a new equilibrium is tested for joining
NUDGES_TRIED = 3  # random directions in which a lone equilibrium is tested for lying on a continuum
NUDGE = 1e-3  # the standard deviation of such a change in a probability: far above `SAME`, and well below `NEAR`
GENTLE_PULL = 0.1  # `polish`'s pull in these tests, weak so that it keeps the actions in use
NUDGE_STEPS = 6  # of `polish` after a nudge; few, since a point near a continuum needs few
JOINING_STEPS = 5  # the same for a point between two equilibria
JOINING_SHARES = (0.03, 0.97, 0.5, 0.27, 0.71)  # where the line between two equilibria is tested, ends first
MAX_BEND = 0.6  # how far polishing may move such a point, as a share of its distance to the nearer end
TIE = 1e-9  # in stakes: an action this close to the best value counts as a best action
STRETCH = 1e-4  # by which a figure must pass the range so far to count as news


@dataclass(eq=False)
class Equilibrium:
    flat: Floats
    figures: dict[str, float]  # its statistics, and each agent's payoff
    threat: Threat | None
    group: list["Equilibrium"]  # all that are known to be joined to it
    on_continuum: bool = False
    name: str | None = None  # of the start that it was found from, which keeps it on the list


class Collection:
    """Two equilibria are the same if they play alike wherever play goes."""

    def __init__(self, game: FlatGame) -> None:
        self.game, self.news, self._rng = game, 0, np.random.default_rng(0)
        self.found: list[Equilibrium] = []
        self._flows = np.zeros((0, len(game.row)))

    def add(self, flat: Floats | None, name: str | None = None) -> Equilibrium | None:
        """The entry for a profile, if it passes the exact check."""
        if flat is None:
            return None
        game, flows = self.game, self.game.flows(flat)
        apart = np.abs(self._flows - flows).max(axis=1, initial=0)
        game.budget.charge(1 + self._flows.size // len(game.tables.target))
        same = self.found[int(apart.argmin())] if (apart < SAME).any() else None
        if same:
            same.name = same.name or name
            if not same.threat:
                return same
        if game.gap(flat) > EXACT:
            return None
        flat, threat = without_empty_threats(game, flat)
        if same:
            same.flat, same.threat = (same.flat, same.threat) if threat else (flat, None)
            return same
        new = Equilibrium(flat, self._figures(flat), threat, [], name=name)
        self._place(new, flows, apart)
        return new

    def listed(self, telling: Sequence[str]) -> list[Equilibrium]:
        """Every separate point, each continuum's extremes in the `telling` figures, and all figures' extremes."""
        kept = {member for entry in self.found for member in _extremes(entry.group, telling) or entry.group[:1]}
        for name in sorted({name for entry in self.found for name in entry.figures} - set(telling)):
            kept.update(_extremes(sorted(self.found, key=lambda entry: entry not in kept), [name]))
        return [entry for entry in self.found if entry in kept or entry.name]

    def _figures(self, flat: Floats) -> dict[str, float]:
        self.game.budget.charge(CHECK_PASSES)
        analysis, profile = self.game.analysis, self.game.profile(flat)
        figures = analysis.payoffs(profile) | analysis.behaviour(profile)
        return {name: value for name, value in figures.items() if value is not None}

    def _place(self, new: Equilibrium, flows: Floats, apart: Floats) -> None:
        nearest = {id(self.found[i].group): (self.found[i], apart[i]) for i in np.argsort(-apart, kind="stable")}
        neighbours = sorted(nearest.values(), key=itemgetter(1))[:NEIGHBOURS_TRIED]
        joined = [(entry, gap) for entry, gap in neighbours if self._joined(new.flat, entry.flat)]
        slides = any(entry.on_continuum or gap > BLUR for entry, gap in joined) or self._slides(new.flat, flows)
        if self.game.budget.spent and self.found and not new.name:
            return  # those tests were cut short
        group = [member for entry, _ in joined for member in entry.group]
        stretches = any(_stretches(group, name, value) for name, value in new.figures.items())
        self.news += not joined or stretches
        if len(joined) != 1 or stretches or new.name or joined[0][1] > NEAR:
            group.append(new)
            self.found.append(new)
            self._flows = np.vstack([self._flows, flows])
        for member in (*group, new):
            member.group, member.on_continuum = group, slides

    def _slides(self, flat: Floats, flows: Floats) -> bool:
        """Whether a slight change among the best actions leads to another equilibrium, instead of back."""
        game = self.game
        for _ in range(NUDGES_TRIED):
            step = _among_ties(game, flat, self._rng.normal(0, NUDGE, len(flat)))
            for sign in (1, -1):
                found = polish(game, game.normalised(np.maximum(flat + sign * step, 0)), GENTLE_PULL, NUDGE_STEPS)
                if found is None or not BLUR < np.abs(game.flows(found) - flows).max() < NEAR:
                    continue
                if self._joined(flat, found):  # it may be a separate point nearby
                    return True
        return False

    def _joined(self, one: Floats, other: Floats) -> bool:
        """Whether equilibria lie along the line between two, or so near it that they form a curve."""
        game, flows, other_flows = self.game, self.game.flows(one), self.game.flows(other)
        for share in JOINING_SHARES:
            # It plays like `other` in this share of episodes. Each speaks for the rows that it reaches.
            between = (1 - share) * flows + share * other_flows + 1e-30 * ((1 - share) * one + share * other)
            point, bend = game.normalised(between), MAX_BEND * np.abs(flows - other_flows).max() * min(share, 1 - share)
            polished = polish(game, point, GENTLE_PULL, JOINING_STEPS)
            if polished is None or np.abs(game.flows(polished) - game.flows(point)).max() > bend:
                return False
        return True


def _stretches(group: Sequence[Equilibrium], name: str, value: float) -> bool:
    known, margin = [member.figures[name] for member in group if name in member.figures], STRETCH * max(abs(value), 1)
    return not known or not min(known) - margin <= value <= max(known) + margin


def _extremes(entries: Sequence[Equilibrium], names: Sequence[str]) -> list[Equilibrium]:
    """The first entries with the lowest and the highest value of each figure, rounding aside."""
    found = []
    for name in names:
        if known := [(round(entry.figures[name], 7), entry) for entry in entries if name in entry.figures]:
            found += [min(known, key=itemgetter(0))[1], max(known, key=itemgetter(0))[1]]
    return found


def _among_ties(game: FlatGame, flat: Floats, step: Floats) -> Floats:
    """The part of a step that only shifts weight between best actions."""
    values = game.values(game.trembling(flat))[0]
    tied = ((game.row_best(values) - values <= TIE * game.stakes) | (flat > 0)).astype(float)
    return np.asarray(tied * (step - game.row_sums(step * tied) / game.row_sums(tied)))


class Goal(NamedTuple):
    name: str  # a statistic, or an agent for its payoff
    sign: int

    @property
    def sought(self) -> str:
        return "highest" if self.sign > 0 else "lowest"

    @property
    def words(self) -> str:
        return f"the {self.sought} {self.name}"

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
        by_action = rng.standard_normal(int(masks.shape[1]))[np.nonzero(masks)[1]]
        parts = np.array([habits[masks], by_action, rng.normal(size=masks.sum())])
        return np.asarray(np.sqrt(rng.dirichlet([MIXING] * 3)) @ parts)

    def _cool(self, logits: Floats, warmest: float) -> None:
        logit = Logit(self.game, logits)
        *_, point = logit.anneal(COOLING_STEPS, warmest, COOLED)
        self._keep(polish(self.game, logit.played(point)))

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
        logit = Logit(self.game, self._between(0.1, 3) * self._logits())
        start = np.append(self._between(0.3, 3) * self._logits(), self._between(3, 100))
        if (point := logit.settle(start, SETTLED)) is not None:
            for cooler in logit.trace(TRACING_PASSES, point):
                if cooler[-1] > TRACED:
                    break
                point = cooler
            self._keep(polish(self.game, logit.played(point)))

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
        step = _among_ties(game, entry.flat, self._between(0.01, 0.5) * self._logits())
        for attempt in range(CLIMBING_STEPS):
            moved = game.normalised(np.maximum(entry.flat + step, 0))
            found = self._keep(polish(game, moved, GENTLE_PULL, CLIMBING_POLISH_STEPS))
            if found and goal.score(found) > goal.score(entry) + PROGRESS:
                entry, step = found, 2 * (found.flat - entry.flat)
            elif attempt:
                return
            else:
                step = -step
