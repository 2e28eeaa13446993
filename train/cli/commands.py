"""Each command's flags. Those that the user gives go to the function of the same name in `feedback_games.train`."""

from pathlib import Path

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.train.cli import flags
from feedback_games.train.cli.flags import Parser, whole
from feedback_games.train.sweeps.timeouts import BENCHMARK_TIMEOUT, SWEEP_TIMEOUT

LEARNER = f"{', '.join(LEARNERS)} or file.py:Class"
SIMULATED = "do without tables and the exact check, for a large game"
FULL = "print every statistic, and where most is lost"


def list_flags(parser: Parser) -> None:
    """List the environments, or describe one."""
    parser.add_argument("name", metavar="ENV", nargs="?", help="show its parameters, fields, actions and strategies")


def train_flags(parser: Parser) -> None:
    """Train each role by self-play, and check the outcome."""
    flags.add_game(parser)
    flags.add_policies(parser, "freeze a role")
    parser.repeated("--learner [ROLE=]NAME", f"{LEARNER}. It is mmd by default", flags.learners_by_role)
    parser.pairs("--setting [ROLE.]KEY=VALUE", "a setting of the learner", "settings")
    parser.value("--decisions N", "a budget of decisions, such as 2e6", whole)
    parser.value("--seed N", "0 by default", int)
    parser.value("--out DIR", "the run's folder; by default under runs/")
    parser.switch("--resume", "carry on from the folder's checkpoint")
    flags.add_start(parser, "begin here, to see whether learners stay")
    parser.value("--gap X", "stop once the relative gap is this small, such as 0.01", float)
    parser.value("--noise X", "end at logit play of this temperature; 0 for none, even with fitted motives", float)
    parser.switch("--simulated", SIMULATED)
    parser.switch("--full", FULL)


def solve_flags(parser: Parser) -> None:
    """Find one equilibrium, many, or the best by some figure."""
    flags.add_game(parser)
    parser.switch("--all", "list the distinct equilibria that a search finds")
    parser.value("--maximise NAME", "seek the highest statistic, or agent's payoff")
    parser.value("--minimise NAME", "seek the lowest")
    flags.add_start(parser, "find the equilibrium nearest to this")
    parser.value("--noise X", "the logit equilibrium at this temperature, in payoffs", float)
    parser.value("--seconds N", "the budget; 30 by default for a search", float)
    parser.value("--tolerance X", "stop at this relative gap (default 1e-6; marketplace 0.005)", float)
    parser.value("--seed N", "start from a random profile, which may find another equilibrium", int)
    _add_output(parser)


def evaluate_flags(parser: Parser) -> None:
    """Score policies. A role that is left out plays as in the run, or uniformly."""
    flags.add_game(parser, or_run=True)
    flags.add_policies(parser, "a role's policy")
    flags.add_sampling(parser)
    parser.switch("--simulated", SIMULATED)
    parser.value("--noise X", "judge against logit play of this temperature", float)
    meaning = "leave the gains out of a score by simulation"
    parser.add_argument("--no-deviations", dest="deviations", action="store_false", help=meaning)
    _add_output(parser)


def crossplay_flags(parser: Parser) -> None:
    """Play each of one role's policies against each of the other's."""
    flags.add_game(parser)
    flags.add_policies(parser, "add a policy to a role, in place of its named strategies", flags.grouped)
    parser.value("--picture FILE", "also draw the table, as .png, .svg or .pdf")
    flags.add_sampling(parser)


def export_flags(parser: Parser) -> None:
    """Write a game as an .efg file, for Gambit or OpenSpiel."""
    flags.add_game(parser, or_run=True)
    flags.add_policies(parser, "a role's policy")
    parser.value("--efg FILE", "where to write the game", required=True)
    parser.value("--strategy FILE", "where to write the policies, as JSON")


def play_flags(parser: Parser) -> None:
    """Take a seat yourself."""
    flags.add_game(parser, or_run=True)
    flags.add_policies(parser, "an opponent")
    parser.value("--as ROLE", "a role, or one agent such as buyer_2", dest="seat", required=True)
    parser.value("--seed N", "for chance and the opponents", int)


