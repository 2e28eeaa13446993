"""Run the experiments behind the papers' claims, and judge each claim."""

import platform
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from feedback_games.agents.files import write_json, write_whole
from feedback_games.agents.learners import DEFAULT_LEARNER
from feedback_games.envs.errors import InputError, look_up, whole_number
from feedback_games.envs.rating.game import RatingGame
from feedback_games.envs.registry import GAMES
from feedback_games.equilibria.fitting import PAYOFFS
from feedback_games.train.claims import Claim, Docket, Experiment, load_docket
from feedback_games.train.cluster import WAIT_SECONDS
from feedback_games.train.dispatch import check_workplace, run_jobs, short_name, usable_cores
from feedback_games.train.findings import claims_table, markdown
from feedback_games.train.jobs import FIXED, SOLVER, Job, Output
from feedback_games.train.plates import draw_plates
from feedback_games.train.runs import locked, versions
from feedback_games.train.verdicts import Evidence, judge, robustness, summarise

CLAIMS, REPORT, FIGURES = "claims.json", "README.md", "figures"
PAYOFF_FACTOR = 3  # a draw multiplies each payoff by up to this, or divides it
SHARE_RANGES = {
    "buyer_satisfied": (0.6, 0.95),
    "seller_satisfied": (0.6, 0.95),
    "reciprocators": (0.1, 0.7),
    "busy": (0.1, 0.7),
}


@dataclass(frozen=True)
class Scale:
    seeds: int
    market_seeds: int
    draws: int  # of the rating game's parameters
    quick: bool = False


FULL, QUICK = Scale(10, 5, 30), Scale(2, 2, 2, quick=True)
QUICK_ITERATIONS = 400


@dataclass(frozen=True)
class Trial:
    folder: str
    provenance: dict[str, Any]
    claims: list[dict[str, Any]]
    experiments: dict[str, dict[str, Any]]
    failures: list[dict[str, Any]]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        tally = "; ".join(
            f"{verdict}: {n}" for verdict, n in Counter(claim["verdict"] for claim in self.claims).items()
        )
        failed = [f"FAILED {failure['job']}, seed {failure['seed']}: {failure['error']}" for failure in self.failures]
        return "\n\n".join([claims_table(self.claims), tally, *failed, f"The report is {Path(self.folder, REPORT)}."])


def reproduce(
    claims: Sequence[str] | None = None,
    *,
    quick: bool = False,
    seeds: int | None = None,
    out: str | Path | None = None,
    publish: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
) -> Trial:
    """Judge the named claims, or all, and write a report in `out`. Runs that `out` already holds are kept.

    `publish` is a folder that also gets the report, in place of an earlier one. Workers are fresh
    processes, so a script must call this under `if __name__ == "__main__":`.
    """
    docket, scale = load_docket(), QUICK if quick else FULL
    known = {claim.name: claim for claim in docket.claims}
    chosen = [
        look_up("claim", name, known)
        for name in dict.fromkeys([claims] if isinstance(claims, str) else claims or known)
    ]
    if seeds is not None:
        scale = replace(scale, seeds=whole_number("seeds", seeds, 2, 1000), market_seeds=min(seeds, scale.market_seeds))
    folder = Path("runs", "reproduce-quick" if quick else "reproduce") if out is None else Path(out)
    check_workplace(folder, workers, wait)
    if (
        publish is not None
        and Path(publish).exists()
        and any(Path(publish).iterdir())
        and not Path(publish, CLAIMS).exists()
    ):
        raise InputError(f"{publish} holds something other than a report. Choose another folder with --publish.")
    plan = _Plan(docket, chosen, scale, whole=not claims)
    with locked(folder):
        jobs = plan.jobs()
        outputs = run_jobs(jobs, folder, workers, scheduler, progress, [_cost(job) for job in jobs], wait)
        # One claim's report goes apart, and leaves that of all the claims alone.
        place = folder / "claims" / short_name("+".join(claim.name for claim in chosen)) if claims else folder
        trial = plan.conclude(outputs, place, _provenance(scale, claims, seeds))
        _write(trial, place, docket if not claims else None)
        if publish is not None:
            _publish(place, Path(publish))
    return trial


