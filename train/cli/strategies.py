"""`--full`, `--table` and `--save`, for the commands that give a result."""

import glob
from argparse import Namespace
from pathlib import Path
from typing import Any

from feedback_games.agents.files import check_json_file
from feedback_games.train.reporting import report
from feedback_games.train.results.result import Result


def check_save(arguments: Namespace) -> None:
    """Before the work, so that none is lost."""
    if arguments.save:
        check_json_file(arguments.save)
        for path in arguments.save.parent.glob(f"{glob.escape(arguments.save.stem)}-[0-9]*.json"):
            if getattr(arguments, "all", False):
                check_json_file(path)


def printed(result: Result, arguments: Namespace) -> str:
    return report(result, arguments.full) + "\n\n--full prints more." * (not arguments.full)


def shown(result: Result, arguments: Namespace) -> tuple[dict[str, Any], str]:
    """A result's JSON document and text. Each of several equilibria gets its own tables, and a numbered file."""
    document, parts = result.to_json(), [printed(result, arguments)]
    several = bool(result.equilibria)
    for place, (entry, content) in enumerate(
        zip(result.equilibria or [result], document.get("equilibria", [document]), strict=True), 1
    ):
        if arguments.table:
            tables = {role: strategy for role, strategy in entry.tables().items() if len(strategy.situations)}
            content["strategies"] = {role: strategy.to_json() for role, strategy in tables.items()}
            parts += [f"Equilibrium {place}"] * several + [strategy.text() for strategy in tables.values()]
        if arguments.save:
            path: Path = arguments.save.with_stem(f"{arguments.save.stem}-{place}") if several else arguments.save
            entry.save(path)
            content["saved"] = str(path)
    if arguments.save:
        parts.append(
            f"Saved {arguments.save.stem}-1.json and on, by number." if several else f"Saved {arguments.save}."
        )
    return document, "\n\n".join(parts)
