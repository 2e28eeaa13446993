"""Each command's flags. Those given go to the function of its name in `feedback_games.train`, under their `dest`."""

from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from feedback_games.agents.learners.registry import LEARNERS, OTHER_ROLES
from feedback_games.envs.core.errors import InputError
from feedback_games.train.sweeps.timeouts import BENCHMARK_TIMEOUT, SWEEP_TIMEOUT

LEARNER = f"{', '.join(LEARNERS)} or file.py:Class"
SIMULATED = "do without tables and the exact check, for a large game"
DEVICE = "cpu (default), cuda or cuda:K, for ppo, shaper and your own learners"
FULL = "print every statistic, and where most is lost"
Pairs = list[tuple[str, str]]
Gather = Callable[[list[Any]], Any]  # from all that a repeatable flag was given to the argument's value


class Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def switch(self, flag: str, meaning: str) -> None:
        self.add_argument(flag, action="store_true", help=meaning)

    def value(self, usage: str, meaning: str, kind: Callable[[str], Any] = str, **options: Any) -> None:
        """`usage` is the flag and its placeholder, as in "--seed N"."""
        flag, placeholder = usage.split(maxsplit=1)
        self.add_argument(flag, metavar=placeholder, type=kind, help=meaning, **options)

    def repeated(self, usage: str, meaning: str, gather: Gather = list, **options: Any) -> None:
        self.value(usage, f"{meaning}; repeatable", action=_Gathered, gather=gather, **options)

    def pairs(self, usage: str, meaning: str, dest: str, gather: Gather = dict) -> None:
        self.repeated(usage, meaning, gather, kind=_assignment, dest=dest)


class _Gathered(Action):
    def __init__(self, gather: Gather, **options: Any) -> None:
        super().__init__(**options)
        self._gather, self._given = gather, list[Any]()

    def __call__(self, parser: ArgumentParser, namespace: Namespace, value: Any, flag: str | None = None) -> None:
        self._given.append(value)
        setattr(namespace, self.dest, self._gather(self._given))


def list_flags(parser: Parser) -> None:
    """List the environments, or describe one."""
    parser.add_argument("name", metavar="ENV", nargs="?", help="show its parameters, fields, actions and strategies")


def train_flags(parser: Parser) -> None:
    """Train each role by self-play, and check the outcome."""
    _add_game(parser)
    _add_policies(parser, "freeze a role")
    parser.repeated("--learner [ROLE=]NAME", f"{LEARNER}. It is mmd by default", _learners_by_role)
    parser.pairs("--setting [ROLE.]KEY=VALUE", "a setting of the learner", "settings")
    parser.value("--decisions N", "a budget of decisions, such as 2e6", _whole)
    parser.value("--seed N", "0 by default", int)
    parser.value("--seeds N", "train this many seeds together, from --seed on, and report where they end", _whole)
    parser.value("--device NAME", DEVICE)
    parser.value("--out DIR", "the run's folder; by default under runs/")
    parser.switch("--resume", "carry on from the folder's checkpoint")
    _add_start(parser, "begin here, to see whether learners stay")
    parser.value("--gap X", "stop once the relative gap is this small, such as 0.01", float)
    parser.value("--noise X", "end at logit play of this temperature; 0 for none, even with fitted motives", float)
    parser.switch("--simulated", SIMULATED)
    parser.switch("--full", FULL)


def solve_flags(parser: Parser) -> None:
    """Find one equilibrium, many, or the best by some figure."""
    _add_game(parser)
    parser.switch("--all", "list the distinct equilibria that a search finds")
    parser.value("--maximise NAME", "seek the highest statistic, or agent's payoff")
    parser.value("--minimise NAME", "seek the lowest")
    _add_start(parser, "find the equilibrium nearest to this")
    parser.value("--noise X", "the logit equilibrium at this temperature, in payoffs", float)
    parser.value("--seconds N", "the budget; 30 by default for a search", float)
    parser.value("--tolerance X", "stop at this relative gap (default 1e-6; marketplace 0.005)", float)
    parser.value("--seed N", "start from a random profile, which may find another equilibrium", int)
    _add_output(parser)