def calibrate_flags(parser: Parser) -> None:
    """Fit the traders' motives to ratings, and predict other protocols."""
    order = "the buyer's rating by the seller's, each problematic, positive, none"
    parser.value("--counts N", f"nine counts: {order}. By default eBay's of 1999", nargs="+")
    flags.add_logs(parser)
    parser.switch("--check", "only read the logs, and show what they hold")
    parser.value("--picture FILE", "where --check draws the timing; by default under runs/")
    parser.pairs("--set KEY=VALUE", "hold a parameter fixed", "parameters")
    parser.repeated("--protocol ENV", "predict only this one", dest="protocols")
    parser.value("--noise X", "the unit of the fitted payoffs", float)
    parser.value("--starts N", "searches from random points (default 18)", int)
    parser.value("--steps N", "the most steps of each search (default 90)", int)
    parser.value("--seed N", "for those points", int)
    parser.value("--save FILE.json", "write the fit, for --set motives=FILE.json")


def compare_flags(parser: Parser) -> None:
    """Rank rules by an outcome, across the motives that fit your log or Airbnb's trial."""
    meaning = "a rating game or file.py:Class, with any ,KEY=VALUE after it; by default all eight of eBay's"
    parser.add_argument("candidates", nargs="*", metavar="RULES", help=meaning)
    parser.value("--maximise NAME", "a statistic or an agent; complaint_stands by default")
    parser.value("--minimise NAME", "the same, where less is better")
    parser.repeated("--motives SPEC", "a name or saved fit")
    flags.add_logs(parser)
    parser.pairs("--set KEY=VALUE", "hold a parameter fixed", "parameters")
    parser.value("--report FILE.html", "also write one page that explains the answer")
    flags.add_workers(parser)


def sweep_flags(parser: Parser) -> None:
    """Train over a grid of environments, parameters, learners and seeds."""
    parser.add_argument("file", metavar="FILE.toml")
    parser.value("--decisions N", "one budget for every run, in place of the file's", whole)
    flags.add_workers(parser, "by default runs/ and the file's name", SWEEP_TIMEOUT)


def benchmark_flags(parser: Parser) -> None:
    """Score learners on a fixed suite of tasks, beside stored baselines."""
    parser.repeated("--learner NAME", LEARNER)
    parser.repeated("--tier NAME", "small (default), medium or large")
    parser.switch("--quick", "two seeds, and a tenth of each budget")
    parser.value("--decisions N", "one budget for every task, in place of its own", whole)
    parser.pairs("--setting KEY=VALUE", "a setting of the learners that you name", "settings")
    flags.add_workers(parser, timeout=BENCHMARK_TIMEOUT)


def reproduce_flags(parser: Parser) -> None:
    """Put the papers' claims on trial."""
    parser.repeated("--claim NAME", "only this claim", dest="claims")
    parser.switch("--list", "name the claims, and run nothing")
    parser.switch("--quick", "two seeds and shorter runs")
    parser.value("--seeds N", "seeds of each learned run (default 10; 3 in the marketplace)", int)
    parser.value("--publish DIR", "also copy the report there, replacing an earlier one")
    flags.add_workers(parser, "where to work; by default runs/reproduce or runs/reproduce-quick")


def _add_output(parser: Parser) -> None:
    parser.switch("--full", FULL)
    parser.switch("--table", "also print each role's strategy, by observation")
    parser.value("--save FILE.json", "write the strategies, for --policy and --start", Path)


COMMANDS = {
    "list": list_flags,
    "train": train_flags,
    "solve": solve_flags,
    "evaluate": evaluate_flags,
    "crossplay": crossplay_flags,
    "export": export_flags,
    "play": play_flags,
    "calibrate": calibrate_flags,
    "compare": compare_flags,
    "sweep": sweep_flags,
    "benchmark": benchmark_flags,
    "reproduce": reproduce_flags,
}
