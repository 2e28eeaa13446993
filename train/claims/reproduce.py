"""Run the experiments behind the papers' claims, and judge each claim."""

import platform
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from feedback_games.agents.devices import usable_cores
from feedback_games.envs.core.errors import InputError, look_up, whole_number
from feedback_games.train.claims.definitions import load_claims
from feedback_games.train.claims.plan import FULL, PAYOFF_FACTOR, QUICK, SHARE_RANGES, Plan, Scale, rough_seconds
from feedback_games.train.claims.report import CLAIMS, Trial, with_figures, write_report
from feedback_games.train.claims.verdicts import judge
from feedback_games.train.runs.folder import versions
from feedback_games.train.sweeps.dispatch import Workers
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
    names = list(dict.fromkeys([claims] if isinstance(claims, str) else claims or ()))
    chosen = [look_up("claim", name, known) for name in names or known]
    if seeds is not None:
        scale = replace(scale, seeds=whole_number("seeds", seeds, 2, 1000), market_seeds=min(seeds, scale.market_seeds))
    folder = Path("runs", "reproduce-quick" if quick else "reproduce") if out is None else Path(out)
    if publish is not None and _is_taken(Path(publish)):
        raise InputError(f"{publish} holds something other than a report. Choose another folder with --publish.")
    plan, pool = Plan(claim_set, chosen, scale, whole=not names), Workers(workers, scheduler, wait, progress)
    with workplace("reproduce", folder):
        jobs = plan.jobs()
        outputs = pool.run(jobs, folder, rough_seconds)
        failures = [{"job": j.label, "seed": j.seed, "error": e} for j in jobs if (e := outputs[j.key].error)]
        evidence, drawn = plan.evidence(outputs), plan.drawn(outputs)
        stated = {"environment", "parameters", "policies", "motives"}
        experiments = {k: e.model_dump(include=stated) | evidence[k].summary() for k, e in plan.experiments.items()}
        judged = [judge(claim_set, claim, evidence, drawn) for claim in chosen]
        for claim in judged:
            claim |= {key: with_figures(claim[key], experiments) for key in ("decided_by", "note")}
        # One claim's report goes apart, and leaves that of all the claims alone.
        place = folder / "claims" / short_name("+".join(names)) if names else folder
        trial = Trial(str(place), _provenance(scale, names, seeds), judged, experiments, failures)
        for target in filter(None, (place, publish)):
            write_report(trial, Path(target), whole=not names and not failures)
    return trial


def _is_taken(place: Path) -> bool:
    return place.is_file() or (any(place.glob("*")) and not (place / CLAIMS).exists())


def _provenance(scale: Scale, claims: Sequence[str], seeds: int | None) -> dict[str, Any]:
    flags = ["--quick"] * scale.quick + [f"--seeds {seeds}"] * bool(seeds) + [f"--claim {name}" for name in claims]
    cpuinfo = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = found[1].strip() if (found := re.search(r"model name\s*:(.*)", cpuinfo)) else platform.machine()
    return {
        "command": " ".join(["feedback-games reproduce", *flags]),
        "versions": versions(),
        "hardware": f"{model}, {usable_cores()} cores, {platform.system()}",
        **asdict(scale),
        "payoff_factor": PAYOFF_FACTOR,
        "share_ranges": SHARE_RANGES,
    }
