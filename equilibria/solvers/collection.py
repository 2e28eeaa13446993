"""The equilibria found so far: which are new, which lie on one continuum, and which stand for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.solvers.flat import CHECK_PASSES, FlatGame
from feedback_games.equilibria.solvers.newton import EXACT, polish
from feedback_games.equilibria.solvers.threats import Threat, without_empty_threats

# The tuned values below were chosen by trial on the built-in games.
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
    flows: Floats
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
        if same and not same.threat:
            return same
        if game.gap(flat) > EXACT:
            return None
        flat, threat = without_empty_threats(game, flat)
        if same:
            same.flat, same.threat = (same.flat, same.threat) if threat else (flat, None)
            return same
        new = Equilibrium(flat, flows, self._figures(flat), threat, [], name=name)
        self._place(new, apart)
        return new

    def listed(self, telling: Sequence[str]) -> list[Equilibrium]:
        """Every separate point, each continuum's extremes in the `telling` figures, and all figures' extremes."""
        kept = {id(member) for entry in self.found for member in _extremes(entry.group, telling) or entry.group[:1]}
        for name in {name for entry in self.found for name in entry.figures} - set(telling):
            kept |= {id(member) for member in _extremes(sorted(self.found, key=lambda e: id(e) not in kept), [name])}
        return [entry for entry in self.found if id(entry) in kept or entry.name]

    def _figures(self, flat: Floats) -> dict[str, float]:
        self.game.budget.charge(CHECK_PASSES)
        analysis, profile = self.game.analysis, self.game.profile(flat)
        figures = analysis.payoffs(profile) | analysis.behaviour(profile)
        return {name: value for name, value in figures.items() if value is not None}

    def _place(self, new: Equilibrium, apart: Floats) -> None:
        nearest = {id(self.found[i].group): (self.found[i], apart[i]) for i in np.argsort(-apart, kind="stable")}
        neighbours = sorted(nearest.values(), key=itemgetter(1))[:NEIGHBOURS_TRIED]
        joined = [(entry, gap) for entry, gap in neighbours if self._joined(new.flat, entry.flat)]
        slides = any(entry.on_continuum or gap > BLUR for entry, gap in joined) or self._slides(new)
        if self.game.budget.spent and self.found and not new.name:
            return  # those tests were cut short
        group = [member for entry, _ in joined for member in entry.group]
        stretches = any(_stretches(group, name, value) for name, value in new.figures.items())
        self.news += not joined or stretches
        if len(joined) != 1 or stretches or new.name or joined[0][1] > NEAR:
            group.append(new)
            self.found.append(new)
            self._flows = np.vstack([self._flows, new.flows])
        for member in (*group, new):
            member.group, member.on_continuum = group, slides

    def _slides(self, entry: Equilibrium) -> bool:
        """Whether a slight change among the best actions leads to another equilibrium, instead of back."""
        game = self.game
        for _ in range(NUDGES_TRIED):
            step = among_ties(game, entry.flat, self._rng.normal(0, NUDGE, len(entry.flat)))
            for sign in (1, -1):
                found = polish(game, game.normalised(np.maximum(entry.flat + sign * step, 0)), GENTLE_PULL, NUDGE_STEPS)
                if found is None or not BLUR < np.abs(game.flows(found) - entry.flows).max() < NEAR:
                    continue
                if self._joined(entry.flat, found):  # it may be a separate point nearby
                    return True
        return False

    def _joined(self, one: Floats, other: Floats) -> bool:
        """Whether equilibria lie along the line between two, or so near it that they form a curve."""
        game = self.game
        span = np.abs(game.flows(one) - game.flows(other)).max()
        for share in JOINING_SHARES:
            point = game.between(one, other, share)
            polished = polish(game, point, GENTLE_PULL, JOINING_STEPS)
            if polished is None or np.abs(game.flows(polished) - game.flows(point)).max() > MAX_BEND * span * min(
                share, 1 - share
            ):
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


def among_ties(game: FlatGame, flat: Floats, step: Floats) -> Floats:
    """The part of a step that only shifts weight between best actions."""
    values = game.values(game.trembling(flat))[0]
    tied = ((game.row_best(values) - values <= TIE * game.stakes) | (flat > 0)).astype(float)
    return np.asarray(tied * (step - game.row_sums(step * tied) / game.row_sums(tied)))
