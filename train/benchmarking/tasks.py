"""Train in memory, and note the gap along the way."""

from typing import Any

from feedback_games.agents.learners.base import one_thread
from feedback_games.train.scoring.checked import CheckedGame
from feedback_games.train.sweeps.worker import Work

POINTS = 10


def with_curve(work: Work) -> dict[str, Any]:
    """The result as JSON. Its `curve` has the decisions and the relative gap after each tenth of the iterations."""
    game, session = work.game, work.session
    done, curve = session.progress, []
    assert isinstance(game, CheckedGame)
    for _ in session.iterations():
        due = done.iteration * POINTS // session.total > (done.iteration - 1) * POINTS // session.total
        if due and not session.finished:
            with one_thread():
                curve.append([done.decisions, game.relative_gap(session.policies(), session.seed)])
    result = session.result()
    return result.to_json() | {"curve": [*curve, [done.decisions, result.relative_gap]]}
