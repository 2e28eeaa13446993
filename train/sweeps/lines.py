"""A sweep's results as the lines of its two tables."""

from collections.abc import Iterator, Mapping, Sequence

from feedback_games.train.sweeps.across_seeds import Record, figures, interval
from feedback_games.train.sweeps.jobs import SOLVE, Job, Output
from feedback_games.train.sweeps.numbering import Name, Names, listed, signature_of
from feedback_games.train.sweeps.result import Line

STATISTICS_SHOWN = 5
COSTS = ("decisions", "seconds")


def setting_lines(seeds: Sequence[Job], outputs: Mapping[str, Output], names: Names) -> tuple[list[Line], list[Line]]:
    """One setting's lines in results.csv and in summary.csv."""
    if (job := seeds[0]).task == SOLVE:
        output, own = outputs[job.key], [name.at for name in names.get(job.key, [])]
        return list(_solver_lines(job, output, own)), list(_solver_summary(job, output.result, own))
    groups: dict[str, list[Job]] = {}
    for job in sorted((job for job in seeds if job.key in names), key=lambda job: names[job.key][0].at.rjust(9)):
        groups.setdefault(names[job.key][0].at, []).append(job)
    return list(_run_lines(seeds, names, outputs)), list(_summary_lines(seeds, groups, names, outputs))


def _trust(result: Record) -> Line:
    return {"status": result["status"], "warnings": " ".join(result["warnings"]), "exact": result["exact"]}


def _setting(job: Job) -> Line:
    sections = {"parameter": job.parameters, "setting": job.settings, "policy": job.policies}
    chosen = {f"{section}.{key}": value for section, values in sections.items() for key, value in values.items()}
    chosen |= {"budget": job.decisions} if job.decisions else {}
    return {"setting": job.label, "environment": job.environment, "learner": job.method, **chosen}


def _run_lines(seeds: Sequence[Job], names: Names, outputs: Mapping[str, Output]) -> Iterator[Line]:
    for job in seeds:
        result, error = outputs[job.key][:2]
        line = _setting(job) | {
            "seed": job.seed,
            "error": error,
            "equilibrium": names[job.key][0].at if result else None,
        }
        if result:
            line |= _trust(result) | {"folder": outputs[job.key].folder}
        yield line | (figures(result) | _cost(result) | _nearest(result, names[job.key][0]) if result else {})


def _cost(result: Record) -> dict[str, float | None]:
    return {key: result["run"][key] for key in COSTS}


def _nearest(result: Record, name: Name) -> Line:
    """The nearest by name or number, and what the run's own search for the nearest exact equilibrium found."""
    found = result.get("nearest") or {}
    return {
        "nearest": name.nearest,
        **{f"nearest.{key}": found.get(key) for key in ("reached", "distance", "credible")},
    }


def _summary_lines(
    seeds: Sequence[Job], groups: Mapping[str, list[Job]], names: Names, outputs: Mapping[str, Output]
) -> Iterator[Line]:
    for name, group in groups.items():
        results = [outputs[job.key].result or {} for job in group]
        numbers = [figures(result) | _cost(result) for result in results]
        telling = [*_telling(seeds[0], results[0]), *COSTS]
        nearest = ", ".join(sorted({names[job.key][0].nearest or "" for job in group})) or None
        for statistic in numbers[0]:
            if values := [value for found in numbers if (value := found.get(statistic)) is not None]:
                counts = {"equilibrium": name, "seeds": len(group), "of_seeds": len(seeds)}
                yield (
                    _setting(seeds[0])
                    | counts
                    | {"statistic": statistic, **interval(values), "nearest": nearest, "telling": statistic in telling}
                )


def _solver_lines(job: Job, output: Output, names: Sequence[str]) -> Iterator[Line]:
    line, result = _setting(job) | {"seed": None, "error": output.error, "equilibrium": None}, output.result
    if result is None:
        yield line
        return
    for place, (found, name) in enumerate(zip(listed(result), names, strict=True), start=1):
        file = f"{output.folder}/{place}.json"
        marks = _trust(found) | {key: found[key] for key in ("continuum", "credible", "residual") if key in found}
        yield line | {"equilibrium": name, **marks, "strategies": file} | figures(found)


def _solver_summary(job: Job, result: Record | None, names: Sequence[str]) -> Iterator[Line]:
    """Each figure's value. Over several equilibria there is no mean, and `low` and `high` are its range."""
    if result is None:
        return
    found, telling = [figures(entry) for entry in listed(result)], _telling(job, result)
    name = f"range of {len(found)}" if "equilibria" in result else names[0]
    for statistic in found[0]:
        if values := [value for numbers in found if (value := numbers[statistic]) is not None]:
            span = (
                {"mean": None, "low": min(values), "high": max(values)} if "equilibria" in result else interval(values)
            )
            counts = {"equilibrium": name, "seeds": None, "of_seeds": None}
            yield _setting(job) | counts | {"statistic": statistic, **span, "telling": statistic in telling}


def _telling(job: Job, result: Record) -> list[str]:
    return ["relative_gap", *list(signature_of(job) or result["behaviour"])[:STATISTICS_SHOWN]]
