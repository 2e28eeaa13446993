"""The headline findings. Their figures are read from the results, and each names the verdicts that it rests on."""

import re
from collections.abc import Mapping
from typing import Any

from feedback_games.train.claims.definitions import read_toml


def findings(content: Mapping[str, Any]) -> list[str]:
    """Those whose words these results bear out."""
    verdicts = {claim["name"]: claim["verdict"] for claim in content["claims"]}

    def figure(found: re.Match[str]) -> str:
        ends = content["experiments"][found[1]]["ranges"][found[2]]
        return " to ".join(dict.fromkeys(f"{abs(end):.0%}" for end in ends))

    return [
        re.sub(r"\{(\S+?):(\w+)\}", figure, " ".join(finding["says"].split()))
        for finding in read_toml("findings.toml")["findings"]
        if all(verdicts.get(name) == verdict for name, verdict in finding["rests_on"].items())
    ]
