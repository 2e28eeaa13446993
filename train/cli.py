"""The command line. Each command is a thin layer over a function of `feedback_games.train`."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import Any, NoReturn

from feedback_games.envs.errors import InputError, unknown
from feedback_games.envs.loading import explain, users_line
from feedback_games.train import commands

ENV_HELP = "an environment's name, or file.py:Class for rules of your own"
SPEC_HELP = "SPEC is a strategy's name, a run's folder or file.py:name"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} must have the form KEY=VALUE")
    return key.strip(), value.strip()


def _pairs(parser: argparse.ArgumentParser, flag: str, metavar: str, meaning: str) -> None:
    parser.add_argument(
        flag, type=_assignment, action="append", default=[], metavar=metavar, help=f"{meaning}; repeatable"
    )


def _game(parser: argparse.ArgumentParser, or_run: bool = False, policy: str = "") -> None:
    parser.add_argument(
        "env", metavar="RUN_DIR|ENV" if or_run else "ENV", help="a run's folder, or " * or_run + ENV_HELP
    )
    _pairs(parser, "--set", "KEY=VALUE", "a parameter of the game")
    if policy:
        _pairs(parser, "--policy", "ROLE=SPEC", f"{policy}. {SPEC_HELP}")


def _simulated(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--simulated", action="store_true", help="do without tables and the exact check, for a large game"
    )


def _sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--episodes", type=int, help="how many to play, where a score needs simulation")
    parser.add_argument("--seed", type=int, default=0, help="for that simulation")


def _list(parser: argparse.ArgumentParser) -> None:
    """List the environments, or describe one."""
    parser.add_argument("env", metavar="ENV", nargs="?", help="show its parameters, fields, actions and strategies")


def _train(parser: argparse.ArgumentParser) -> None:
    """Train each role by self-play, and check the outcome."""
    _game(parser, policy="freeze a role")
    parser.add_argument("--learner", metavar="NAME", help="mmd (the default), ppo, nfsp, sb3-ppo or sb3-dqn")
    _pairs(parser, "--setting", "KEY=VALUE", "a setting of the learner")
    parser.add_argument("--seed", type=int, metavar="N", help="0 by default")
    parser.add_argument("--out", metavar="DIR", help="the run's folder; by default under runs/")
    parser.add_argument("--resume", action="store_true", help="carry on from the folder's checkpoint")
    _simulated(parser)


def _solve(parser: argparse.ArgumentParser) -> None:
    """Find an equilibrium, and report its gap."""
    _game(parser)
    parser.add_argument("--tolerance", type=float, default=1e-6, help="stop at this relative gap (default 1e-6)")
    parser.add_argument("--seed", type=int, help="start from a random profile, which may find another equilibrium")


def _evaluate(parser: argparse.ArgumentParser) -> None:
    """Score policies. A role that is left out plays as in the run, or uniformly."""
    _game(parser, or_run=True, policy="a role's policy")
    _sampling(parser)
    _simulated(parser)
    parser.add_argument("--no-deviations", action="store_true", help="leave the gains out of a score by simulation")


def _crossplay(parser: argparse.ArgumentParser) -> None:
    """Play each of one role's policies against each of the other's."""
    _game(parser, policy="add a policy to a role, in place of its named strategies")
    parser.add_argument("--picture", metavar="FILE", help="also draw the table, as .png, .svg or .pdf")
    _sampling(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    """Write a game as an .efg file, for Gambit or OpenSpiel."""
    _game(parser, or_run=True, policy="a role's policy")
    parser.add_argument("--efg", metavar="FILE", required=True, help="where to write the game")
    parser.add_argument("--strategy", metavar="FILE", help="where to write the policies, as JSON")


def _play(parser: argparse.ArgumentParser) -> None:
    """Take a seat yourself."""
    _game(parser, or_run=True, policy="an opponent")
    parser.add_argument("--as", dest="seat", metavar="ROLE", required=True, help="a role, or one agent such as buyer_2")
    parser.add_argument("--seed", type=int, help="for chance and the opponents")


def _calibrate(parser: argparse.ArgumentParser) -> None:
    """Fit the rating game to a table of ratings, and predict the other protocols."""
    order = "the buyer's rating by the seller's, each problematic, positive, none"
    parser.add_argument("--counts", nargs="+", metavar="N", help=f"nine counts: {order}. By default eBay's of 1999")
    _pairs(parser, "--set", "KEY=VALUE", "hold a parameter fixed")
    parser.add_argument("--protocol", action="append", metavar="ENV", help="predict only this one; repeatable")
    parser.add_argument("--starts", type=int, default=18, help="independent searches (default 18)")
    parser.add_argument("--steps", type=int, default=90, help="steps of each search (default 90)")
    parser.add_argument("--seed", type=int, default=0)


def _workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, metavar="N", help="local processes; one a core by default")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead")
    parser.add_argument(
        "--wait",
        type=float,
        default=600,
        metavar="SECONDS",
        help="for new workers, once a cluster has lost all (default 600)",
    )
    parser.add_argument("--resume", action="store_true", help="changes nothing: finished runs are always kept")


def _sweep(parser: argparse.ArgumentParser) -> None:
    """Train over a grid of environments, parameters, learners and seeds."""
    parser.add_argument("file", metavar="FILE.toml")
    parser.add_argument("--out", metavar="DIR", help="by default runs/ and the file's name")
    _workers(parser)


def _reproduce(parser: argparse.ArgumentParser) -> None:
    """Put the papers' claims on trial."""
    parser.add_argument("--claim", action="append", metavar="NAME", help="only this claim; repeatable")
    parser.add_argument("--list", action="store_true", help="name the claims, and run nothing")
    parser.add_argument("--quick", action="store_true", help="two seeds and shorter runs")
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="seeds of each learned run (default 10; 5 in the market)"
    )
    parser.add_argument("--out", metavar="DIR", help="where to work; by default runs/reproduce or runs/reproduce-quick")
    parser.add_argument("--publish", metavar="DIR", help="also copy the report there, replacing an earlier one")
    _workers(parser)


