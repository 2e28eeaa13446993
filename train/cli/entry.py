"""Read the command line, call the command's function, and print its result, or an error in one line."""

import atexit
import gc
import glob
import inspect
import json
import os
import shlex
import sys
import warnings
from argparse import SUPPRESS
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import feedback_games.train as api
from feedback_games.agents.files import check_json_file
from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import explain, users_line
from feedback_games.envs.factory import list_environments
from feedback_games.train.claims.definitions import load_claims
from feedback_games.train.cli.flags import COMMANDS, Parser
from feedback_games.train.reporting import report
from feedback_games.train.reporting.environment_text import describe_environment
from feedback_games.train.reporting.tables import table
from feedback_games.train.results.result import Result


class Output(NamedTuple):
    document: Any
    text: str
    failed: bool = False  # whether some of its runs did


def main(words: Sequence[str] | None = None) -> int:
    # The arrays are small, so threads only cost time, and sums keep one order on any machine.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if words is None:  # the process is ours
        # PyTorch's import makes a million lasting objects. Scanning them, during it and at exit, takes two seconds.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        options = _parse(sys.argv[1:] if words is None else words)
        command, as_json = options.pop("command"), options.pop("json")
        # A user's code may print.
        with redirect_stdout(sys.stderr if as_json else sys.stdout), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            document, text, failed = _run(command, options)
        print(json.dumps(document, indent=2, default=str) if as_json else text, flush=True)
        return int(failed)
    except KeyboardInterrupt as interrupt:
        return _fail(f"Interrupted. {interrupt}".strip(), 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return 141
    except (InputError, OSError) as error:
        return _fail(str(error), 2)
    except Exception as error:
        if users_line(error):
            return _fail(f"Your code raised {explain(error)}", 2)
        raise


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)


def _fail(message: str, status: int) -> int:
    print(f"feedback-games: {message}", file=sys.stderr)
    return status


def _parse(words: Sequence[str]) -> dict[str, Any]:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    parser = Parser("feedback-games", description="Feedback protocols of online markets: learned, solved, checked.")
    parser.switch("--json", "print one JSON document, and nothing else")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, declare in COMMANDS.items():
        # Without abbreviations, a flag added later can't break a script. One left out gets the function's default.
        says = declare.__doc__
        command = choices.add_parser(name, help=says, description=says, allow_abbrev=False, argument_default=SUPPRESS)
        declare(command)
        command.switch("--json", "print one JSON document")
    return vars(parser.parse_args(words or ["--help"]))


def _run(command: str, options: dict[str, Any]) -> Output:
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
            if isinstance(result := function(**options), Result):
                return _shown(result, bool(full), tables, save)
            return Output(result.to_json(), result.report(bool(full)))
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

        return Output(*describe_environment(name, *listed_facts(name)))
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
