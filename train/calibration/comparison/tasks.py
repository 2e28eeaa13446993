"""What workers do for `compare`."""

from dataclasses import replace
from functools import partial
from typing import Any

from feedback_games.envs.core.errors import InputError
from feedback_games.envs.factory import make_rules
from feedback_games.train.calibration.estimation.survey import Survey
from feedback_games.train.solving.selection import solver_for
from feedback_games.train.sweeps.tasks import main_figures
from feedback_games.train.sweeps.worker import Work, game_of


def survey_fits(work: Work) -> dict[str, Any]:
    """The equilibria of each case of parameters and noise. `reproduce` names this function too, for its draws."""
    survey, cases = Survey(partial(make_rules, work.job.environment)), work.job.options["cases"]
    try:
        return {"cases": [survey.equilibria(**case) for case in cases]}
    except InputError:  # rules that the quick survey refuses get the general solver's
        games = (game_of(replace(work.job, parameters=case["parameters"])) for case in cases)
        found = (solver_for(game).survey(case["noise"]) for game, case in zip(games, cases, strict=True))
        return {"cases": [list(map(main_figures, results)) for results in found]}
