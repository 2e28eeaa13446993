"""The rules interface. Environments, tables and exact checks all derive from it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from feedback_games.envs.core.checks import check_declarations
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Field, Layout, Strategy, View, describe
from feedback_games.envs.core.parameters import Parameters
from feedback_games.envs.core.tactics import Tactic
from feedback_games.envs.core.user_files import load_object
from feedback_games.envs.core.words import Words

CHANCE = "chance"
END = "end"
BUYER, SELLER = 0, 1  # the two sides of a trade, as indices into the default `agents`
MAX_ENDLESS_DISCOUNT = 0.999  # a sampled episode lasts 1 / (1 - discount) rounds on average, so 1000 at most
NOTHING: Mapping[Any, Any] = MappingProxyType({})

S = TypeVar("S", bound=Hashable)
Behaviour = dict[str, float | None]
Rewards = Mapping[str, float | Mapping[str, float]]


class Step(NamedTuple):
    """What a move leads to.

    Args:
        state: Where the game stands after the move. It must be hashable.
        rewards: By agent: an amount, or amounts by reason. An agent sees its reward at its next turn.
        events: Counts that add up over a game. `Rules.behaviour` gets their expected totals.
        ends_round: Whether everything after this move is discounted once more.
        replaced: An agent whose payoff is now complete, and whose seat a successor with the same policy takes.
    """

    state: Any
    rewards: Rewards = NOTHING
    events: Mapping[Any, float] = NOTHING
    ends_round: bool = False
    replaced: str | None = None


class Rules(ABC, Generic[S]):
    """A game, as pure functions of an immutable, hashable state.

    Equal states merge, so a state should hold only what still matters. Agents are named `ROLE_NUMBER`,
    and agents of one role share a policy.

    Args:
        parameters: Values for what `Parameters` declares, which become `self.params`. Those left out come from
            `default_parameters`, or else from the declaration.
    """

    Parameters: ClassVar[type[Parameters]] = Parameters
    agents: Sequence[str] = ("buyer_0", "seller_0")
    actions: Sequence[str]
    fields: Sequence[Field]
    discounts: Mapping[str, float] = NOTHING
    """Each role's discount factor per round. A role that is left out doesn't discount."""
    endless: bool = False
    """Whether play can go on for ever. Every role must then discount."""
    stationary: bool = False
    """Whether a trader who takes over a seat doesn't know the round. The seat's payoff is then all its traders' sum."""
    statistics: Mapping[str, str] = NOTHING
    """The meaning of each behaviour statistic."""
    headline: Sequence[str] = ()
    """The statistics that a short report shows. All of them, if empty."""
    signature: Sequence[str] = ()
    """The shares that tell one equilibrium from another, when a sweep groups its seeds. All statistics, if empty."""
    pictured: Sequence[str] = ()
    """The fields by which TensorBoard's picture of a strategy groups situations. The first few, if empty."""
    warnings: Sequence[str] = ()
    """Doubts about the game itself, such as motives from a rejected fit. Every result in it repeats them."""

    default_parameters: Mapping[str, Any] = NOTHING
    """Other defaults than those that `Parameters` declares."""
    market_stage: ClassVar[Any] = None
    """The `Stage` class that plays these rules as the feedback of one trade in a market."""

    def __init__(self, **parameters: Any) -> None:
        if not hasattr(self.Parameters, "parse"):
            raise InputError(
                f"The `Parameters` of {type(self).__name__} need a base class. Write `class Parameters(Parameters)`, "
                "or for a variant of a game, name that game's, as in `class Parameters(RatingGame.Parameters)`."
            )
        self.params: Any = self.Parameters.parse({**self.default_parameters, **parameters})
        self.name = type(self).__name__

    @abstractmethod
    def start(self) -> S:
        """The state in which play begins."""

    @abstractmethod
    def mover(self, state: S) -> str:
        """The agent whose turn it is, or `CHANCE`, or `END`.

        Args:
            state: Any state that play can reach.
        """

    @abstractmethod
    def legal(self, state: S) -> Sequence[str]:
        """The actions open to the mover.

        Args:
            state: A state in which an agent is to move. It must have at least one action.
        """

    def chances(self, state: S) -> Mapping[Any, float]:
        """Chance's moves, which may be any hashable values, with their probabilities.

        Args:
            state: A state whose mover is `CHANCE`.
        """
        raise InputError(f"{self.name} gives a turn to chance, so it must define `chances`.")

    @abstractmethod
    def step(self, state: S, move: Any) -> Step:
        """Apply a move, and say what it leads to.

        Args:
            state: The state before the move, which must be left unchanged.
            move: The name of a legal action, or at chance's turn a key of `chances(state)`.
        """

    @abstractmethod
    def view(self, state: S, agent: str) -> View:
        """All that an agent sees. It must work in any state, on or off the agent's turn.

        Args:
            state: Any state that play can reach.
            agent: The observer, one of `agents`.
        """

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        """Named statistics of play. By default they are the events' totals themselves.

        Args:
            events: The expected total in an episode of each key of `Step.events`. One that never occurs counts 0.
        """
        return {str(name): total for name, total in events.items()}

    def summary(self, behaviour: Behaviour) -> dict[str, str]:
        """What each role does, in plain words.

        Args:
            behaviour: The statistics that the method `behaviour` gave. One is None if its condition never arises.
        """
        return {}

    def named_strategies(self, role: str) -> dict[str, Strategy]:
        """Policies that a user can give this role by name.

        Args:
            role: An agent's name without its number, such as "buyer".
        """
        return {}

    def in_words(self, role: str) -> Words:
        """The game as a language model or a person is told it. Without this, it is told from its declarations.

        Args:
            role: An agent's name without its number, such as "buyer".
        """
        return Words()

    def named_profiles(self) -> dict[str, Strategy]:
        """The same for policies that play every role, such as a paper's equilibria."""
        return {}

    def named_tactics(self) -> dict[str, Tactic]:
        """Moves whose use and worth every result is to give, by name."""
        return {}

    def unseen(self, state: S, agent: str) -> View:
        """Fields that the tactics need, and that `view` keeps from the agent. No policy ever gets them.

        Args:
            state: A state in which the agent is to move.
            agent: The mover.
        """
        return NOTHING

    def closed_forms(self) -> dict[str, float | None] | None:
        """Figures known by derivation, for a result's `theory`. A subclass gets none unless it defines this too."""
        return None

    def size(self) -> int | None:
        """Roughly how many moves the tables would hold, so that too large a game is refused at once."""
        return None

    def render(self, state: S) -> str:
        """The game as a spectator sees it, private information included.

        Args:
            state: Any state that play can reach.
        """
        return "\n".join(f"{agent}: {describe(self.view(state, agent))}" for agent in self.agents)

    @cached_property
    def layout(self) -> Layout:
        check_declarations(self)
        return Layout(tuple(self.fields), tuple(self.actions))

    @cached_property
    def roles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(role_of, self.agents)))

    def discount(self, agent: str) -> float:
        """The discount factor per round, which is 1 for a role that `discounts` leaves out.

        Args:
            agent: An agent's name, or its role's.
        """
        return self.discounts.get(role_of(agent), 1.0)

    def weight_after(self, step: Step, agent: str, weight: float) -> float:
        """The factor on a seat's later rewards in sampled play. It is 0 if the step ends its trader's payoff.

        Args:
            step: What a move led to.
            agent: The seat.
            weight: The factor before the step.
        """
        if step.replaced == agent:
            return 0.0
        return weight * (self.discount(agent) / self.survival) if step.ends_round else weight

    @cached_property
    def survival(self) -> float:
        """The chance that sampled play goes on after a round.

        An endless game stops at random, at the rate of its most patient role. That stands in for that
        much of every role's discounting, and leaves expected payoffs as they are.
        """
        if not self.endless:
            return 1.0
        patience = max(map(self.discount, self.agents))
        if not 0 < patience <= MAX_ENDLESS_DISCOUNT:
            raise InputError(
                f"{self.name} is endless, so every role needs a discount up to {MAX_ENDLESS_DISCOUNT}, and one above 0."
            )
        return patience


