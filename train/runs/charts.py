"""Which chart of TensorBoard each figure goes on, and the flat lines of the equilibria beside the curves."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from feedback_games.envs.core.rules import by_role
from feedback_games.train.results.result import Result

OVERVIEW, HEADLINES = "at a glance", 5
GAP = "gap/relative_gap"
APART = 1e-4  # equilibria whose payoffs all lie this close get no range

Scalars = dict[str, float]  # by tag


def scalars(result: Result, headline: Sequence[str]) -> Scalars:
    """A role's return is the mean over its agents, and its gain is their sum."""
    found: dict[str, float | None] = {GAP: result.relative_gap, "gap/nash_conv": result.nash_conv}
    found |= {f"gain/{role}": sum(gains) for role, gains in by_role(result.gains or {}).items()}
    found |= {f"return/{role}": fmean(payoffs) for role, payoffs in by_role(result.payoffs).items()}
    found |= {f"behaviour/{name}": value for name, value in result.behaviour.items()}
    for name, tactic in (result.tactics or {}).items():
        if tactic["use"] is not None:
            found |= {f"tactic_use/{name}": tactic["use"], f"tactic_worth/{name}": tactic["worth"]}
    known = {tag: value for tag, value in found.items() if value is not None}
    return known | _overview(known, headline)


def flat_lines(equilibria: Sequence[Result], headline: Sequence[str]) -> dict[str, Scalars]:
    """By TensorBoard run: the solver's figures, and their range if the search found other equilibria."""
    found = [
        {tag: x for tag, x in scalars(result, headline).items() if not _measures_gap(tag)} for result in equilibria
    ]
    if not found:
        return {}
    low, high = ({tag: pick(f[tag] for f in found if tag in f) for tag in found[0]} for pick in (min, max))
    apart = any(high[tag] - low[tag] > APART for tag in low if tag.startswith("return/"))
    return {"solver": found[0]} | ({"equilibria_low": low, "equilibria_high": high} if apart else {})


def _measures_gap(tag: str) -> bool:
    return tag.startswith(("gap/", "gain/")) or tag == f"{OVERVIEW}/1 relative_gap"


def _overview(found: Mapping[str, float], headline: Sequence[str]) -> Scalars:
    """TensorBoard sorts by name, so these copies come first, with the gap before the behaviour."""
    behaviour = [f"behaviour/{name}" for name in headline] or [tag for tag in found if tag.startswith("behaviour/")]
    tags = [GAP, *behaviour[:HEADLINES]]
    return {f"{OVERVIEW}/{n} {tag.partition('/')[2]}": found[tag] for n, tag in enumerate(tags, 1) if tag in found}
