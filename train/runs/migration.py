"""What earlier releases stored, as today's records. No other module knows an old layout."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.market.marketplace import Marketplace
from feedback_games.train.results.parts import Status
from feedback_games.train.scoring.status import LOGIT_RESIDUAL, MARKETPLACE_LOGIT_RESIDUAL, by_gap, surely_gains


def with_status(record: Mapping[str, Any]) -> dict[str, Any]:
    """A result as JSON. One that release 0.1 or 0.2 stored gets the status that its figures bear out."""
    parts = {"equilibria": list(map(with_status, record["equilibria"]))} if record.get("equilibria") else {}
    return {"status": record.get("status") or _earlier_status(record), "warnings": [], **record, **parts}


def _earlier_status(record: Mapping[str, Any]) -> Status:
    if record.get("intervals"):
        return "not_equilibrium" if surely_gains(record["intervals"], record["payoffs"]) else "unchecked"
    if record.get("noise") and record.get("run"):
        return "unchecked" if "nearest" not in record else "near" if record["nearest"]["reached"] else "not_equilibrium"
    if record.get("noise"):
        tolerance = MARKETPLACE_LOGIT_RESIDUAL if record["environment"] == Marketplace.name else LOGIT_RESIDUAL
        return "equilibrium" if record["residual"] < tolerance else "unconverged"
    if (record.get("search") or {}).get("sought") == "one":
        return "unconverged"
    return "not_equilibrium" if record["relative_gap"] is None else by_gap(record["relative_gap"], record["exact"])
