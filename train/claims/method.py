"""The report's page on its method."""

from collections.abc import Iterator, Mapping
from textwrap import fill
from typing import Any

from feedback_games.train.claims.evidence import NEAR_IN_MARKETPLACE, SOLVED_GAP
from feedback_games.train.claims.verdicts import ROBUST
from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.solving.marketplace import NEAR_LOGIT
from feedback_games.train.sweeps.across_seeds import DISTINCT


def method_page(content: Mapping[str, Any]) -> Iterator[str]:
    made = content["provenance"]
    shares = ", ".join(f"`{name}` from {low} to {high}" for name, (low, high) in made["share_ranges"].items())
    versions = ", ".join(f"{name} {version}" for name, version in made["versions"].items())
    points = [
        "**Criteria** are in `train/claims/papers/`. They were committed before their run, though with earlier results "
        "known. A note says where one was changed after its result was seen. An *exploratory* case has no say. "
        "A measure adds figures, each as `EXPERIMENT:FIGURE`.",
        "**Equilibria** are those without an empty threat that a search found, at a relative gap of "
        f"{SOLVED_GAP:.1%} or less. *Found* is the measure's range over them, in every pairing where two games are "
        "compared. A search can miss some, so a counterexample is surer than a verdict that all agree. In the "
        "marketplace the search makes only a few tries, so its ranges are surely too narrow, and no trade counts only "
        "where nothing else was found.",
        "**Arithmetic and theorems** hold if every case does. One counterexample refutes them.",
        "**Behaviour** is tried with three kinds of trader: the *reluctant* and the *afraid*, who both fit eBay's data "
        "of 1999, and *our default*, who doesn't. Fitted traders play logit equilibria, and under classic rules the "
        f"observed one. In the marketplace their play may still circle, and counts at a gap of {NEAR_LOGIT:.0%}.",
        f"**Random motives** are {made['draws']} draws around our default, with one equilibrium each: every payoff "
        f"multiplied or divided by up to {made['payoff_factor']}, and {shares}.",
        f"**Behaviour holds** if it does so for all three traders in every equilibrium, and for {ROBUST:.0%} of the "
        "random motives. It holds under conditions if some trader meets every case in some equilibrium.",
        "**Learners** have no say, but show which equilibria are reached. A seed of `mmd` counts if its gap "
        f"is within {NEAR_GAP:.0%} of the equilibria's, or {NEAR_IN_MARKETPLACE:.0%} in the marketplace. Seeds "
        f"whose behaviour differs by more than {DISTINCT} are shown apart. They can settle at a near equilibrium, "
        "outside the range found.",
        "A claim that is **ours**, or **built in** by our rules or payoffs, tests no paper, and is counted apart.",
        f"Hardware: {made['hardware']}. Versions: {versions}.",
    ]
    yield "# Method"
    yield "\n".join(fill(f"- {point}", 140, subsequent_indent="  ") for point in points)
    lines = (
        [
            f"`{name}`",
            f"{max(found['gaps']):.2%}" + " (lower bound)" * (not (found["exact"] or {}).get("exact", True)),
            " + ".join(str(group["seeds"]) for group in found["equilibria"]) or "0",
            found["not_converged"],
        ]
        for name, found in content["experiments"].items()
        if found["gaps"]
    )
    yield "## The learners"
    yield table(lines, ["experiment", "worst gap", "seeds by equilibrium", "not converged"], "pipe")
