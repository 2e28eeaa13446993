"""`design`: search for the rule whose worst case is best, confirm the finalists, and try to reverse the advice."""

import hashlib
import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Any

import tomli_w

from feedback_games.agents.files import read_json, write_json, write_whole
from feedback_games.agents.progress import progress_bar
from feedback_games.envs.choices import RULE_FORMAT
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.equilibria.solvers.budget import Budget
from feedback_games.equilibria.solvers.search import Goal
from feedback_games.train.designing.assumptions import assumptions, who_gains
from feedback_games.train.designing.figures import ladder_figure
from feedback_games.train.designing.page import design_page
from feedback_games.train.designing.result import Design, doubts, tiers_of
from feedback_games.train.designing.search import Search
from feedback_games.train.designing.space import NO_ATTACK, OF_THE_RULE, Choices, Space, game_key
from feedback_games.train.designing.trials import TODAY, Jury, Learners, Play, check_goal
from feedback_games.train.figures.style import save
from feedback_games.train.solving.solver import SolveOptions
from feedback_games.train.sweeps.dispatch import Workers
from feedback_games.train.sweeps.records import MARKS, set_aside, workplace
from feedback_games.train.sweeps.timeouts import WAIT_SECONDS

STATE = MARKS["design"]
LEAST_SECONDS = 10
# The shares of the time by which each step ends.
MEASURED, SEARCHED, CONFIRMED, RECHECKED, QUESTIONED = 0.08, 0.6, 0.73, 0.84, 0.97
ROUND_SECONDS = 120  # the longest round, so that an interrupt loses little
BEST_FEW = 3  # finalists, beside those with fewer tiers
HURRIED = "Time cut short the search for the winner's equilibria, so it may have worse ones. Raise --seconds."
NEARLY = 0.9  # of the winner's gain over today's rule


def design(
    space: str | Path | Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    seconds: float = 300,
    maximise: str | None = None,
    minimise: str | None = None,
    best_case: bool = False,
    learner: str | Sequence[str] = (),
    seeds: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: bool = False,
) -> Design:
    """Search for the rule of a career that does best in its worst equilibrium, under the worst of some attacks.

    Workers are fresh processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        space: A TOML file of what may vary and which attacks are open, or the same as a dictionary.
        parameters: Those of `career` for your market, under the rule that it has today.
        seconds: The time allowed, apart from any learners'.
        maximise: The statistic that should be high. It is `welfare` unless given.
        minimise: The same, for one that should be low.
        best_case: Whether to judge a rule by its best equilibrium under each attack, as theory often does.
        learner: Learners that then play the winner. If they find worse play, that counts.
        seeds: How many each of them gets. It is 16 unless given.
        seed: For the search.
        out: The folder for the page and the rules. A search that it already holds goes on.
        workers: The number of local processes, or with `scheduler`, of the cluster's. One for each core unless given.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        wait: The seconds to wait for new workers, once a cluster has lost all.
        progress: Whether to show a progress bar.
    """
    if not (isinstance(seconds, int | float) and LEAST_SECONDS <= seconds < inf):
        raise InputError(f"seconds can't be {seconds!r}: it must be a number from {LEAST_SECONDS}.")
    clock, goal = Budget(seconds), SolveOptions(maximise=maximise, minimise=minimise).goal or Goal("welfare", 1)
    given, learners = Space.read(space, parameters or {}), Learners.of(learner, seeds)
    check_goal(goal, given.today)
    digest = hashlib.sha256(json.dumps([asdict(given), goal, best_case], sort_keys=True).encode()).hexdigest()
    folder = Path("runs", f"design-{digest[:6]}") if out is None else Path(out)
    jury = Jury(Workers(workers, scheduler, wait), folder, goal, best_case)
    whole_number("seed", seed, 0)
    with workplace("design", folder), jury.pool.started():
        kept = read_json(folder / STATE) if (folder / STATE).exists() else {"digest": digest}
        if kept["digest"] != digest:
            raise InputError(f"{folder} holds a design for another market, space or goal. Choose another --out.")
        write_json(folder / STATE, kept)
        designer = Designer(given, jury, clock, progress)
        designer.confirm({TODAY: given.today}, MEASURED)
        if not designer.plays[TODAY][NO_ATTACK]:  # nothing can be said without it, and workers were still starting
            designer.confirm({TODAY: given.today}, SEARCHED)
        designer.confirm(designer.search(seed, kept) if given.tiers else designer.without_tiers(), CONFIRMED)
        designer.recheck()
        return designer.answer(learners)


