"""Logit equilibria of a two-player game whose parameters can be changed in microseconds.

The sequence form (von Stengel, 1996) lists a game's complete plays, called leaves. A leaf's chance is a product of
three factors: chance's, the buyer's and the seller's. A trader's factor is the chance that she makes all her moves on
the way to it, and her last move stands for them all. So a response to the other's play takes one pass over the leaves,
which is some ten times quicker than the general solver. As in `passes.py`, a *row* is an information set, and an
*entry* is one of its legal actions.

The rules are walked once, at some amounts m0, since for any other amounts m

    payoffs(m) = payoffs(m0) + sum over k of (m[k] - m0[k]) * terms[k]

They are walked with full attention. Inattention comes in later, as a chance of idling whatever one would have chosen.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from math import prod
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.enumeration import build_tables, without_collecting
from feedback_games.envs.core.checks import amounts, checked_view, possible_chances
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Fields
from feedback_games.envs.core.rules import BUYER, CHANCE, END, SELLER, Behaviour, Rules, Step
from feedback_games.equilibria.exact import Analysis, Check
from feedback_games.equilibria.graph import Indices
from feedback_games.equilibria.solvers.flat import FlatGame
from feedback_games.equilibria.solvers.logit import RANDOM_SPREAD, RANDOM_STARTS, START_TREMBLE, logit_residual
from feedback_games.equilibria.solvers.responses import Form, equilibrium

MAX_LEAVES = 2_000_000
SOLVED, SOLVED_NEARBY = 1e-10, 1e-8  # the error in any probability
AGREEMENT = 1e-6  # between a model and the real rules, in any probability
SAME_PLAY = 1e-4  # the share of plays within which two equilibria count as one
SIDES, NO_START = (BUYER, SELLER), np.zeros(0)
Entry = tuple[int, str] | None  # a row's number and an action, or no move
Values = dict[str, Any]  # of parameters


class Family(Protocol):
    """How some parameters enter a game. Rules may have one as their `parameter_family`."""

    amounts: list[str]  # the parameters in which payoffs are linear
    generic: Values  # unrelated values for all that vary, at which the rules are walked
    probe: Values  # other values, at which a subclass of the rules is checked
    attentive: Values  # those that give full attention
    idle: str  # the action of a trader who doesn't attend

    def values(self, params: Any) -> Values:
        """Those of all the parameters, with none left to follow from another that varies."""

    def factors(self, params: Any) -> Sequence[Sequence[float]]:
        """A *deal* is all of chance's moves in a play. Its chance is in proportion to one factor from each list."""

    def places(self, deal: Sequence[Any]) -> tuple[int, ...]:
        """Those of a deal's factors in their lists."""

    def occasion(self, rules: Any, state: Any) -> Hashable:
        """What the mover's attention depends on. None where she needs none."""

    def attention(self, params: Any, occasion: Any, /) -> float: ...


class Row(NamedTuple):
    number: int  # in the order in which the walk meets them
    side: int
    view: Any
    actions: tuple[str, ...]
    parent: Entry
    occasion: Hashable


class Path(NamedTuple):
    chance: float = 1.0
    deal: tuple[Any, ...] = ()
    last: tuple[Entry, Entry] = (None, None)
    paid: tuple[float, float] = (0.0, 0.0)
    paying: tuple[tuple[Any, Any], ...] = ()  # the states and moves that paid
    events: tuple[Any, ...] = ()


