"""Each command: a function that declares its flags, and one that runs it and returns a JSON document and a text."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

import feedback_games.train as api
from feedback_games.envs.factory import list_environments
from feedback_games.envs.rating.saved_fit import FIT_NOISE
from feedback_games.train.claims.definitions import load_claims
from feedback_games.train.cli.flags import (
    LEARNER_HELP,
    add_full,
    add_game,
    add_logs,
    add_pairs,
    add_sampling,
    add_simulated,
    add_start,
    add_strategies,
    add_workers,
    given_learner,
    given_logs,
    given_start,
    whole,
)
from feedback_games.train.cli.strategies import check_save, printed, shown
from feedback_games.train.reporting.environment_text import describe_environment
from feedback_games.train.reporting.tables import table
from feedback_games.train.sweeps.timeouts import BENCHMARK_TIMEOUT, SWEEP_TIMEOUT

Output = tuple[Any, str]


def _options(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def _add_timeout(parser: ArgumentParser, default: float) -> None:
    meaning = f"fail a run whose learner takes longer than this for one step; {default:g} by default, or inf"
    parser.add_argument("--timeout", type=float, default=default, metavar="SECONDS", help=meaning)


def list_flags(parser: ArgumentParser) -> None:
    """List the environments, or describe one."""
    parser.add_argument("env", metavar="ENV", nargs="?", help="show its parameters, fields, actions and strategies")


def run_list(arguments: Namespace) -> Output:
    if arguments.env:
        from feedback_games.train.scoring.selection import listed_facts  # it needs Numba, which is slow to import

        return describe_environment(arguments.env, **listed_facts(arguments.env))
    listing = list_environments()
    lines = ([entry["name"], entry["description"]] for entry in listing)
    return listing, table(lines, ["environment", ""], text_columns=2) + "\n\n`feedback-games list ENV` describes one."


def train_flags(parser: ArgumentParser) -> None:
    """Train each role by self-play, and check the outcome."""
    add_game(parser, policy="freeze a role")
    parser.add_argument(
        "--learner", action="append", metavar="[ROLE=]NAME", help=f"{LEARNER_HELP}. It is mmd by default; repeatable"
    )
    add_pairs(parser, "--setting", "[ROLE.]KEY=VALUE", "a setting of the learner")
    parser.add_argument("--decisions", type=whole, metavar="N", help="a budget of decisions, such as 2e6")
    parser.add_argument("--seed", type=int, metavar="N", help="0 by default")
    parser.add_argument("--out", metavar="DIR", help="the run's folder; by default under runs/")
    parser.add_argument("--resume", action="store_true", help="carry on from the folder's checkpoint")
    add_start(parser, "begin here, to see whether learners stay")
    parser.add_argument("--gap", type=float, metavar="X", help="stop once the relative gap is this small, such as 0.01")
    parser.add_argument(
        "--noise",
        type=float,
        metavar="X",
        help="end at logit play of this temperature; 0 for none, where motives were fitted with some",
    )
    add_simulated(parser)
    add_full(parser)


def run_train(arguments: Namespace) -> Output:
    result = api.train(
        arguments.env,
        parameters=dict(arguments.set),
        learner=given_learner(arguments.learner),
        seed=arguments.seed,
        out=arguments.out,
        resume=arguments.resume,
        policies=dict(arguments.policy),
        settings=dict(arguments.setting),
        simulated=arguments.simulated,
        start=given_start(arguments.start),
        noise=arguments.noise,
        gap=arguments.gap,
        decisions=arguments.decisions,
        progress=True,
    )
    assert result.run
    where = f"See the run with: tensorboard --logdir {shlex.quote(result.run['folder'])}"
    return result.to_json(), f"{printed(result, arguments)}\n{where}"


def solve_flags(parser: ArgumentParser) -> None:
    """Find one equilibrium, many, or the best by some figure."""
    add_game(parser)
    parser.add_argument("--all", action="store_true", help="list the distinct equilibria that a search finds")
    for flag, extreme in (("--maximise", "highest"), ("--minimise", "lowest")):
        parser.add_argument(flag, metavar="NAME", help=f"seek the {extreme} statistic, or agent's payoff")
    add_start(parser, "find the equilibrium nearest to this")
    parser.add_argument(
        "--noise", type=float, metavar="X", help="the logit equilibrium at this temperature, in payoffs"
    )
    parser.add_argument("--seconds", type=float, metavar="N", help="the budget; 30 by default for a search")
    parser.add_argument("--tolerance", type=float, help="stop at this relative gap (default 1e-6; marketplace 0.005)")
    parser.add_argument("--seed", type=int, help="start from a random profile, which may find another equilibrium")
    add_strategies(parser)


def run_solve(arguments: Namespace) -> Output:
    check_save(arguments)
    options = _options(arguments, "all", "maximise", "minimise", "noise", "seconds", "tolerance", "seed")
    options |= {"parameters": dict(arguments.set), "start": given_start(arguments.start)}
    return shown(api.solve(arguments.env, progress=True, **options), arguments)


def evaluate_flags(parser: ArgumentParser) -> None:
    """Score policies. A role that is left out plays as in the run, or uniformly."""
    add_game(parser, or_run=True, policy="a role's policy")
    add_sampling(parser)
    add_simulated(parser)
    parser.add_argument("--noise", type=float, metavar="X", help="judge against logit play of this temperature")
    parser.add_argument("--no-deviations", action="store_true", help="leave the gains out of a score by simulation")
    add_strategies(parser)


def run_evaluate(arguments: Namespace) -> Output:
    check_save(arguments)
    options = {"episodes": arguments.episodes, "seed": arguments.seed, "simulated": arguments.simulated}
    options |= {"deviations": not arguments.no_deviations, "noise": arguments.noise}
    result = api.evaluate(arguments.env, parameters=dict(arguments.set), policies=dict(arguments.policy), **options)
    return shown(result, arguments)


def crossplay_flags(parser: ArgumentParser) -> None:
    """Play each of one role's policies against each of the other's."""
    add_game(parser, policy="add a policy to a role, in place of its named strategies")
    parser.add_argument("--picture", metavar="FILE", help="also draw the table, as .png, .svg or .pdf")
    add_sampling(parser)


def run_crossplay(arguments: Namespace) -> Output:
    teams: dict[str, list[str]] = {}
    for role, spec in arguments.policy:
        teams.setdefault(role, []).append(spec)
    options = {"picture": arguments.picture, "episodes": arguments.episodes, "seed": arguments.seed}
    played = api.crossplay(arguments.env, teams, parameters=dict(arguments.set), **options)
    return played.to_json(), str(played)


def export_flags(parser: ArgumentParser) -> None:
    """Write a game as an .efg file, for Gambit or OpenSpiel."""
    add_game(parser, or_run=True, policy="a role's policy")
    parser.add_argument("--efg", metavar="FILE", required=True, help="where to write the game")
    parser.add_argument("--strategy", metavar="FILE", help="where to write the policies, as JSON")


def run_export(arguments: Namespace) -> Output:
    options = {"parameters": dict(arguments.set), "policies": dict(arguments.policy)}
    written = api.export(arguments.env, arguments.efg, arguments.strategy, **options)
    return written, f"Wrote {' and '.join(written.values())}."


def play_flags(parser: ArgumentParser) -> None:
    """Take a seat yourself."""
    add_game(parser, or_run=True, policy="an opponent")
    parser.add_argument("--as", dest="seat", metavar="ROLE", required=True, help="a role, or one agent such as buyer_2")
    parser.add_argument("--seed", type=int, help="for chance and the opponents")


def run_play(arguments: Namespace) -> Output:
    options: dict[str, Any] = {"parameters": dict(arguments.set), "policies": dict(arguments.policy)}
    return {"payoffs": api.play(arguments.env, arguments.seat, seed=arguments.seed, **options)}, ""


def calibrate_flags(parser: ArgumentParser) -> None:
    """Fit the traders' motives to ratings, and predict other protocols."""
    order = "the buyer's rating by the seller's, each problematic, positive, none"
    parser.add_argument("--counts", nargs="+", metavar="N", help=f"nine counts: {order}. By default eBay's of 1999")
    add_logs(parser)
    parser.add_argument("--check", action="store_true", help="only read the logs, and show what they hold")
    parser.add_argument("--picture", metavar="FILE", help="where --check draws the timing; by default under runs/")
    add_pairs(parser, "--set", "KEY=VALUE", "hold a parameter fixed")
    parser.add_argument("--protocol", action="append", metavar="ENV", help="predict only this one; repeatable")
    parser.add_argument("--noise", type=float, default=FIT_NOISE, metavar="X", help="the unit of the fitted payoffs")
    parser.add_argument("--starts", type=int, default=18, help="searches from random points (default 18)")
    parser.add_argument("--steps", type=int, default=90, help="the most steps of each search (default 90)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", metavar="FILE.json", help="write the fit, for --set motives=FILE.json")


