"""Run the experiments behind the papers' claims, and judge each claim."""

import platform
import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from feedback_games.agents.files import write_json, write_whole
from feedback_games.envs.core.errors import InputError, look_up, whole_number
from feedback_games.train.claims.definitions import ClaimSet, load_claims
from feedback_games.train.claims.figures import draw_figures
from feedback_games.train.claims.plan import (
    CLAIMS,
    FIGURES,
    FULL,
    PAYOFF_FACTOR,
    QUICK,
    REPORT,
    SHARE_RANGES,
    Plan,
    Scale,
    Trial,
    rough_seconds,
)
from feedback_games.train.claims.report import markdown
from feedback_games.train.runs.folder import locked, versions
from feedback_games.train.sweeps.cluster import WAIT_SECONDS
from feedback_games.train.sweeps.dispatch import check_workplace, run_jobs, short_name, usable_cores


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
    claim_set, scale = load_claims(), QUICK if quick else FULL
    known = {claim.name: claim for claim in claim_set.claims}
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
    plan = Plan(claim_set, chosen, scale, whole=not claims)
    with locked(folder):
        jobs = plan.jobs()
        outputs = run_jobs(jobs, folder, workers, scheduler, progress, [rough_seconds(job) for job in jobs], wait)
        # One claim's report goes apart, and leaves that of all the claims alone.
        place = folder / "claims" / short_name("+".join(claim.name for claim in chosen)) if claims else folder
        trial = plan.conclude(outputs, place, _provenance(scale, claims, seeds))
        _write(trial, place, claim_set if not claims else None)
        if publish is not None:
            _publish(place, Path(publish))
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


def _write(trial: Trial, folder: Path, claim_set: ClaimSet | None) -> None:
    (folder / FIGURES).mkdir(parents=True, exist_ok=True)
    content = {key: value for key, value in trial.to_json().items() if key != "folder"}
    write_json(folder / CLAIMS, content)
    captions = draw_figures(claim_set, trial.experiments, folder / FIGURES) if claim_set and not trial.failures else {}
    write_whole(folder / REPORT, markdown(content, captions).encode())


def _publish(folder: Path, target: Path) -> None:
    if folder.resolve() != target.resolve():
        shutil.copytree(folder / FIGURES, target / FIGURES, dirs_exist_ok=True)
        for name in (CLAIMS, REPORT):
            write_whole(target / name, (folder / name).read_bytes())
