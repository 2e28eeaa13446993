"""What `reform` returns, and its report."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feedback_games.train.reporting.tables import number, number_range, paragraph, table, with_warnings
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

ALIKE = 0.015  # in welfare or cheating. Seeds that end at one equilibrium differ by about this much.
OUTCOMES = {
    "good": "reached the welfare of the new rule's best equilibrium found",
    "old": "stayed at the old welfare, though a better equilibrium exists",
    "other": "settled below the best equilibrium found",
    "unsettled": "had not settled",
}
SHOWN_FIGURES = 15
Figures = dict[str, float | None]


@dataclass(frozen=True, repr=False)
class Reform(Tabular):
    """What follows a change of rule.

    Attributes:
        parameters: The game's, after the change.
        before: The `behaviour` and the use of `tactics` under the old rule.
        path: The `sales` since the change, and the same two then, as means of the seeds.
        runs: Each seed's `relative_gap`, `behaviour` and `outcome` at the end: "good", "old", "other" or "unsettled".
        equilibria: The lowest and the highest welfare among the new rule's equilibria that were found.
        folder: It has the picture, the path of each seed, and their last strategies.
        warnings: What a reader should know before trusting the figures.
    """

    parameters: dict[str, Any]
    before: dict[str, Any]
    path: list[dict[str, Any]]
    runs: list[dict[str, Any]]
    equilibria: list[float]
    folder: str
    warnings: list[str]

    def to_frame(self) -> "pd.DataFrame":
        """A line for each point of the path."""
        return data_frame([{"sales": point["sales"], **flattened(point)} for point in self.path])

    def most_changed(self) -> list[str]:
        """The figures that have a value before and after, in order of their change."""
        before, after = flattened(self.before), flattened(self.path[-1])
        both = ((name, then, after.get(name)) for name, then in before.items())
        known = {name: abs(then - now) for name, then, now in both if then is not None and now is not None}
        return sorted(known, key=lambda name: -known[name])

    def answer(self) -> Iterator[str]:
        then, now = self.before["behaviour"], self.path[-1]["behaviour"]
        verb = "rises" if now["welfare"] > then["welfare"] else "falls"
        yield f"Welfare {verb} from {number(then['welfare'])} to {number(now['welfare'])}, in the mean of the seeds."
        peak = max(point["behaviour"]["cheating"] for point in self.path)
        if peak > max(then["cheating"], now["cheating"]) + ALIKE:
            yield f"On the way, cheating reaches {peak:.0%}."
        for outcome, count in Counter(run["outcome"] for run in self.runs).most_common():
            yield f"Of {len(self.runs)} seeds, {count} {OUTCOMES[outcome]}."
        if self.equilibria:
            yield f"The new rule's equilibria have a welfare of {number_range(self.equilibria, 3)}."

    def __str__(self) -> str:
        points = [self.path[0], self.path[len(self.path) // 2], self.path[-1]]
        columns = [flattened(self.before), *map(flattened, points)]
        shown = dict.fromkeys(["cheating", "price", "welfare", *self.most_changed()[:SHOWN_FIGURES]])
        lines = ([name, *(number(own.get(name)) for own in columns)] for name in shown)
        figures = table(lines, ["", "before", *(f"after {point['sales']:,} sales" for point in points)])
        picture = f"The picture is {Path(self.folder, 'path.png')}."
        return with_warnings(self.warnings, paragraph(self.answer()), figures, picture)

    def __repr__(self) -> str:
        return f"<Reform over {self.path[-1]['sales']:,} sales, with {len(self.runs)} seeds>"


def flattened(point: Mapping[str, Any]) -> Figures:
    return {**point["behaviour"], **{f"use.{name}": use for name, use in point["tactics"].items()}}