class SequenceForm:
    """`deals`, `payoffs` and `outcomes` list what `form` refers to by number. Each row has one of the `occasions`."""

    def __init__(self, rules: Rules[Any], family: Family) -> None:
        self._rules, self._family = rules, family
        self._rows: dict[Hashable, Row] = {}
        self._leaves: list[Path] = []
        self._walk(rules.start(), Path())
        self.rows = sorted(self._rows.values(), key=lambda row: row.side)
        self.deals, deal = _numbered([family.places(leaf.deal) for leaf in self._leaves])
        self.outcomes, outcome = _numbered([leaf.events for leaf in self._leaves])
        self.occasions, self.occasion = _numbered([row.occasion for row in self.rows])
        # Leaves that pay a side alike under unrelated amounts do so under any.
        _, payoff = _numbered([(side, leaf.paid[side]) for side in SIDES for leaf in self._leaves])
        firsts = (divmod(int(at), len(self._leaves)) for at in np.unique(payoff, return_index=True)[1])
        self._paying = [(side, self._leaves[leaf].paying) for side, leaf in firsts]
        self.form = self._arrays(deal, payoff.reshape(2, -1), outcome)
        del self._leaves

    def payoffs(self, rules: Rules[Any]) -> Floats:
        """The distinct payoffs, under rules that differ from those that were walked only in their amounts."""
        return np.array([sum(_paid(rules, rules.step(*move))[side] for move in moves) for side, moves in self._paying])

    def _walk(self, state: Any, path: Path) -> None:
        rules = self._rules
        if (mover := rules.mover(state)) == END:
            self._leaves.append(path)
            if len(self._leaves) > MAX_LEAVES:
                raise InputError(f"{rules.name} has too many ways to play to be fitted. Give it fewer periods.")
        elif mover == CHANCE:
            for move, chance in possible_chances(rules, state).items():
                self._step(state, move, path._replace(chance=path.chance * chance, deal=(*path.deal, move)))
        else:
            row = self._row(state, rules.agents.index(mover), path)
            for action in row.actions:
                entry = row.number, action
                last = (entry, path.last[SELLER]) if row.side == BUYER else (path.last[BUYER], entry)
                self._step(state, action, path._replace(last=last))

    def _step(self, state: Any, move: Any, path: Path) -> None:
        step = self._rules.step(state, move)
        if step.rewards or step.events:
            buyers, sellers = _paid(self._rules, step)
            paid, events = (path.paid[BUYER] + buyers, path.paid[SELLER] + sellers), tuple(step.events.items())
            path = path._replace(paid=paid, paying=(*path.paying, (state, move)), events=path.events + events)
        self._walk(step.state, path)

    def _row(self, state: Any, side: int, path: Path) -> Row:
        rules, rows = self._rules, self._rows
        view = checked_view(rules, state, rules.agents[side])
        if (key := (side, *view.values())) not in rows:
            occasion = self._family.occasion(rules, state)
            rows[key] = Row(len(rows), side, view, tuple(rules.legal(state)), path.last[side], occasion)
        if rows[key].parent != path.last[side]:
            raise InputError(f"{rules.name} can't be fitted, because its traders forget. Keep their past in the view.")
        return rows[key]

    def _arrays(self, deal: Indices, payoff: Indices, outcome: Indices) -> Form:
        entries: list[Entry] = [(row.number, action) for row in self.rows for action in row.actions]
        place, idling = {entry: number for number, entry in enumerate([*entries, None])}, self._family.idle
        sides = [0, sum(row.side == BUYER for row in self.rows), len(self.rows)]
        starts = [*(place[row.number, row.actions[0]] for row in self.rows), place[None]]
        parent = [place[row.parent] for row in self.rows]
        idle = [place[row.number, idling if idling in row.actions else row.actions[0]] for row in self.rows]
        last = [[place[leaf.last[side]] for leaf in self._leaves] for side in SIDES]
        u32, chance = partial(np.array, dtype=np.uint32), np.array([leaf.chance for leaf in self._leaves])
        return Form(u32(sides), u32(starts), u32(parent), u32(idle), u32(last), chance, deal, payoff, outcome)


class Play(NamedTuple):
    """A logit equilibrium under some values of the parameters."""

    model: "LogitModel"
    values: Values
    logits: Floats
    chances: Floats
    outcomes: Floats
    payoffs: dict[str, float]

    def behaviour(self) -> Behaviour:
        totals: dict[Any, float] = defaultdict(float)
        for chance, events in zip(self.outcomes.tolist(), self.model.game.outcomes, strict=True):
            for event, count in events:
                totals[event] += count * chance
        return self.model.rules.behaviour(totals)


