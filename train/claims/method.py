"""The report's page on its method."""

from collections.abc import Iterator, Mapping
from textwrap import fill
from typing import Any

from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.claims.draws import LESS_NOISE
from feedback_games.train.claims.evidence import NEAR_IN_MARKETPLACE, SOLVED_GAP
from feedback_games.train.claims.verdicts import ROBUST
from feedback_games.train.reporting.tables import table
from feedback_games.train.scoring.status import NEAR_GAP
from feedback_games.train.solving.mean_field_methods import NEAR_LOGIT
from feedback_games.train.sweeps.across_seeds import DISTINCT


def method_page(content: Mapping[str, Any]) -> Iterator[str]:
    made = content["provenance"]
    shares = ", ".join(f"`{name}` from {low} to {high}" for name, (low, high) in made["share_ranges"].items())
    versions = ", ".join(f"{name} {version}" for name, version in made["versions"].items())
    points = [
        "**Criteria** are in `train/claims/papers/`. They were committed before their run, though with earlier "
        "results known. A note says where one was changed after its result was seen. An *exploratory* case has no "
        "say. A measure adds figures, each as `EXPERIMENT:FIGURE`.",
        f"**Equilibria** are those without an empty threat that a search found, at a relative gap of {SOLVED_GAP:.1%} "
        "or less. *Found* is the measure's range over them, in every pairing where two games are compared. A search "
        "can miss some, so a counterexample is surer than a verdict that all agree. In the marketplace the search "
        "makes only a few tries, so its ranges are surely too narrow, and no trade counts only where nothing else "
        "was found.",
        "**Arithmetic, propositions and remarks** hold if every case does. One counterexample refutes them. Two "
        "claims that rest on one step count once.",
        "**Behaviour** is tried with three kinds of trader. *Airbnb's* were fitted to its trial of 2014, which had a "
        "deadline, so what they do under eBay's rules is a forecast. The *afraid* give eBay's data of 1999, and are "
        "only one of the stories that do. *Our default* fit no data. The two markets, `marketplace` and `career`, "
        "have only the last two kinds. Fitted traders play logit equilibria, and the afraid under classic rules the "
        f"observed one. In the marketplace their play may still circle, and counts at a gap of {NEAR_LOGIT:.0%}.",
        f"**Draws** try a claim on the rating game with {made['draws']} sets of motives from each of three sources, "
        "with one equilibrium each. Two sources are what `calibrate` fits to eBay's data and to Airbnb's. The "
        "*random motives* lie around our default: every payoff multiplied or divided by up to "
        f"{made['payoff_factor']}, and {shares}.",
        "**A mechanism** case checks the claim's reason, mostly by taking away the motive that it names. Where the "
        "effect is there but such a case fails, the claim *holds for another reason*. So does a case that is met "
        "only in equilibria where, on average, a negative helps a seller, or a positive harms him.",
        f"**Noise** is no reason. In the rating game, a case that fitted traders meet at their noise of {FIT_NOISE}, "
        f"but not at {LESS_NOISE}, *rests on noise*, and counts as failed.",
        "**Behaviour holds** if it does so, for its own reason, for all traders in every equilibrium, and for "
        f"{ROBUST:.0%} of the draws from each source. It holds under conditions if some kind of trader meets every "
        "case in some equilibrium. A sentence then says what decides it.",
        "**Learners** have no say, but show which equilibria are reached within a budget, which is given in millions "
        f"(M) of sampled decisions. A seed of `mmd` counts if its gap is within {NEAR_GAP:.0%} of the equilibria's, "
        f"or {NEAR_IN_MARKETPLACE:.0%} in the marketplace. Seeds whose behaviour differs by more than {DISTINCT} are "
        "shown apart. They can settle at a near equilibrium, outside the range found.",
        "A claim that is **ours**, or **built in** by our rules or payoffs, tests no paper, and is counted apart.",
        f"Hardware: {made['hardware']}. Versions: {versions}.",
    ]
    yield "# Method"
    yield "\n".join(fill(f"- {point}", 140, subsequent_indent="  ") for point in points)
    lines = (
        [
            f"`{name}`",
            f"{found['decisions']:,}",
            f"{max(found['gaps']):.2%}" + " (lower bound)" * (not (found["exact"] or {}).get("exact", True)),
            " + ".join(str(group["seeds"]) for group in found["equilibria"]) or "0",
            found["not_converged"],
        ]
        for name, found in content["experiments"].items()
        if found["gaps"]
    )
    yield "## The learners"
    yield table(lines, ["experiment", "decisions", "worst gap", "seeds by equilibrium", "not converged"], "pipe")