def rules_class(spec: str) -> type[Rules[Any]]:
    """The class that `file.py:Name` points to."""
    found = load_object(spec)
    if not (isinstance(found, type) and issubclass(found, Rules)):
        raise InputError(f"{spec} is not a game. Name a subclass of feedback_games.envs.Rules.")
    if found.__abstractmethods__:
        raise InputError(f"{spec} must also define {', '.join(sorted(found.__abstractmethods__))}.")
    return found


def inner_rules(rules: Any) -> Any:
    """For a game that holds a protocol, the rules that each trade plays, if there are any. Otherwise the game's own."""
    return getattr(getattr(rules, "stage", None), "game", None) or rules


def role_of(agent: str) -> str:
    return agent.rpartition("_")[0] or agent


def ratio(part: float, whole: float) -> float | None:
    """A share for `Rules.behaviour`: None if the condition never arises.

    Args:
        part: The expected count of the cases that meet the condition and have the outcome.
        whole: The expected count of all cases that meet the condition.
    """
    return part / whole if whole > 0 else None


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.0%}"


def theory(rules: Any) -> dict[str, float | None] | None:
    """The closed forms at the game's parameters, if it has any. They don't carry over to a subclass.

    Args:
        rules: A game, as `make_rules` gives it.
    """
    return rules.closed_forms() if "closed_forms" in vars(type(rules)) else None


def paper_strategies(rules: Any) -> dict[str, Strategy]:
    """The game's named profiles. Each function plays every role.

    Args:
        rules: A game, as `make_rules` gives it. None has no profiles.
    """
    return dict(rules.named_profiles()) if rules else {}


def strategies_by_name(rules: Any, role: str) -> dict[str, Strategy]:
    """All that a role can play by name. Another library's environment has no rules, and so none."""
    return {**rules.named_strategies(role), **rules.named_profiles()} if rules else {}


def totals_of(amounts: Iterable[tuple[Any, float]]) -> dict[Any, float]:
    """The sum of each key's amounts. A key that has none counts 0."""
    totals: dict[Any, float] = defaultdict(float)
    for key, amount in amounts:
        totals[key] += amount
    return totals


def by_role(by_agent: Mapping[str, float]) -> dict[str, list[float]]:
    grouped: dict[str, list[float]] = {}
    for agent, value in by_agent.items():
        grouped.setdefault(role_of(agent), []).append(value)
    return grouped
