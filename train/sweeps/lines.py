"""A sweep's results as the lines of its two tables."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.envs.factory import make_rules
from feedback_games.train.reporting.equilibria_text import is_logit
from feedback_games.train.sweeps.across_seeds import Record, converged, equilibria, figures, interval
from feedback_games.train.sweeps.dispatch import run_folder
from feedback_games.train.sweeps.jobs import SOLVER, Job, Output

STATISTICS_SHOWN = 5
Line = dict[str, Any]


def setting_lines(seeds: Sequence[Job], outputs: Mapping[str, Output], folder: Path) -> tuple[list[Line], list[Line]]:
    """One setting's lines in results.csv and in summary.csv."""
    if (job := seeds[0]).learner == SOLVER:
        return list(_solver_lines(job, outputs[job.key], folder)), list(_solver_summary(job, outputs[job.key].result))
    groups = _groups(seeds, outputs)
    return list(_run_lines(seeds, groups, outputs, folder)), list(_summary_lines(seeds, groups, outputs))


def _signature(job: Job) -> Sequence[str]:
    signature: Sequence[str] = make_rules(job.environment, **job.parameters).signature
    return signature


def _groups(seeds: Sequence[Job], outputs: Mapping[str, Output]) -> dict[str, list[Job]]:
    """The finished seeds by the equilibrium that they reached. Against a frozen role there is no such test."""
    results: dict[str, Record] = {job.key: result for job in seeds if (result := outputs[job.key].result)}
    settled = [job for job in seeds if job.key in results and (job.policies or converged(results[job.key]))]
    found = equilibria([results[job.key] for job in settled], _signature(seeds[0]))
    groups = {str(place): [settled[index] for index in group] for place, group in enumerate(found, start=1)}
    astray = [job for job in seeds if job.key in results and job not in settled]
    checked = any(results[job.key]["gains"] for job in astray)
    return groups | ({"not converged" if checked else "not checked": astray} if astray else {})


def _setting(job: Job) -> Line:
    sections = {"parameter": job.parameters, "setting": job.settings, "policy": job.policies}
    chosen = {f"{section}.{key}": value for section, values in sections.items() for key, value in values.items()}
    return {"setting": job.label, "environment": job.environment, "learner": job.learner, **chosen}


def _run_lines(
    seeds: Sequence[Job], groups: Mapping[str, list[Job]], outputs: Mapping[str, Output], folder: Path
) -> Iterator[Line]:
    for job in seeds:
        result, error, _ = outputs[job.key]
        reached = next((name for name, group in groups.items() if job in group), None)
        line = _setting(job) | {"seed": job.seed, "error": error, "equilibrium": reached}
        if result:
            line |= {"exact": result["exact"], "folder": run_folder(folder, job).relative_to(folder).as_posix()}
        yield line | (figures(result) if result else {})


def _summary_lines(
    seeds: Sequence[Job], groups: Mapping[str, list[Job]], outputs: Mapping[str, Output]
) -> Iterator[Line]:
    for name, group in groups.items():
        results = [outputs[job.key].result or {} for job in group]
        numbers = [figures(result) for result in results]
        telling = _telling(seeds[0], results[0])
        for statistic in numbers[0]:
            if values := [value for found in numbers if (value := found[statistic]) is not None]:
                counts = {"equilibrium": name, "seeds": len(group), "of_seeds": len(seeds)}
                yield (
                    _setting(seeds[0])
                    | counts
                    | {"statistic": statistic, **interval(values), "telling": statistic in telling}
                )


def _solver_lines(job: Job, output: Output, folder: Path) -> Iterator[Line]:
    line, result = _setting(job) | {"seed": None, "error": output.error, "equilibrium": None}, output.result
    if result is None:
        yield line
        return
    for place, found in enumerate(result.get("equilibria", [result]), start=1):
        file = (run_folder(folder, job) / f"{place}.json").relative_to(folder).as_posix()
        marks = {key: found[key] for key in ("exact", "continuum", "credible", "residual") if key in found}
        yield (
            line
            | {"equilibrium": str(place) if _solved(found) else "not converged", **marks, "strategies": file}
            | figures(found)
        )


def _solved(result: Record) -> bool:
    return is_logit(result["residual"], "worth" in result) if "residual" in result else converged(result)


def _solver_summary(job: Job, result: Record | None) -> Iterator[Line]:
    """Each figure's value. Over several equilibria there is no mean, and `low` and `high` are its range."""
    if result is None:
        return
    found, telling = [figures(entry) for entry in result.get("equilibria", [result])], _telling(job, result)
    name = f"range of {len(found)}" if "equilibria" in result else "1" if _solved(result) else "not converged"
    for statistic in found[0]:
        if values := [value for numbers in found if (value := numbers[statistic]) is not None]:
            span = (
                {"mean": None, "low": min(values), "high": max(values)} if "equilibria" in result else interval(values)
            )
            counts = {"equilibrium": name, "seeds": None, "of_seeds": None}
            yield _setting(job) | counts | {"statistic": statistic, **span, "telling": statistic in telling}


def _telling(job: Job, result: Record) -> list[str]:
    return ["relative_gap", *list(_signature(job) or result["behaviour"])[:STATISTICS_SHOWN]]
