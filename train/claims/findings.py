"""The headline findings. Their figures are read from the results, and each names the verdicts that it rests on."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

from feedback_games.train.claims.definitions import read_toml
from feedback_games.train.claims.errata import anchor
from feedback_games.train.claims.quoting import with_figures


def findings(content: Mapping[str, Any], folder: str = "") -> str:
    """A Markdown list of those whose words these results bear out. `folder` leads to the report's pages."""
    claims = {claim["name"]: claim for claim in content["claims"]}

    def bullet(finding: Mapping[str, Any]) -> str:
        first = claims[next(iter(finding["rests_on"]))]
        text = with_figures(" ".join(finding["says"].split()), content["experiments"])
        link = f"[Details]({folder}{finding.get('link') or first['page'] + '.md#' + anchor(first)})"
        return fill(f"- {text} {link}", 140, subsequent_indent="  ", break_on_hyphens=False)

    return "\n".join(
        bullet(finding)
        for finding in read_toml("findings.toml")["findings"]
        if all(claims[name]["verdict"] == verdict for name, verdict in finding["rests_on"].items())
    )