class Designer:
    def __init__(self, space: Space, jury: Jury, clock: Budget, progress: bool) -> None:
        self.space, self.jury, self.clock = space, jury, clock
        self.rules: dict[str, Choices] = {}
        self.plays: dict[str, dict[str, list[Play]]] = {}  # by rule and attack
        self.bar = progress_bar("designing", progress, total=clock.seconds, bar_format="{l_bar}{bar}|{postfix}")

    def until(self, share: float, doing: str) -> float:
        """The seconds left until that share of the time has gone."""
        self.bar.set_postfix_str(doing, refresh=False)
        self.bar.update(min(self.clock.elapsed, QUESTIONED * self.clock.seconds) - self.bar.n)
        return share * self.clock.seconds - self.clock.elapsed

    def search(self, seed: int, kept: Mapping[str, Any]) -> dict[str, Choices]:
        """The finalists, the simplest first."""
        search, goal = Search(self.space, self.jury, seed, kept), self.jury.goal
        ways = search.ways()

        def seconds(*_: object) -> float:
            best = f"best {goal.name} so far {goal.sign * search.found[0].score:.3f}" if search.found else "searching"
            return min(self.until(SEARCHED, best), ROUND_SECONDS)

        while search.climb(ways, seconds(), on_finish=seconds):
            write_json(self.jury.folder / STATE, {"digest": kept["digest"], **search.state()})
        finalists = [(self.space.under(own.choices, own.ladder), own.plays) for own in search.finalists(BEST_FEW)]
        rules = dict(self._named([self.space.under(ways[0]), *sorted((own for own, _ in finalists), key=tiers_of)]))
        self.plays |= {name: plays for name in rules for rule, plays in finalists if rule == rules[name]}
        return rules

    def without_tiers(self) -> dict[str, Choices]:
        return dict(self._named([self.space.under(choices) for choices in self.space.ways_of_rating()]))

    def _named(self, rules: Sequence[Choices]) -> Iterator[tuple[str, Choices]]:
        """Each once, under its protocol, what else it has changed, and a number if that isn't enough."""
        games, names = {game_key(self.space.today)}, list[str]()
        for rule in (rule for rule in rules if game_key(rule) not in games):
            games.add(game_key(rule))
            others = (key for key in self.space.options if key != "protocol" and rule.get(key))
            parts = [Path(rule["protocol"]).name, *(f"{key}={rule[key]}" for key in others)]
            is_new = rule.get("record") != self.space.today.get("record")
            names.append(name := ", ".join(parts + [f"{tiers_of(rule)}-tier record"] * is_new))
            yield name + f", version {names.count(name)}" * (names.count(name) > 1), rule

    def confirm(self, rules: Mapping[str, Choices], share: float) -> None:
        cases = {(name, attack): x for name, rule in rules.items() for attack, x in self.space.attacked(rule).items()}
        self.rules |= rules
        for (name, attack), plays in self.jury.solve(cases, self.until(share, "seeking equilibria")).items():
            known = self.plays.setdefault(name, {})
            known[attack] = plays + known.get(attack, [])

    def is_hurried(self, name: str) -> bool:
        return not all(any(play.get("thorough") for play in own) for own in self.plays[name].values())

    def recheck(self) -> None:
        """A leader may owe its place to a search that was cut short, so it gets another."""
        rechecked = set[str]()
        while (name := self.ranking()[0]["rules"]) not in rechecked and self.is_hurried(name):
            if self.until(RECHECKED, "seeking equilibria") > 0:
                self.confirm({name: self.rules[name]}, RECHECKED)
            rechecked.add(name)

    def ranking(self) -> list[dict[str, Any]]:
        return self.jury.ranked([self.jury.line(name, self.rules[name], own) for name, own in self.plays.items()])

    def _let_learners_play(self, learners: Learners) -> None:
        """The leader, and then any rule that takes its place."""
        played = set[str]()
        while learners.names and (leader := self.ranking()[0]["rules"]) not in played:
            self.until(1, "learners play the winner")
            for attack, plays in self.jury.learn(self.space.attacked(self.rules[leader]), learners).items():
                self.plays[leader][attack] += plays
            played.add(leader)

    def answer(self, learners: Learners) -> Design:
        seconds = self.until(QUESTIONED, "varying the assumptions")  # the learners' time doesn't count
        self._let_learners_play(learners)
        ranking, goal, folder = self.ranking(), self.jury.goal, self.jury.folder
        winner, today = ranking[0], next(line for line in ranking if line["rules"] == TODAY)
        if not (winner["worst"] and today["cases"][NO_ATTACK]["worst"]):
            raise InputError(
                f"The time ran out before the rules were solved, or {goal.name} has no value. Raise --seconds."
            )
        simplest, scores = self._simplest(ranking, today), self.jury.scores(winner)
        hardest = list(winner["cases"])[scores.index(min(scores))]
        pair = [self.space.attacked(line["parameters"])[hardest] for line in (today, winner)]
        hurried = self.is_hurried(winner["rules"])
        self.until(1, "varying the assumptions")
        found = Design(
            outcome=goal.name,
            sought=goal.sought,
            ranking=ranking,
            warnings=doubts([line for line in ranking if line in (winner, simplest, today)]) + [HURRIED] * hurried,
            report=str(folder / "design.html"),
            judged_by=self.jury.judged_by,
            hardest=hardest,
            today=today,
            simplest=simplest,
            gains=who_gains(self.jury, *(self.plays[line["rules"]][NO_ATTACK] for line in (today, winner))),
            assumptions=assumptions(self.jury, self.space, pair, seconds) if winner is not today else [],
            rule=str(self._save(winner, "winner")),
            simplest_rule=str(self._save(simplest, "simplest")),
            market=_flags(self.space.today),
        )
        write_whole(folder / "design.html", design_page(found))
        self.bar.update(self.clock.seconds - self.bar.n)
        self.bar.close()
        return found

    def _simplest(self, ranking: Sequence[dict[str, Any]], today: dict[str, Any]) -> dict[str, Any]:
        best, now = (min(self.jury.scores(line)) for line in (ranking[0], today))
        enough = best - (1 - NEARLY) * (best - now) if today["worst"] else best
        good = [line for line in ranking if min(self.jury.scores(line)) >= enough or line is ranking[0]]
        return min(good, key=lambda line: tiers_of(line["parameters"]))

    def _save(self, line: Mapping[str, Any], name: str) -> Path:
        path = self.jury.folder / f"{name}.toml"
        rule = {key: value for key, value in line["parameters"].items() if key in OF_THE_RULE}
        set_aside(path, self.jury.folder)
        write_whole(path, tomli_w.dumps({"format": RULE_FORMAT, **rule}).encode())
        if tiers_of(rule):
            save(ladder_figure(rule["record"]), path.with_suffix(".png"))
        return path


def _flags(parameters: Choices) -> str:
    """Those that give the market, without its rule."""
    typed = {key: ",".join(map(str, own)) if isinstance(own, list) else own for key, own in parameters.items()}
    return " ".join(f"--set {shlex.quote(f'{key}={own}')}" for key, own in typed.items() if key not in OF_THE_RULE)
