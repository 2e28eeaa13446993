"""Train in memory, and note the gap along the way."""

from typing import Any

from feedback_games.agents.learners.base import one_thread
from feedback_games.train.runs.session import Session
from feedback_games.train.scoring.checked import CheckedGame

POINTS = 10


def with_curve(session: Session) -> dict[str, Any]:
    """The result as JSON. Its `curve` has the decisions and the relative gap after each tenth of the iterations."""
    game, done, curve = session.game, session.progress, []
    assert isinstance(game, CheckedGame)
    for _ in session.iterations():
        due = done.iteration * POINTS // session.total > (done.iteration - 1) * POINTS // session.total
        if due and not session.finished:
            with one_thread():
                curve.append([done.decisions, game.relative_gap(session.policies(), session.seed)])
    result = session.result()
    return result.to_json() | {"curve": [*curve, [done.decisions, result.relative_gap]]}
