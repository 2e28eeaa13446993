"""The headline findings. Their figures are read from the results, and each names the verdicts that it rests on."""

import re
from collections.abc import Mapping
from textwrap import fill
from typing import Any

from feedback_games.train.claims.definitions import read_toml

FIGURE = re.compile(r"\{(\S+?):(theory\.)?(\w+)\}")


def findings(content: Mapping[str, Any], folder: str = "") -> str:
    """A Markdown list of those whose words these results bear out. `folder` leads to the report's pages."""
    claims = {claim["name"]: claim for claim in content["claims"]}

    def figure(found: re.Match[str]) -> str:
        experiment = content["experiments"][found[1]]
        if found[2]:
            return f"{100 * round(experiment['exact']['theory'][found[3]], 3):g}%"
        return "\N{EN DASH}".join(dict.fromkeys(f"{100 * end:.0f}" for end in experiment["ranges"][found[3]])) + "%"

    def bullet(finding: Mapping[str, Any]) -> str:
        first = claims[next(iter(finding["rests_on"]))]
        text = FIGURE.sub(figure, " ".join(finding["says"].split()))
        link = f"[Details]({folder}{first['page']}.md#{first['name']})"
        return fill(f"- {text} {link}", 140, subsequent_indent="  ", break_on_hyphens=False)

    return "\n".join(
        bullet(finding)
        for finding in read_toml("findings.toml")["findings"]
        if all(claims[name]["verdict"] == verdict for name, verdict in finding["rests_on"].items())
    )