def run_calibrate(arguments: Namespace) -> Output:
    counts = arguments.counts and " ".join(arguments.counts).replace(",", " ").split()
    options = _options(arguments, "noise", "starts", "steps", "seed", "save", "check", "picture") | given_logs(
        arguments
    )
    fitted = api.calibrate(
        counts, parameters=dict(arguments.set), protocols=arguments.protocol, progress=True, **options
    )
    return fitted.to_json(), str(fitted)


def compare_flags(parser: ArgumentParser) -> None:
    """Rank rules by an outcome, across the traders who fit your log or Airbnb's trial."""
    meaning = "a rating game or file.py:Class, with any ,KEY=VALUE after it; by default all eight of eBay's"
    parser.add_argument("candidates", nargs="*", metavar="RULES", help=meaning)
    parser.add_argument("--maximise", metavar="NAME", help="a statistic or an agent; complaint_stands by default")
    parser.add_argument("--minimise", metavar="NAME", help="the same, where less is better")
    parser.add_argument(
        "--motives", action="append", default=[], metavar="SPEC", help="a name or saved fit; repeatable"
    )
    add_logs(parser)
    add_pairs(parser, "--set", "KEY=VALUE", "hold a parameter fixed")
    parser.add_argument("--out", metavar="DIR", help="by default under runs/")
    parser.add_argument("--report", metavar="FILE.html", help="also write one page that explains the answer")
    add_workers(parser)


