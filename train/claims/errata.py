"""The report's page of errata: the claims that fail in their paper's own terms."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill
from typing import Any

from feedback_games.train.claims.verdicts import FAILS

ERRATA = "errata.md"
SECTIONS = {  # by the kind of claim
    "arithmetic": (
        "Misprints",
        "A printed figure differs from what the paper's own formula or table gives. No argument rests on it.",
    ),
    "remark": (
        "Loose remarks",
        "A sentence says more than the paper's model supports. None is a numbered result.",
    ),
    "theorem": ("False propositions", "A stated result has a counterexample in the paper's own model."),
}


def anchor(claim: Mapping[str, Any]) -> str:
    return str(claim["name"]).replace(".", "")


def errata_page(claims: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    yield "# Errata"
    yield (
        "These statements fail in their paper's own terms, in the version that we read. Claims about behaviour are not "
        "here, since we test those with payoffs of our own. The italics are our paraphrases. "
        "Each link leads to the parameters, the figures and the limits of our check."
    )
    failed = [claim for claim in claims if claim["verdict"] == FAILS and not claim["ours"]]
    failed = [claim for claim in failed if claim["counted_with"] not in (other["name"] for other in failed)]
    yield from ["No claim of this report fails so."] * (not failed)
    for kind, (title, meaning) in SECTIONS.items():
        if own := [claim for claim in failed if claim["kind"] == kind]:
            yield from (f"## {title}", meaning, "\n".join(map(_entry, own)))


def _entry(claim: Mapping[str, Any]) -> str:
    link = f"[Details]({claim['page']}.md#{anchor(claim)})"
    text = f"- **{claim['source']}.** *{claim['says']}* {claim['decided_by']} {link}"
    return fill(text, 140, subsequent_indent="  ", break_on_hyphens=False)