def evaluate_flags(parser: Parser) -> None:
    """Score policies. A role that is left out plays as in the run, or uniformly."""
    _add_game(parser, or_run=True)
    _add_policies(parser, "a role's policy")
    _add_sampling(parser)
    parser.switch("--simulated", SIMULATED)
    parser.value("--noise X", "judge against logit play of this temperature", float)
    meaning = "leave the gains out of a score by simulation"
    parser.add_argument("--no-deviations", dest="deviations", action="store_false", help=meaning)
    _add_output(parser)


def crossplay_flags(parser: Parser) -> None:
    """Play each of one role's policies against each of the other's."""
    _add_game(parser)
    _add_policies(parser, "add a policy to a role, in place of its named strategies", _grouped)
    parser.value("--picture FILE", "also draw the table, as .png, .svg or .pdf")
    _add_sampling(parser)


def export_flags(parser: Parser) -> None:
    """Write a game as an .efg file, for Gambit or OpenSpiel."""
    _add_game(parser, or_run=True)
    _add_policies(parser, "a role's policy")
    parser.value("--efg FILE", "where to write the game", required=True)
    parser.value("--strategy FILE", "where to write the policies, as JSON")


def play_flags(parser: Parser) -> None:
    """Take a seat yourself."""
    _add_game(parser, or_run=True)
    _add_policies(parser, "an opponent")
    parser.value("--as ROLE", "a role, or one agent such as buyer_2", dest="seat", required=True)
    parser.value("--seed N", "for chance and the opponents", int)


def calibrate_flags(parser: Parser) -> None:
    """Fit the traders' motives to ratings, and predict other protocols."""
    order = "the buyer's rating by the seller's, each problematic, positive, none"
    parser.value("--counts N", f"nine counts: {order}. By default eBay's of 1999", nargs="+")
    add_logs(parser)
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
    """Rank rules by an outcome, in single trades fitted to your log or Airbnb's trial, or in a career."""
    meaning = "a protocol, file.py:Class or a file from design, with any ,KEY=VALUE after it; by default eBay's"
    parser.add_argument("candidates", nargs="*", metavar="RULES", help=meaning)
    parser.value("--game NAME", "rating (default) or career")
    _add_judging(parser, "complaint_stands by default, or welfare in a career")
    parser.repeated("--motives SPEC", "a name or saved fit")
    add_logs(parser)
    parser.pairs("--set KEY=VALUE", "hold a parameter fixed", "parameters")
    parser.value("--report FILE.html", "also write one page that explains the answer")
    _add_workers(parser)


def design_flags(parser: Parser) -> None:
    """Search for the rule of a career whose worst case is best."""
    parser.add_argument("space", metavar="SPACE.toml", nargs="?", help="what may vary, and which attacks are open")
    parser.pairs("--set KEY=VALUE", "a parameter of your market, or of today's rule", "parameters")
    parser.value("--seconds N", "the time allowed; 300 by default", float)
    _add_judging(parser, "welfare by default")
    parser.switch("--best-case", "judge a rule by its best equilibrium, as theory often does")
    parser.value("--seed N", "for the search", int)
    _add_workers(parser)


def reform_flags(parser: Parser) -> None:
    """Let traders who have settled in a career go on learning under another rule."""
    parser.add_argument("start", metavar="RUN_DIR|STRATEGY.json", help="from train, or from solve --save")
    parser.pairs("--set KEY=VALUE", "a change", "parameters")
    parser.value("--learner NAME", f"{LEARNER}. It is ppo by default")
    parser.pairs("--setting KEY=VALUE", "a setting of the learner", "settings")
    parser.value("--decisions N", "a budget of decisions, such as 2e6", _whole)
    parser.value("--seeds N", "4 by default", _whole)
    parser.value("--seed N", "the first of them; 0 by default", int)
    parser.value("--out DIR", "a new folder; by default under runs/")


def sweep_flags(parser: Parser) -> None:
    """Train over a grid of environments, parameters, learners and seeds."""
    parser.add_argument("file", metavar="FILE.toml")
    parser.value("--decisions N", "one budget for every run, in place of the file's", _whole)
    _add_workers(parser, "by default runs/ and the file's name", f"for one step; {SWEEP_TIMEOUT:g}")


