"""Read the command line, run a command, and turn errors into one line."""

import atexit
import gc
import json
import os
import sys
import warnings
from argparse import SUPPRESS
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from feedback_games.envs.core.errors import InputError, unknown
from feedback_games.envs.core.user_files import explain, users_line
from feedback_games.train.cli.commands import COMMANDS
from feedback_games.train.cli.flags import Parser
from feedback_games.train.cli.output import run


def _parse(words: Sequence[str]) -> dict[str, Any]:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    parser = Parser("feedback-games", description="Feedback protocols of online markets: learned, solved, checked.")
    parser.switch("--json", "print one JSON document, and nothing else")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, declare in COMMANDS.items():
        # Without abbreviations, a flag added later can't break a script. One left out gets the function's default.
        command = choices.add_parser(
            name, help=declare.__doc__, description=declare.__doc__, allow_abbrev=False, argument_default=SUPPRESS
        )
        declare(command)
        command.switch("--json", "print one JSON document")
    return vars(parser.parse_args(words or ["--help"]))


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
            document, text, failed = run(command, options)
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