class LogitModel:
    """The equilibria at one noise, for any values of a family's parameters. `make` makes the rules from those."""

    def __init__(self, make: Callable[..., Rules[Any]], family: Family, noise: float) -> None:
        self._make, self._family, self.noise = make, family, noise
        self._params, generic = vars(make(**family.generic).params), family.generic | family.attentive
        self.rules = make(**generic)
        with without_collecting():
            self.game = game = SequenceForm(self.rules, family)
        self._generic, self._paid = np.array([generic[name] for name in family.amounts]), game.payoffs(self.rules)
        terms = [game.payoffs(make(**generic | {name: generic[name] + 1})) - self._paid for name in family.amounts]
        self._terms, self._places = np.reshape(terms, (len(terms), len(self._paid))), np.transpose(game.deals)
        self._generic_deals = self._deals(self.rules.params)
        # A subclass inherits the family, but its own code may use the parameters otherwise.
        if "parameter_family" not in vars(type(self.rules)) and (play := self.solve(family.probe)):
            self.check(play)

    def solve(self, values: Values, start: Floats = NO_START, nearby: bool = False, noise: float = 0) -> Play | None:
        """The equilibrium that some logits lead to, or without a `start` the first on the path from uniform play.

        A `nearby` start is the equilibrium of almost the same values, so it is quickly solved or given up. A `noise`
        above 0 replaces the model's.
        """
        game, family, noise = self.game, self._family, noise or self.noise
        params = SimpleNamespace(**self._params | values)
        change = np.array([values[name] for name in family.amounts]) - self._generic
        deals, payoffs = self._deals(params) / self._generic_deals, (self._paid + change @ self._terms) / noise
        attention = np.array([family.attention(params, now) if now else 1.0 for now in game.occasions])[game.occasion]
        effort = (SOLVED_NEARBY, False) if nearby else (SOLVED, True)
        found, logits, chances, outcomes, paid = equilibrium(game.form, deals, payoffs, attention, start, *effort)
        by_agent = dict(zip(self.rules.agents, (noise * paid).tolist(), strict=True))
        return Play(self, values, logits, chances, outcomes, by_agent) if found else None

    def check(self, play: Play) -> Check:
        """The real rules and the exact check have the last word."""
        tables = build_tables(self._make(**{name: play.values[name] for name in self._family.generic}))
        analysis, profile, layout = Analysis(tables), tables.profile(), self.rules.layout
        places = {
            (role, seen.tobytes()): place
            for role, situations in tables.situations.items()
            for place, seen in enumerate(situations.observations, start=tables.rows[role].start)
        }
        for row, own in zip(self.game.rows, np.split(play.chances, self.game.form.starts[1:-1]), strict=True):
            if (place := places.get((self.rules.roles[row.side], layout.encode(row.view).tobytes()))) is not None:
                profile[place, [*map(self.rules.actions.index, row.actions)]] = own
        game, check = FlatGame(analysis), analysis.check(profile)
        flat, ours = profile[game.masks], play.behaviour()
        alike = all(abs((value or 0) - (ours[name] or 0)) < AGREEMENT for name, value in check.behaviour.items())
        if not (alike and logit_residual(game, flat, self.noise, game.row_sums(game.flows(flat)) > 0) < AGREEMENT):
            raise InputError(
                f"{self.rules.name} can't be fitted, because its payoffs aren't linear in the motives, or it deals the "
                "traits or treats attention otherwise. Hold the motives that it changes fixed, with --set."
            )
        return check

    @cached_property
    def starts(self) -> list[Floats]:
        """As in the general solver's survey: the logits of each strategy that both sides name, and some random ones."""
        named, starts = [self.rules.named_strategies(role) for role in self.rules.roles], []
        for name in (name for name in named[BUYER] if name in named[SELLER]):
            chances = []
            for row in self.game.rows:
                choice = named[row.side][name](Fields(row.view, legal=row.actions))
                chances += [choice.get(action, 0) + START_TREMBLE for action in row.actions]
            starts.append(np.log(chances))
        size = self.game.form.starts[-1]
        return starts + [np.random.default_rng(seed).normal(0, RANDOM_SPREAD, size) for seed in range(RANDOM_STARTS)]

    def _deals(self, params: Any) -> Floats:
        lists = zip(self._family.factors(params), self._places, strict=True)
        return np.asarray(prod(np.array(factors)[places] for factors, places in lists))


def quick_survey(make: Callable[..., Any], cases: Sequence[Mapping[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """For each case, the equilibrium on the path from uniform play, and then the `others` unless it asks for none."""
    models: dict[str, LogitModel] = {}
    for case in cases:
        rules = make(**case["parameters"])
        family: Family = rules.parameter_family
        fixed = family.values(rules.params)
        values = {name: fixed.pop(name) for name in family.generic}
        if (key := repr((fixed, case["noise"]))) not in models:
            models[key] = LogitModel(partial(make, **fixed), family, case["noise"])
        starts = [NO_START, *models[key].starts] if case.get("others", True) else [NO_START]
        kept: list[Play] = []
        for play in filter(None, [models[key].solve(values, start) for start in starts]):
            if all(np.abs(play.outcomes - other.outcomes).sum() / 2 > SAME_PLAY for other in kept):
                kept.append(play)
        yield [{"behaviour": play.behaviour(), "payoffs": play.payoffs} for play in kept]


def _paid(rules: Rules[Any], step: Step) -> list[float]:
    rewards = dict(amounts(rules, step)[0])
    return [float(rewards.get(agent, 0.0)) for agent in rules.agents]


def _numbered(values: list[Any]) -> tuple[list[Any], Indices]:
    numbers: dict[Any, int] = {}
    places = np.array([numbers.setdefault(value, len(numbers)) for value in values], np.uint32)
    return list(numbers), places