def benchmark_flags(parser: Parser) -> None:
    """Score learners on a fixed suite of tasks, beside stored baselines."""
    parser.repeated("--learner NAME", LEARNER)
    parser.repeated("--tier NAME", "small (default), medium or large")
    parser.repeated("--task NAME", "one task, such as confess, in place of a tier or beside it")
    parser.value("--seeds N", "for each task; 16 by default", _whole)
    parser.switch("--quick", "two seeds, and a tenth of each budget")
    parser.value("--decisions N", "one budget for every task, in place of its own", _whole)
    parser.pairs("--setting KEY=VALUE", "a setting of the learners that you name", "settings")
    _add_workers(parser, timeout=f"in all; {BENCHMARK_TIMEOUT:g}")


def reproduce_flags(parser: Parser) -> None:
    """Put the papers' claims on trial."""
    parser.repeated("--claim NAME", "only this claim", dest="claims")
    parser.switch("--list", "name the claims, and run nothing")
    parser.switch("--quick", "two seeds and shorter runs")
    parser.value("--seeds N", "seeds of each learned run (default 10; 3 in the marketplace)", int)
    parser.value("--publish DIR", "also copy the report there, replacing an earlier one")
    _add_workers(parser, "where to work; by default runs/reproduce or runs/reproduce-quick")


def _add_game(parser: Parser, or_run: bool = False) -> None:
    meaning = "an environment's name, or file.py:Class for rules of your own"
    if or_run:
        parser.add_argument("target", metavar="RUN_DIR|ENV", help=f"a run's folder, or {meaning}")
    else:
        parser.add_argument("environment", metavar="ENV", help=meaning)
    parser.pairs("--set KEY=VALUE", "a parameter of the game", "parameters")


def _add_policies(parser: Parser, meaning: str, gather: Gather = dict) -> None:
    specs = "SPEC is a strategy's name, a run's folder, a saved .json or file.py:name"
    parser.pairs("--policy ROLE=SPEC", f"{meaning}. {specs}", "policies", gather)


def _add_output(parser: Parser) -> None:
    parser.switch("--full", FULL)
    parser.switch("--table", "also print each role's strategy, by observation")
    parser.value("--save FILE.json", "write the strategies, for --policy and --start", Path)


def _add_sampling(parser: Parser) -> None:
    parser.value("--episodes N", "how many to play, where a score needs simulation", int)
    parser.value("--seed N", "for that simulation", int)


def _add_judging(parser: Parser, default: str) -> None:
    parser.value("--maximise NAME", f"a statistic; {default}")
    parser.value("--minimise NAME", "the same, where less is better")
    parser.repeated("--learner NAME", f"in a career, let {LEARNER} play too")
    parser.value("--seeds N", "for each learner; 16 by default", _whole)


def _add_workers(parser: Parser, out: str = "by default under runs/", timeout: str = "") -> None:
    parser.value("--out DIR", out)
    parser.value("--workers N", "local processes; one a core by default", int)
    parser.value("--scheduler ADDRESS", "run on a Dask cluster instead")
    parser.value("--wait SECONDS", "for new workers, once a cluster has lost all (default 600)", float)
    if timeout:  # these commands train the user's choice of learners
        parser.value("--device NAME", DEVICE)
        parser.value("--timeout SECONDS", f"fail a run that takes longer than this {timeout} by default, or inf", float)


def _add_start(parser: Parser, meaning: str) -> None:
    specs = "a run's folder, a named profile, a saved .json or random; or ROLE=SPEC for each role"
    parser.repeated("--start SPEC", f"{meaning}: {specs}", _start)


