"""A result's tactics in words, and as a table."""

from collections.abc import Iterator

from feedback_games.envs.core.rules import percent
from feedback_games.train.reporting.tables import number, paragraph, table
from feedback_games.train.results.parts import TacticFigures
from feedback_games.train.results.result import Result

NOTABLE_USE = 0.05  # from which a short report names a tactic
LEGEND = (
    "Use is the share of a tactic's occasions on which it is played, and worth is what a best response would lose "
    "without it. Where play all but never gives the occasion, the tactic is only a threat."
)


def tactic_sentences(result: Result) -> Iterator[str]:
    """For each role, those that it often plays, with the most used first."""
    notable = [(name, t) for name, t in (result.tactics or {}).items() if (t["use"] or 0) >= NOTABLE_USE]
    notable.sort(key=lambda pair: -(pair[1]["use"] or 0))
    for role in result.policies:
        named = [f"{name} {percent(t['use'])}{_threat(t)}" for name, t in notable if t["role"] == role]
        if named:
            yield f"The {role}'s tactics, by share of occasions: {', '.join(named)}."


def tactics_table(result: Result) -> str:
    """The use and worth of each tactic that the rules give an occasion for, beside the solver's use if there is one.

    Args:
        result: From `train`, `solve` or `evaluate`.
    """
    solved = result.equilibrium.get("tactics", {}) if result.equilibrium else {}
    lines = (
        [
            name,
            t["role"],
            percent(t["use"]) + _threat(t),
            *([percent(solved[name]["use"]) + _threat(solved[name])] if solved else []),
            ("" if t["exact"] or t["worth"] is None else "about ") + number(t["worth"]),
            number(t["occasions"]),
        ]
        for name, t in (result.tactics or {}).items()
        if t["use"] is not None
    )
    headers = ["tactic", "role", "use", *["solved"] * bool(solved), "worth", "occasions a round"]
    idle = ", ".join(name for name, t in (result.tactics or {}).items() if t["use"] is None)
    notes = [LEGEND, *[f"No occasion arises for {idle}."] * bool(idle)]
    return f"{table(lines, headers, text_columns=2)}\n{paragraph(notes)}"


def _threat(tactic: TacticFigures) -> str:
    return "" if tactic["tested"] or tactic["use"] is None else " (never tested)"
