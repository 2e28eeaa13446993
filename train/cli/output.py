"""Call a command's function, and turn what it returns into a JSON document and a text."""

import glob
import inspect
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import feedback_games.train as api
from feedback_games.agents.files import check_json_file
from feedback_games.envs.factory import list_environments
from feedback_games.train.claims.definitions import load_claims
from feedback_games.train.reporting import report
from feedback_games.train.reporting.environment_text import describe_environment
from feedback_games.train.reporting.tables import table
from feedback_games.train.results.result import Result


class Output(NamedTuple):
    document: Any
    text: str
    failed: bool = False  # whether some of its runs did


def run(command: str, options: dict[str, Any]) -> Output:
    if command == "list":
        return _environments(**options)
    if options.pop("list", False):
        return _claims()
    function = getattr(api, command)
    if "progress" in inspect.signature(function).parameters:
        options["progress"] = True
    match command:
        case "train" | "solve" | "evaluate":
            full, tables, save = (options.pop(name, None) for name in ("full", "table", "save"))
            if save:
                _check_save(save, several="all" in options)
            return _shown(function(**options), bool(full), tables, save)
        case "export":
            written = function(**options)
            return Output(written, f"Wrote {' and '.join(written.values())}.")
        case "play":
            return Output({"payoffs": function(**options)}, "")
        case "calibrate" if "counts" in options:
            options["counts"] = " ".join(options["counts"]).replace(",", " ").split()
    result = function(**options)
    return Output(result.to_json(), str(result), bool(getattr(result, "failures", ())))


def _environments(name: str | None = None) -> Output:
    if name:
        from feedback_games.train.scoring.selection import listed_facts  # it needs Numba, which is slow to import

        return Output(*describe_environment(name, **listed_facts(name)))
    listing = list_environments()
    text = table(([entry["name"], entry["description"]] for entry in listing), ["environment", ""], text_columns=2)
    return Output(listing, f"{text}\n\n`feedback-games list ENV` describes one.")


def _claims() -> Output:
    claims = [{"name": c.name, "source": c.source, "says": c.says, "kind": c.kind} for c in load_claims().claims]
    lines = ([claim[key] for key in ("name", "kind", "source", "says")] for claim in claims)
    return Output(claims, table(lines, ["claim", "kind", "source", "says"], text_columns=4))


def _check_save(path: Path, several: bool) -> None:
    """Before the work, so that none is lost."""
    numbered = path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*.json") if several else ()
    for each in (path, *numbered):
        check_json_file(each)


def _shown(result: Result, full: bool, tables: bool, save: Path | None) -> Output:
    """Each of several equilibria gets its own tables, and a numbered file."""
    document, several = result.to_json(), bool(result.equilibria)
    text = report(result, full) + ("" if full else "\n\n--full prints more.")
    if result.run:
        text += f"\nSee the run with: tensorboard --logdir {shlex.quote(result.run['folder'])}"
    parts, contents = [text], document.get("equilibria", [document])
    for place, (entry, content) in enumerate(zip(result.equilibria or [result], contents, strict=True), 1):
        if tables:
            strategies = {role: strategy for role, strategy in entry.tables().items() if len(strategy.situations)}
            content["strategies"] = {role: strategy.to_json() for role, strategy in strategies.items()}
            parts += [f"Equilibrium {place}"] * several + [strategy.text() for strategy in strategies.values()]
        if save:
            content["saved"] = str(save.with_stem(f"{save.stem}-{place}") if several else save)
            entry.save(content["saved"])
    if save:
        parts.append(f"Saved {save.stem}-1.json and on, by number." if several else f"Saved {save}.")
    return Output(document, "\n\n".join(parts))
