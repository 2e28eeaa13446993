"""`compare`, which hands each kind of game to its own wing."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.reporting.pages import check_page
from feedback_games.train.solving.solver import SolveOptions
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.timeouts import WAIT_SECONDS

OUTCOMES = {"rating": "complaint_stands", "career": "welfare"}  # by game, what to maximise unless the user says


def compare(
    candidates: Sequence[str] = (),
    *,
    game: str = "rating",
    maximise: str | None = None,
    minimise: str | None = None,
    motives: str | Path | Sequence[str | Path] = (),
    parameters: Mapping[str, Any] | None = None,
    learner: str | Sequence[str] = (),
    seeds: int | None = None,
    out: str | Path | None = None,
    report: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
    **data: Any,
) -> Any:
    """Rank sets of rules by an outcome, across the traders' motives and the equilibria of each.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        candidates: Names or "file.py:Class", each with any ",KEY=VALUE" after it. If empty, eBay's protocols.
        game: "rating" for single trades, with motives drawn from a fit. Or "career", which needs no fit, and in which
            a candidate may also be a file from `design`.
        maximise: The statistic that should be high: `complaint_stands`, or `welfare` in a career, unless given. For
            single trades, an agent's name stands for its payoff.
        minimise: The same, for one that should be low.
        motives: Named motives or saved fits, to use in place of a new fit, or of a career's usual kinds of buyer.
        parameters: Parameters for every candidate.
        learner: In a career, learners that play each candidate too.
        seeds: How many each of them gets. It is 16 unless given.
        out: The folder for the fit, the table and the plot. Work that it already holds is kept.
        report: A new .html file, for one page that explains the answer to someone who hasn't read the manual.
        workers: The number of local processes. It is one for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        progress: Whether to show a progress bar.
        data: What to fit, as `calibrate` takes it, such as `log`. Without any, Airbnb's trial of 2014.

    Returns:
        A `Comparison`, or for a career, a `Ranking`.
    """
    if game not in OUTCOMES:
        raise unknown("game", game, OUTCOMES)
    goal = SolveOptions(maximise=maximise, minimise=minimise).goal or Goal(OUTCOMES[game], 1)
    if report is not None:
        check_page(Path(report))
    names, specs = (list(own) if isinstance(own, list | tuple) else [own] for own in (candidates, motives))
    pool = Workers(workers, scheduler, wait, progress)
    given: Any = (names, goal, list(map(str, specs)), dict(parameters or {}), out, report, pool)
    if game == "rating":
        from feedback_games.train.calibration.comparison.compare import compare_ratings

        if learner or seeds is not None or any(".toml" in str(name) for name in names):
            raise InputError("--learner, --seeds and a rule's file go with --game career.")
        return compare_ratings(*given, data=data)  # type: ignore[misc]
    from feedback_games.train.designing.compare import compare_careers
    from feedback_games.train.designing.trials import Learners

    for name in data:
        raise InputError(f"A career needs no fit, so leave out {name}. Give a saved fit as --motives.")
    return compare_careers(*given, learners=Learners.of(learner, seeds))  # type: ignore[misc]
