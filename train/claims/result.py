"""What `reproduce` returns, and the words for a claim that the terminal and the pages share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

from feedback_games.train.claims.definitions import TRADERS, Entry
from feedback_games.train.claims.verdicts import CONDITIONAL, FAILS, HOLDS, INCONCLUSIVE, OTHER_REASON
from feedback_games.train.reporting.tables import number, number_range, table, with_warnings
from feedback_games.train.results.base import Tabular, data_frame

if TYPE_CHECKING:
    import pandas as pd

QUICK_RUN = "This is a quick run, which shows that everything works. Its verdicts are not for citing."
GROUPS = {
    "arithmetic": "arithmetic",
    "theorem": "propositions about a paper's model",
    "remark": "remarks about it, without a proof",
    "behaviour": "behaviour",
    "built in": "built into our model",
    "ours": "ours",
}


@dataclass(frozen=True, repr=False)
class Trial(Tabular):
    """The verdicts on the papers' claims.

    Attributes:
        folder: Where the report is.
        provenance: How the figures were made.
        claims: Each claim, with its verdict.
        experiments: The figures behind the verdicts.
        failures: A line for each run that failed.
    """

    folder: str
    provenance: dict[str, Any]
    claims: list[dict[str, Any]]
    experiments: dict[str, dict[str, Any]]
    failures: list[dict[str, Any]]

    @property
    def warnings(self) -> list[str]:
        failed = f"{len(self.failures)} runs failed, so some verdicts rest on less than they should."
        return [QUICK_RUN] * self.provenance["quick"] + [failed] * bool(self.failures)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each claim."""
        return data_frame(self.claims, columns=["name", "kind", "source", "says", "verdict"])

    def __repr__(self) -> str:
        return f"<Trial in {self.folder}: {len(self.claims)} claims, {len(self.failures)} runs failed>"

    def __str__(self) -> str:
        failed = ["FAILED {job}, seed {seed}: {error}".format(**failure) for failure in self.failures]
        where = f"The report is {Path(self.folder, 'README.md')}."
        return with_warnings(self.warnings, *map(_text, self.claims), tally(self.claims, "simple"), *failed, where)


def _text(claim: Entry) -> str:
    head = [f"{claim['name']}: {claim['verdict']}{marks(claim)}", f"{claim['says']} ({claim['source']})"]
    head += filter(None, [claim["decided_by"]])
    lines = (
        [fill(title(case, TRADERS.get(case["motives"])), 40), found(case), learned(case) or "-", case["outcome"]]
        for case in claim["cases"]
    )
    return "\n".join([*(fill(line, 100) for line in head), table(lines, ["case", "found", "learners", ""])])


def counted(claims: Sequence[Entry]) -> list[Entry]:
    """Two claims that rest on one step count once."""
    return [claim for claim in claims if claim["counted_with"] not in (other["name"] for other in claims)]


def tally(claims: Sequence[Entry], style: str) -> str:
    """A claim that is ours, or that we built in, is no test of a paper."""
    counts: dict[str, Counter[str]] = {group: Counter() for group in GROUPS}
    for claim in counted(claims):
        counts["built in" if claim["built_in"] else "ours" if claim["ours"] else claim["kind"]][claim["verdict"]] += 1
    rare = (verdict for verdict in (OTHER_REASON, INCONCLUSIVE) if any(verdict in own for own in counts.values()))
    verdicts = [HOLDS, CONDITIONAL, FAILS, *rare]
    lines = ([GROUPS[group], *(own[verdict] for verdict in verdicts)] for group, own in counts.items() if own)
    return table(lines, ["claims", *verdicts], style)


def marks(claim: Entry) -> str:
    return " (built in)" * bool(claim["built_in"]) + " (ours)" * bool(claim["ours"])


def title(case: Entry, traders: str | None = None) -> str:
    who = ", ".join(filter(None, (case["market"], traders)))
    role = " (mechanism)" * case["mechanism"] + " (exploratory)" * case["exploratory"]
    return (": ".join(filter(None, (who, case["when"]))) + role).strip() or "-"


def found(case: Entry) -> str:
    return number_range(case["range"] or [None], 4)


def learned(case: Entry) -> str:
    if not (runs := case["learned"]):
        return ""
    groups = "; ".join(f"{number(group['mean'])} in {group['seeds']}" for group in runs["equilibria"])
    return f"{groups or 'none'} of {runs['seeds']} seeds ({runs['decisions'] / 1e6:.3g}M)"
