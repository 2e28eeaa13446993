"""Run the experiments behind the papers' claims, and judge each claim."""

import platform
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from feedback_games.agents.files import write_json, write_whole
from feedback_games.envs.core.errors import InputError, look_up, whole_number
from feedback_games.train.claims.definitions import ClaimSet, load_claims
from feedback_games.train.claims.draws import PAYOFF_FACTOR, SHARE_RANGES
from feedback_games.train.claims.figures import draw_figures
from feedback_games.train.claims.plan import FULL, QUICK, Plan, Scale, rough_seconds
from feedback_games.train.claims.quoting import with_figures
from feedback_games.train.claims.report import CLAIMS, FIGURES, pages
from feedback_games.train.claims.result import Trial
from feedback_games.train.claims.verdicts import judge
from feedback_games.train.runs.folder import versions
from feedback_games.train.sweeps.dispatch import Workers, usable_cores
from feedback_games.train.sweeps.records import short_name, workplace
from feedback_games.train.sweeps.timeouts import WAIT_SECONDS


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
    """Judge the papers' claims, and write a report.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        claims: The names of those to judge. All of them, unless given.
        quick: Whether to cut every budget, which shows that everything works and gives no verdicts to cite.
        seeds: The number of runs for each experiment with learners.
        out: The folder for the runs and the report. Runs that it already holds are kept.
        publish: A folder that also gets the report, in place of an earlier one.
        workers: The number of local processes. It is one for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        progress: Whether to show a progress bar.
    """
    claim_set, scale = load_claims(), QUICK if quick else FULL
    known = {claim.name: claim for claim in claim_set.claims}
    chosen = [
        look_up("claim", name, known)
        for name in dict.fromkeys([claims] if isinstance(claims, str) else claims or known)
    ]
    if seeds is not None:
        scale = replace(scale, seeds=whole_number("seeds", seeds, 2, 1000), market_seeds=min(seeds, scale.market_seeds))
    folder = Path("runs", "reproduce-quick" if quick else "reproduce") if out is None else Path(out)
    pool = Workers(workers, scheduler, wait, progress)
    if (
        publish is not None
        and Path(publish).exists()
        and any(Path(publish).iterdir())
        and not Path(publish, CLAIMS).exists()
    ):
        raise InputError(f"{publish} holds something other than a report. Choose another folder with --publish.")
    plan = Plan(claim_set, chosen, scale, whole=not claims)
    with workplace("reproduce", folder):
        jobs = plan.jobs()
        outputs = pool.run(jobs, folder, rough_seconds)
        # One claim's report goes apart, and leaves that of all the claims alone.
        place = folder / "claims" / short_name("+".join(claim.name for claim in chosen)) if claims else folder
        evidence, drawn = plan.evidence(outputs), plan.draws.evidence(outputs)
        keys = {"environment", "parameters", "policies", "motives"}
        experiments = {
            name: plan.experiments[name].model_dump(include=keys) | e.summary() for name, e in evidence.items()
        }
        judged = [judge(claim_set, claim, evidence, drawn) for claim in chosen]
        trial = Trial(
            str(place),
            _provenance(scale, claims, seeds),
            [
                claim | {key: with_figures(claim[key], experiments) for key in ("decided_by", "note")}
                for claim in judged
            ],
            experiments,
            [{"job": j.label, "seed": j.seed, "error": outputs[j.key].error} for j in jobs if outputs[j.key].error],
        )
        written = _write(trial, place, claim_set, whole=not claims)
        if publish is not None:
            _publish(place, Path(publish), written)
    return trial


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


def _write(trial: Trial, folder: Path, claim_set: ClaimSet, whole: bool) -> list[str]:
    """Returns the names of the files beside the figures."""
    (folder / FIGURES).mkdir(parents=True, exist_ok=True)
    content = {key: value for key, value in trial.to_json().items() if key not in ("folder", "warnings")}
    write_json(folder / CLAIMS, content)
    captions = draw_figures(claim_set, trial.experiments, folder / FIGURES) if whole and not trial.failures else {}
    texts = pages(claim_set, content, captions)
    for name, text in texts.items():
        write_whole(folder / name, text.encode())
    return [CLAIMS, *texts]


def _publish(folder: Path, target: Path, names: Sequence[str]) -> None:
    if folder.resolve() != target.resolve():
        for path in (*(folder / FIGURES).iterdir(), *(folder / name for name in names)):
            write_whole(target / path.relative_to(folder), path.read_bytes())
