"""The logit equilibrium of a game in sequence form, by alternating responses.

Given the other's play, backward induction gives a trader's logit response at all her rows at once. The seller's
response to the buyer's response to the seller is a map whose fixed points are the equilibria of `solvers/logit.py`.
Anderson's (1965) acceleration finds one near a start.
"""

from typing import NamedTuple

import numpy as np

from feedback_games.envs.batch.compiled import Floats, compiled
from feedback_games.equilibria.graph import Indices
from feedback_games.equilibria.solvers.passes import softmax_row

MEMORY = 8  # earlier iterations that Anderson's method combines
ITERATIONS = 40  # a start that needs more counts as too far away
DAMPED_ITERATIONS, DAMPING = 200, 0.2  # where the branch folds, damped responses fall to the next equilibrium
RIDGE = 1e-12
# Following the branch from uniform play, in steps of the logarithm of the precision.
FIRST_PRECISION, LONGEST_STEP, SHORTEST_STEP = 1 / 64, 0.5, 0.02
ON_BRANCH, MAX_CHANGE = 1e-4, 0.25  # in any probability: the error at a step, and the change by a step


class Form(NamedTuple):
    """The buyer's rows come first, and each row after the one that leads to it. The last entry stands for no move."""

    sides: Indices  # side s has the rows sides[s]:sides[s + 1]
    starts: Indices  # by row: where its entries begin
    parent: Indices  # by row: the trader's own last entry
    idle: Indices  # by row: the entry that she takes if she doesn't attend
    last: Indices  # [side, leaf]: its last entry
    chance: Floats  # by leaf
    deal: Indices  # by leaf
    payoff: Indices  # [side, leaf]: a place in the list of distinct payoffs
    outcome: Indices  # by leaf


class Work(NamedTuple):
    weights: Floats  # by leaf: chance's factor
    worth: Floats  # [side, leaf]: that times the payoff
    attention: Floats
    logits: Floats
    chances: Floats  # of each entry, for a trader who attends
    plan: Floats  # of each entry, with all her moves before it


@compiled
def equilibrium(
    form: Form, deals: Floats, amounts: Floats, attention: Floats, start: Floats, tolerance: float, patient: bool
) -> tuple[bool, Floats, Floats, Floats, Floats]:
    """Whether one was found, its logits and chances, the chance of each outcome, and the two payoffs.

    The motives decide a factor on the chance of each of the `deals`, the `amounts` of the distinct payoffs in units of
    the noise, and the `attention` by row. Without a `start`, it follows the branch that begins at uniform play. If it
    is `patient`, damped responses bring a start nearer that is too far away.
    """
    entries = form.starts[-1]
    weights, worth = np.empty(len(form.deal)), np.empty(form.payoff.shape)
    for leaf in range(len(weights)):
        weights[leaf] = weight = form.chance[leaf] * deals[form.deal[leaf]]
        worth[0, leaf] = weight * amounts[form.payoff[0, leaf]]
        worth[1, leaf] = weight * amounts[form.payoff[1, leaf]]
    logits = start.copy() if len(start) else np.zeros(entries)
    work = Work(weights, worth, attention, logits, np.zeros(entries), np.ones(entries + 1))
    if not len(start):
        _follow_branch(form, work)
    before = logits.copy()
    found = _settle(form, work, 1.0, tolerance)
    if patient and not found:
        work.logits[:] = before
        _descend(form, work, 1.0)
        found = _settle(form, work, 1.0, tolerance)
    outcomes, payoffs = np.zeros(form.outcome.max() + 1), np.zeros(2)
    for leaf in range(len(weights)):
        played = work.plan[form.last[0, leaf]] * work.plan[form.last[1, leaf]]
        outcomes[form.outcome[leaf]] += weights[leaf] * played
        payoffs[0] += worth[0, leaf] * played
        payoffs[1] += worth[1, leaf] * played
    return found, work.logits, work.chances, outcomes, payoffs


@compiled
def _follow_branch(form: Form, work: Work) -> None:
    precision, step = FIRST_PRECISION, LONGEST_STEP
    _settle(form, work, precision, ON_BRANCH)
    while precision < 1:
        logits, chances, further = work.logits.copy(), work.chances.copy(), min(precision * np.exp(step), 1.0)
        work.logits[:] = logits * further / precision
        if _settle(form, work, further, ON_BRANCH) and np.abs(work.chances - chances).max() < MAX_CHANGE:
            precision, step = further, min(1.5 * step, LONGEST_STEP)
            continue
        work.logits[:], work.chances[:] = logits, chances
        if step > SHORTEST_STEP:
            step /= 2
        else:
            precision, step = further, LONGEST_STEP / 2
            _descend(form, work, precision)


