"""A table of cross-play for each role."""

from feedback_games.train.reporting.tables import number, table, with_warnings
from feedback_games.train.results.base import text_of
from feedback_games.train.results.crossplay import CrossPlay


@text_of.register
def crossplay_report(played: CrossPlay) -> str:
    (first, lines), (second, columns) = played.policies.items()
    marks = [["~" if result.intervals else "" for result in line] for line in played.results]
    parts = []
    for role in played.policies:
        payoffs = played.payoffs(role)
        cells = (
            [name, *(m + number(p) for m, p in zip(marks[i], payoffs[i], strict=True))] for i, name in enumerate(lines)
        )
        parts.append(f"The {role}'s payoff\n" + table(cells, [f"{first} \\ {second}", *columns]))
    return with_warnings(played.warnings, *parts, "~ estimated by simulation" * any(map(any, marks)))