def run_compare(arguments: Namespace) -> Output:
    options = _options(arguments, "maximise", "minimise", "motives", "out", "report", "workers", "scheduler", "wait")
    options |= given_logs(arguments)
    compared = api.compare(arguments.candidates, parameters=dict(arguments.set), progress=True, **options)
    return compared.to_json(), str(compared)


def sweep_flags(parser: ArgumentParser) -> None:
    """Train over a grid of environments, parameters, learners and seeds."""
    parser.add_argument("file", metavar="FILE.toml")
    parser.add_argument("--out", metavar="DIR", help="by default runs/ and the file's name")
    parser.add_argument("--decisions", type=whole, metavar="N", help="one budget for every run, in place of the file's")
    add_workers(parser)
    _add_timeout(parser, SWEEP_TIMEOUT)


def run_sweep(arguments: Namespace) -> Output:
    options = _options(arguments, "out", "decisions", "workers", "scheduler", "wait", "timeout")
    swept = api.sweep(arguments.file, progress=True, **options)
    arguments.status = int(bool(swept.failures))
    return swept.to_json(), str(swept)


def benchmark_flags(parser: ArgumentParser) -> None:
    """Score learners on a fixed suite of tasks, beside stored baselines."""
    parser.add_argument("--learner", action="append", default=[], metavar="NAME", help=f"{LEARNER_HELP}; repeatable")
    parser.add_argument("--tier", action="append", metavar="NAME", help="small (default), medium or large; repeatable")
    parser.add_argument("--quick", action="store_true", help="two seeds, and a tenth of each budget")
    parser.add_argument("--decisions", type=whole, metavar="N", help="one budget for every task, in place of its own")
    add_pairs(parser, "--setting", "KEY=VALUE", "a setting of the learners that you name")
    parser.add_argument("--out", metavar="DIR", help="by default under runs/")
    add_workers(parser)
    _add_timeout(parser, BENCHMARK_TIMEOUT)


def run_benchmark(arguments: Namespace) -> Output:
    options = _options(arguments, "tier", "quick", "decisions", "out", "workers", "scheduler", "wait", "timeout")
    scored = api.benchmark(arguments.learner, settings=dict(arguments.setting), progress=True, **options)
    arguments.status = int(bool(scored.failures))
    return scored.to_json(), str(scored)


def reproduce_flags(parser: ArgumentParser) -> None:
    """Put the papers' claims on trial."""
    parser.add_argument("--claim", action="append", metavar="NAME", help="only this claim; repeatable")
    parser.add_argument("--list", action="store_true", help="name the claims, and run nothing")
    parser.add_argument("--quick", action="store_true", help="two seeds and shorter runs")
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="seeds of each learned run (default 10; 3 in the marketplace)"
    )
    parser.add_argument("--out", metavar="DIR", help="where to work; by default runs/reproduce or runs/reproduce-quick")
    parser.add_argument("--publish", metavar="DIR", help="also copy the report there, replacing an earlier one")
    add_workers(parser)


def run_reproduce(arguments: Namespace) -> Output:
    if arguments.list:
        claims = [{"name": c.name, "source": c.source, "says": c.says, "kind": c.kind} for c in load_claims().claims]
        lines = ([claim[key] for key in ("name", "kind", "source", "says")] for claim in claims)
        return claims, table(lines, ["claim", "kind", "source", "says"], text_columns=4)
    options = _options(arguments, "quick", "seeds", "out", "publish", "workers", "scheduler", "wait")
    trial = api.reproduce(arguments.claim, progress=True, **options)
    arguments.status = int(bool(trial.failures))
    return trial.to_json(), str(trial)


_Runner = Callable[[Namespace], tuple[Any, str]]
COMMANDS: dict[str, tuple[Callable[[ArgumentParser], None], _Runner]] = {
    "list": (list_flags, run_list),
    "train": (train_flags, run_train),
    "solve": (solve_flags, run_solve),
    "evaluate": (evaluate_flags, run_evaluate),
    "crossplay": (crossplay_flags, run_crossplay),
    "export": (export_flags, run_export),
    "play": (play_flags, run_play),
    "calibrate": (calibrate_flags, run_calibrate),
    "compare": (compare_flags, run_compare),
    "sweep": (sweep_flags, run_sweep),
    "benchmark": (benchmark_flags, run_benchmark),
    "reproduce": (reproduce_flags, run_reproduce),
}
