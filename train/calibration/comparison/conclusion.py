"""From the equilibria of each candidate and fit to a `Comparison`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feedback_games.envs.choices import data_file
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.rules import NOTHING
from feedback_games.envs.rating.saved_fit import read_fit
from feedback_games.train.calibration.comparison.ranking import ranked, value_range
from feedback_games.train.calibration.comparison.result import Comparison
from feedback_games.train.calibration.estimation.power import trial_plans
from feedback_games.train.calibration.estimation.predictions import without_timing
from feedback_games.train.calibration.traders import Traders
from feedback_games.train.figures.ranges import ranges_figure
from feedback_games.train.figures.style import save
from feedback_games.train.reporting.tables import write_csv

Warned = Mapping[str, Sequence[Sequence[str]]]  # by candidate and then by fit, the warnings of its motives


def _observed(found: Mapping[str, Any], traders: Sequence[Traders], outcome: str) -> dict[str, Any] | None:
    """Shown beside the ranking, in which it has no part: only the rules in force have data to match."""
    for name, by_fit in found.items():
        rules = name.rpartition(":")[2]
        if all(rules in each.seen for each in traders):
            entries = [each.observed(rules, own) for each, own in zip(traders, by_fit, strict=True)]
            values = [[x for entry in own if (x := _figures(entry)[outcome]) is not None] for own in entries]
            errors = [each.error(name, outcome) for each in traders]
            return {"rules": name, **value_range(values, errors)} if any(values) else None
    return None


def _figures(entry: Mapping[str, Any]) -> dict[str, Any]:
    return without_timing(entry["behaviour"] | entry["payoffs"])


def _named_warnings(warned: Warned, stories: Sequence[str]) -> list[str]:
    """Each once. One that only some of the fits have says which."""
    holders: dict[str, dict[str, None]] = {}
    for by_fit in warned.values():
        for story, warnings in zip(stories, by_fit, strict=True):
            for warning in warnings:
                holders.setdefault(warning, {})[story] = None
    return [text if set(own) == set(stories) else f"For {', '.join(own)}: {text}" for text, own in holders.items()]


def concluded(
    found: Mapping[str, Any],
    traders: Sequence[Traders],
    outcome: str,
    sign: int,
    folder: Path,
    warned: Warned,
    specs: Sequence[str],
) -> Comparison:
    """`found` has the equilibria by candidate and then by fit. It writes the table and the plot."""
    observed = _observed(found, traders, outcome)
    found = {name: [list(map(_figures, own)) for own in by_fit] for name, by_fit in found.items()}
    values = {
        name: [[e[outcome] for e in own if e[outcome] is not None] for own in by_fit] for name, by_fit in found.items()
    }
    for name in (name for name, by_fit in values.items() if not any(by_fit)):
        raise InputError(f"{outcome} has no value under {name}, since its condition never arises. Leave that out.")
    stories = [each.story for each in traders]
    errors = {name: [each.error(name, outcome) for each in traders] for name in values}
    ranking, pairs = ranked(values, errors, stories, sign)
    warnings = _named_warnings(warned, stories) + [
        f"In {line['unsolved']} of {len(traders)} fits, we found no equilibrium of {line['rules']} with a value."
        for line in ranking
        if line["unsolved"]
    ]
    lines = [
        {
            "rules": name,
            "fit": fit,
            "story": story,
            "equilibrium": place,
            **figures,
            "warnings": " ".join(warned[name][fit - 1]),
        }
        for name, by_fit in found.items()
        for fit, (story, own) in enumerate(zip(stories, by_fit, strict=True), start=1)
        for place, figures in enumerate(own, start=1)
    ]
    write_csv(table := folder / "results.csv", lines)
    _draw(lines, ranking, stories, outcome, warnings, picture := folder / f"{outcome}.png")
    saved = [read_fit(file) for file in dict.fromkeys(each[0] for each in map(data_file, specs) if each)]
    measured = [each.model_dump() for fit in saved for each in fit.measured]
    return Comparison(
        outcome=outcome,
        sought="highest" if sign > 0 else "lowest",
        ranking=ranking,
        pairs=pairs,
        fits={story: stories.count(story) for story in stories},
        fits_the_data=True,
        table=str(table),
        picture=str(picture),
        observed=observed,
        warnings=warnings,
        trial=_trial(found, [line["rules"] for line in ranking], observed, measured),
        cells=[cell.model_dump() for fit in saved for cell in fit.cells],
        measured=measured,
        backtest=saved[0].backtest if len(saved) == 1 else {},
    )


def _draw(
    lines: Sequence[Any], ranking: Sequence[Any], stories: Sequence[str], outcome: str, warnings: list[str], path: Path
) -> None:
    bars = {line["rules"]: (line["low"], line["high"]) for line in ranking}
    dots: dict[str, dict[str, list[float]]] = {name: {story: [] for story in stories} for name in bars}
    for line in (line for line in lines if line[outcome] is not None):
        dots[line["rules"]][line["story"]].append(line[outcome])
    save(ranges_figure({f"{outcome}: its range, with a dot for each fit and equilibrium": dots}, warnings, bars), path)


def _trial(
    found: Mapping[str, Any], order: Sequence[str], observed: Mapping[str, Any] | None, measured: Sequence[Any]
) -> dict[str, Any] | None:
    """Of the best untried rules, against today's or else the runner-up. Each fit plays its first equilibrium."""
    tried = [name for each in measured for name in order if each["rules"] in (name, name.rpartition(":")[2])]
    if not (controls := [*tried, *([observed["rules"]] if observed else []), *order[1:]]):
        return None
    against = controls[0]
    if not (rules := next((name for name in order if name not in (against, *tried)), None)):
        return None
    today, then = ([own[0] if own else NOTHING for own in found[name]] for name in (against, rules))
    return {"rules": rules, "against": against, "power": trial_plans(today, then, [1.0] * len(today))}