_Runner = Callable[[argparse.Namespace], tuple[Any, str]]
COMMANDS: dict[str, tuple[Callable[[argparse.ArgumentParser], None], _Runner]] = {
    "list": (_list, commands.run_list),
    "train": (_train, commands.run_train),
    "solve": (_solve, commands.run_solve),
    "evaluate": (_evaluate, commands.run_evaluate),
    "crossplay": (_crossplay, commands.run_crossplay),
    "export": (_export, commands.run_export),
    "play": (_play, commands.run_play),
    "calibrate": (_calibrate, commands.run_calibrate),
    "sweep": (_sweep, commands.run_sweep),
    "reproduce": (_reproduce, commands.run_reproduce),
}


def _parse(words: Sequence[str]) -> argparse.Namespace:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    parser = _Parser(
        prog="feedback-games", description="Feedback protocols of online markets: learned, solved, checked."
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document, and nothing else")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (declare, _) in COMMANDS.items():
        # Without abbreviations, a flag added later can't break a script.
        command = choices.add_parser(name, help=declare.__doc__, description=declare.__doc__, allow_abbrev=False)
        declare(command)
        command.add_argument("--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON document")
    return parser.parse_args(words or ["--help"])


def main(words: Sequence[str] | None = None) -> int:
    # The arrays are small, so threads only cost time, and sums keep one order on any machine.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        with redirect_stdout(sys.stderr if arguments.json else sys.stdout):  # a user's code may print
            document, text = COMMANDS[arguments.command][1](arguments)
        print(json.dumps(document, indent=2, default=str) if arguments.json else text, flush=True)
        return getattr(arguments, "status", 0)
    except KeyboardInterrupt as interrupt:
        return _fail(f"Interrupted. {interrupt}".strip(), 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return 141
    except Exception as error:
        if isinstance(error, InputError | OSError):
            return _fail(str(error), 2)
        if users_line(error):
            return _fail(f"Your code raised {explain(error)}", 2)
        raise


def _fail(message: str, status: int) -> int:
    print(f"feedback-games: {message}", file=sys.stderr)
    return status