class _Plan:
    """The jobs that some claims need. The whole docket also runs the experiments that only figures show."""

    def __init__(self, docket: Docket, claims: Sequence[Claim], scale: Scale, whole: bool) -> None:
        self.docket, self.claims = docket, claims
        names = docket.all_experiments() if whole else [name for claim in claims for name in docket.needs(claim)]
        self.experiments = {name: docket.experiment(name) for name in names}
        self.exact = {name: job for name, e in self.experiments.items() if (job := _exact_job(e))}
        self.learned = {name: _learned_jobs(e, scale) for name, e in self.experiments.items()}
        rated = [c for c in claims if docket.needs(c) and all(self._is_rating(name) for name in docket.needs(c))]
        self.drawn = {
            name: [_drawn_job(self.experiments[name], draw) for draw in _draws(scale.draws)]
            for claim in rated
            for name in docket.needs(claim)
        }

    def jobs(self) -> list[Job]:
        lists = (*self.learned.values(), self.exact.values(), *self.drawn.values())
        return sorted((job for jobs in lists for job in jobs), key=lambda job: -_cost(job))

    def conclude(self, outputs: Mapping[str, Output], folder: Path, provenance: dict[str, Any]) -> Trial:
        evidence = {
            name: Evidence(
                outputs[self.exact[name].key].result if name in self.exact else None,
                _is_given(experiment),
                [outputs[job.key].result for job in self.learned[name]],
                GAMES[experiment.environment].rules.signature,
            )
            for name, experiment in self.experiments.items()
        }
        drawn = {name: [Evidence(outputs[job.key].result) for job in jobs] for name, jobs in self.drawn.items()}
        claims = [robustness(self.docket, c, judge(self.docket, c, evidence), drawn) for c in self.claims]
        experiments = {
            name: self.experiments[name].model_dump(include={"environment", "parameters", "policies"})
            | summarise(found)
            for name, found in evidence.items()
        }
        failed = [
            {"job": j.label, "seed": j.seed, "error": outputs[j.key].error} for j in self.jobs() if outputs[j.key].error
        ]
        return Trial(str(folder), provenance, claims, experiments, failed)

    def _is_rating(self, name: str) -> bool:
        return GAMES[self.experiments[name].environment].rules is RatingGame


def _is_given(experiment: Experiment) -> bool:
    return {"buyer", "seller"} <= experiment.policies.keys()


def _exact_job(experiment: Experiment) -> Job | None:
    kind = FIXED if _is_given(experiment) else SOLVER
    job = Job(experiment.environment, kind, 0, experiment.parameters, {}, experiment.policies, experiment.moved_to)
    return job if experiment.solved else None


def _learned_jobs(experiment: Experiment, scale: Scale) -> list[Job]:
    given = _is_given(experiment)
    if not experiment.learned or (given and experiment.solved) or (scale.quick and not experiment.quick):
        return []
    settings = {"iterations": QUICK_ITERATIONS} if scale.quick and not given else {}
    job = Job(
        experiment.environment,
        FIXED if given else DEFAULT_LEARNER,
        0,
        experiment.parameters,
        settings,
        experiment.policies,
        experiment.moved_to,
    )
    return [replace(job, seed=seed) for seed in range(scale.seeds if experiment.solved else scale.market_seeds)]


def _draws(count: int) -> Iterator[dict[str, float]]:
    defaults = RatingGame.Parameters()
    for draw in range(count):
        rng = np.random.default_rng(draw)
        payoffs = {name: getattr(defaults, name) * PAYOFF_FACTOR ** rng.uniform(-1, 1) for name in PAYOFFS}
        shares = {name: rng.uniform(*limits) for name, limits in SHARE_RANGES.items()}
        yield {name: round(float(value), 4) for name, value in (payoffs | shares).items()}


def _drawn_job(experiment: Experiment, draw: Mapping[str, float]) -> Job:
    parameters = {**draw, **experiment.in_draws, **experiment.parameters}
    return Job(experiment.environment, SOLVER, parameters=parameters, moved_to=experiment.moved_to)


def _cost(job: Job) -> float:
    """Rough seconds, so that long jobs start first and the time left is about right."""
    if job.learner in (SOLVER, FIXED):
        return 5 if job.environment == "market" else 1
    return {"market": 35, "ebay_detailed": 20, "expectation": 15}.get(job.environment, 9) * (0.5 if job.settings else 1)


def _provenance(scale: Scale, claims: Sequence[str] | None, seeds: int | None) -> dict[str, Any]:
    flags = (
        ["--quick"] * scale.quick + [f"--seeds {seeds}"] * bool(seeds) + [f"--claim {name}" for name in claims or ()]
    )
    cpuinfo = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = next(
        (line.partition(":")[2].strip() for line in cpuinfo.splitlines() if "model name" in line), platform.machine()
    )
    return {
        "command": " ".join(["feedback-games reproduce", *flags]),
        "versions": versions(),
        "hardware": f"{model}, {usable_cores()} cores, {platform.system()}",
        **asdict(scale),
        "payoff_factor": PAYOFF_FACTOR,
        "share_ranges": SHARE_RANGES,
    }


def _write(trial: Trial, folder: Path, docket: Docket | None) -> None:
    (folder / FIGURES).mkdir(parents=True, exist_ok=True)
    content = {key: value for key, value in trial.to_json().items() if key != "folder"}
    write_json(folder / CLAIMS, content)
    captions = draw_plates(docket, trial.experiments, folder / FIGURES) if docket and not trial.failures else {}
    write_whole(folder / REPORT, markdown(content, captions).encode())


def _publish(folder: Path, target: Path) -> None:
    if folder.resolve() != target.resolve():
        shutil.copytree(folder / FIGURES, target / FIGURES, dirs_exist_ok=True)
        for name in (CLAIMS, REPORT):
            write_whole(target / name, (folder / name).read_bytes())