def add_logs(parser: Parser) -> None:
    kinds = "rater, ratee, rating, time, trade, role, trade_time, arm, withdrawn, buyer_rating, buyer_time and so on"
    parser.repeated("--log FILE", "ratings as CSV, Parquet or Excel")
    parser.value("--data NAME", "published figures: ebay_1999 (the default) or airbnb_2014")
    parser.repeated("--rules ENV", "in force (default ebay_classic); once, or for each set of data")
    parser.repeated("--trades N", "all trades, rated or not, of each log or arm", kind=_whole)
    parser.value("--hold-out VALUE", "fit without this arm or log, and test the forecast on it")
    arms = "the rules for a value in the A/B column; VALUE= leaves it out"
    parser.pairs("--arm VALUE=RULES", arms, "arms", partial(_once_each, "--arm"))
    parser.pairs("--column KIND=TITLE", f"the column of the {kinds}", "columns", partial(_once_each, "--column"))
    roles = "whether a value in the column of roles means buyer or seller"
    parser.pairs("--role VALUE=ROLE", roles, "roles", partial(_once_each, "--role"))
    parser.pairs("--missing KIND=VALUE", "a value that means an empty cell, such as rating=-1", "missing", _grouped)
    parser.value("--sheet NAME", "the sheet of a workbook that has several")
    parser.value("--time-zone NAME", "of the times that state none, such as Europe/Berlin")
    parser.repeated("--scale [ROLE=]WORST..BEST", "of the ratings, such as 0..5", partial(_by_role, "--scale", str))
    parser.repeated("--positive-from [ROLE=]X", "the worst positive one", partial(_by_role, "--positive-from", float))
    parser.switch("--ignore-case", "Ann and ann are one name")
    parser.repeated("--trust KIND", "a column is right, though it looks wrong")
    parser.add_argument("--dates", choices=("day-first", "month-first", "year-first"), help="how to read 01/02/24")
    parser.value("--period-days X", "a period's length; 0 leaves the timing out", float)
    parser.value("--settling-days X", "leave out trades this near the log's end", float)


def _whole(text: str) -> int:
    """A count, which may be written as 2e6 or 2,000,000."""
    with suppress(ValueError):
        if (number := float(text.replace(",", ""))).is_integer():
            return int(number)
    raise ArgumentTypeError(f"{text!r} must be a whole number, such as 2000000 or 2e6")


def _grouped(pairs: Pairs) -> dict[str, list[str]]:
    return {key: [value for other, value in pairs if other == key] for key, _ in pairs}


def _learners_by_role(words: list[str]) -> str | dict[str, str]:
    """A plain name is for every role that has no `ROLE=NAME`. A file's path may hold an equals sign too."""
    learners = {}
    for word in words:
        role, equals, name = word.partition("=")
        for_role = equals and role.isidentifier() and not Path(word.rpartition(":")[0]).is_file()
        learners[role if for_role else OTHER_ROLES] = name if for_role else word
    return learners if learners.keys() - {OTHER_ROLES} else learners[OTHER_ROLES]


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise ArgumentTypeError(f"{text!r} must have the form KEY=VALUE")
    return key.strip(), value.strip()


def _start(specs: list[str]) -> str | dict[str, str]:
    if len(specs) == 1 and ("=" not in specs[0] or Path(specs[0]).exists()):
        return specs[0]
    if not all(spec.find("=") > 0 for spec in specs):
        raise InputError("Give --start once for all roles, or as ROLE=SPEC for each.")
    return dict(map(_assignment, specs))


def _once_each(flag: str, pairs: Pairs) -> dict[str, str]:
    for key, values in _grouped(pairs).items():
        if len(set(values)) > 1:
            raise InputError(f"{flag} is given twice for {key}. Give it once.")
    return dict(pairs)


def _by_role(flag: str, read: Callable[[str], Any], words: list[str]) -> Any:
    """One value for both sides, or a dictionary by role."""
    try:
        given = {role: read(value) for role, _, value in (word.rpartition("=") for word in words)}
    except ValueError:
        raise InputError(f"{flag} must be a number, or ROLE=NUMBER.") from None
    if len(given) < len(words) or ("" in given and len(given) > 1):
        raise InputError(f"Give {flag} once for both sides, or once for each role.")
    return given.get("", given)


# A function above with the name NAME_flags declares the command NAME, and its docstring is that command's help.
COMMANDS = {name.removesuffix("_flags"): declare for name, declare in globals().items() if name.endswith("_flags")}