@compiled
def _descend(form: Form, work: Work, precision: float) -> None:
    for _ in range(DAMPED_ITERATIONS):
        before = work.logits.copy()
        error = _both_respond(form, work, precision)
        work.logits[:] = before + DAMPING * (work.logits - before)
        if (np.abs(error) < ON_BRANCH).all():
            return


@compiled
def _settle(form: Form, work: Work, precision: float, tolerance: float) -> bool:
    """The next guess combines the last responses with the weights that would cancel their errors."""
    sellers = work.logits[form.starts[form.sides[1]] :]
    errors, responses = np.zeros((MEMORY, len(sellers))), np.zeros((MEMORY, len(sellers)))
    last_error, last_response = np.zeros(len(sellers)), np.zeros(len(sellers))
    for iteration in range(ITERATIONS):
        error = _both_respond(form, work, precision)
        if (np.abs(error) < tolerance).all():
            return True
        if not np.isfinite(error).all():
            return False
        # The lines hold the changes from one iteration to the next.
        line, kept = (iteration - 1) % MEMORY, min(iteration, MEMORY)
        errors[line], responses[line] = error - last_error, sellers - last_response
        last_error, last_response = error, sellers.copy()
        if kept:
            gram = errors[:kept] @ errors[:kept].T
            for k in range(kept):
                gram[k, k] = gram[k, k] * (1 + RIDGE) + 1e-300
            sellers -= _solved(gram, errors[:kept] @ error) @ responses[:kept]
    return False


@compiled
def _solved(matrix: Floats, right: Floats) -> Floats:
    """By elimination, which unlike LAPACK's gives NaN for a singular matrix, and raises nothing."""
    for k in range(len(right)):
        for line in range(len(right)):
            if line != k:
                factor = matrix[line, k] / matrix[k, k]
                for column in range(k, len(right)):
                    matrix[line, column] -= factor * matrix[k, column]
                right[line] -= factor * right[k]
    solution: Floats = right / np.diag(matrix)
    return solution


@compiled
def _both_respond(form: Form, work: Work, precision: float) -> Floats:
    """The buyer responds to the seller's logits, and he to her. It returns the change in his chances."""
    for row in range(form.sides[1], form.sides[2]):
        softmax_row(work.logits, work.chances, form.starts[row], form.starts[row + 1])
    _plan(form, work, 1)
    before = work.chances[form.starts[form.sides[1]] :].copy()
    _respond(form, work, 0, precision)
    _respond(form, work, 1, precision)
    return work.chances[form.starts[form.sides[1]] :] - before


@compiled
def _respond(form: Form, work: Work, side: int, precision: float) -> None:
    """An entry's value is the worth of all that follows it, over the chance of that: its mass."""
    own, other, worth, weights, plan = form.last[side], form.last[1 - side], work.worth[side], work.weights, work.plan
    values, masses = np.zeros(len(plan)), np.zeros(len(plan))
    for leaf in range(len(own)):
        values[own[leaf]] += worth[leaf] * plan[other[leaf]]
        masses[own[leaf]] += weights[leaf] * plan[other[leaf]]
    for row in range(np.int64(form.sides[side + 1]) - 1, np.int64(form.sides[side]) - 1, -1):
        first, end = form.starts[row], form.starts[row + 1]
        scale, chosen = precision / max(masses[first], 1e-290), 0.0
        for entry in range(first, end):
            work.logits[entry] = scale * (values[entry] - values[first])
        softmax_row(work.logits, work.chances, first, end)
        for entry in range(first, end):
            chosen += work.chances[entry] * values[entry]
        values[form.parent[row]] += work.attention[row] * chosen + (1 - work.attention[row]) * values[form.idle[row]]
        masses[form.parent[row]] += masses[first]
    _plan(form, work, side)


@compiled
def _plan(form: Form, work: Work, side: int) -> None:
    for row in range(form.sides[side], form.sides[side + 1]):
        reach, attention = work.plan[form.parent[row]], work.attention[row]
        for entry in range(form.starts[row], form.starts[row + 1]):
            work.plan[entry] = reach * attention * work.chances[entry]
        work.plan[form.idle[row]] += reach * (1 - attention)
