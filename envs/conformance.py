"""The checks that every game here passes, for users' own rules too."""

import copy
import io
import pickle
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import redirect_stdout, suppress
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from feedback_games.envs.batch.enumeration import build_tables
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.checks import amounts, check_amounts, check_declarations, checked_view, possible_chances
from feedback_games.envs.core.errors import InputError, TooLargeError, unknown, whole_number
from feedback_games.envs.core.fields import Fields
from feedback_games.envs.core.rules import CHANCE, END, Rules, role_of
from feedback_games.envs.core.tactics import Tactic, declared_tactics, tactic_moves
from feedback_games.envs.core.user_files import explain

Secrets = Callable[[Any, str], Iterable[Any]]
MAX_MOVES = 10_000  # of one random game, which an endless one would otherwise never finish
API_CYCLES = 200
BATCHED_EPISODES = 20_000
STANDARD_ERRORS = 6  # between stepped and batched play, which chance alone practically never exceeds


def check_rules(rules: Rules[Any], *, secrets: Secrets | None = None, episodes: int = 100, seed: int = 0) -> None:
    """Test a game's rules, and raise `InputError` at the first fault. docs/how-to/protocols.md lists the checks.

    Args:
        rules: An instance of your subclass of `Rules`, with the parameters to test.
        secrets: A function of a state and an agent. It gives states that differ from this one only in what the agent
            must not see. Without it, nothing can tell that a view shows too much.
        episodes: How many random games to play. A fault in a state that none of them reaches can go unnoticed.
        seed: For those games.
    """
    if not isinstance(rules, Rules):
        raise InputError(f"{rules!r} is no instance of Rules. Make one, as in check_rules(MyRules()).")
    check_declarations(rules)
    episodes, rng = whole_number("episodes", episodes, 2), np.random.default_rng(whole_number("seed", seed, 0))
    tactics = declared_tactics(rules)
    for _ in range(episodes):
        for state in _random_game(rules, rng):
            _check_views(rules, state, secrets)
            _check_tactics(rules, state, tactics)
    _check_pettingzoo(rules)
    _check_copies(rules, seed)
    returns, events = _stepped(GameEnv(rules), episodes, rng)
    tables = None
    with suppress(TooLargeError):  # such a game still runs step by step
        tables = build_tables(rules)
        _check_tables(rules, tables, returns, seed)
    _check_statistics(rules, events, tables)


def _fault(rules: Rules[Any], problem: str) -> InputError:
    return InputError(f"In {rules.name}, {problem}")


def _twice(rules: Rules[Any], method: str, *arguments: Any) -> Any:
    """A method's answer, once it is known to be a pure function of its arguments."""
    before = copy.deepcopy(arguments)
    try:
        first = getattr(rules, method)(*arguments)
        second = getattr(rules, method)(*arguments)
    except InputError:
        raise
    except Exception as error:
        raise _fault(rules, f"`{method}` raised {explain(error)} at {before}. It must work in every state.") from error
    if method == "step":  # first, since NaN differs from itself
        check_amounts(rules, *amounts(rules, first), first.replaced)
    if first != second or arguments != before:
        remedy = "Keep all that changes in the state, compare states by value, and leave luck to `chances`."
        raise _fault(rules, f"`{method}` gave two answers at {before}, or changed the state. {remedy}")
    return first


def _random_game(rules: Rules[Any], rng: np.random.Generator) -> Iterator[Any]:
    """Each state of one game of uniform play, the last too."""
    state = _twice(rules, "start")
    for _ in range(MAX_MOVES):
        yield state
        if (mover := _twice(rules, "mover", state)) == END:
            return
        if mover == CHANCE:
            _twice(rules, "chances", state)
            moves, chances = zip(*possible_chances(rules, state).items(), strict=True)
        else:
            moves, chances = [rules.actions[i] for i in rules.layout.indices(_twice(rules, "legal", state))], None
        step = _twice(rules, "step", state, moves[rng.choice(len(moves), p=chances)])
        state = step.state
        if step.ends_round and rng.random() >= rules.survival:
            return
    if not rules.endless:
        raise _fault(rules, f"a game went on for {MAX_MOVES:,} moves. Give it an end, or set `endless`.")


def _check_views(rules: Rules[Any], state: Any, secrets: Secrets | None) -> None:
    for agent in rules.agents:
        _twice(rules, "view", state, agent)
        seen = _observation(rules, state, agent)
        for other in secrets(state, agent) if secrets else ():
            if _observation(rules, other, agent) != seen:
                raise _fault(rules, f"{agent} can tell {state} from {other}. Keep secrets out of `view` and `legal`.")


def _check_tactics(rules: Rules[Any], state: Any, tactics: Mapping[str, Tactic]) -> None:
    mover, blank = rules.mover(state), dict.fromkeys(rules.layout.slots)
    for name, tactic in tactics.items():
        if mover in rules.agents and tactic.role == role_of(mover):
            seen = Fields(blank, **rules.view(state, mover), legal=tuple(rules.legal(state)))
            tactic_moves(name, tactic, seen, rules.actions)


def _observation(rules: Rules[Any], state: Any, agent: str) -> tuple[bytes, tuple[int, ...]]:
    legal = rules.layout.indices(rules.legal(state)) if rules.mover(state) == agent else ()
    return rules.layout.encode(checked_view(rules, state, agent)).tobytes(), legal


def _check_pettingzoo(rules: Rules[Any]) -> None:
    from pettingzoo.test import api_test, seed_test  # only now are they worth their import

    with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")  # advice on spaces, which we choose and the rules don't
        try:
            api_test(GameEnv(rules, render_mode="ansi"), num_cycles=API_CYCLES)
            seed_test(lambda: GameEnv(rules))
        except AssertionError as error:
            raise _fault(rules, f"PettingZoo's own test failed: {error}") from error


def _play_on(env: GameEnv, rng: np.random.Generator) -> Iterator[tuple[str, bytes, float]]:
    """Each turn's agent, observation and reward, under uniform play."""
    for agent in env.agent_iter():
        observed, reward, terminated, truncated, _ = env.last()
        yield agent, observed["observation"].tobytes(), reward
        env.step(None if terminated or truncated else rng.choice(np.flatnonzero(observed["action_mask"])))


def _check_copies(rules: Rules[Any], seed: int) -> None:
    env = GameEnv(rules)
    env.reset(seed=seed)
    try:
        twins = [copy.deepcopy(env), *([pickle.loads(pickle.dumps(env))] if _importable(type(rules)) else [])]
    except Exception as error:
        raise _fault(rules, f"copying or pickling raised {explain(error)}. Keep plain data in the rules.") from error
    first, *others = (list(_play_on(twin, np.random.default_rng(seed))) for twin in (*twins, env))
    if any(other != first for other in others):
        raise _fault(rules, "a copy of a game went on differently. Keep all that changes in the state.")


def _importable(kind: type) -> bool:
    with suppress(pickle.PicklingError, AttributeError):
        return bool(pickle.dumps(kind))
    return False


def _stepped(env: GameEnv, episodes: int, rng: np.random.Generator) -> tuple[np.ndarray, Counter[Any]]:
    """Payoffs by [episode, agent], and the events of an average episode."""
    returns, events = np.zeros((episodes, len(env.possible_agents))), Counter[Any]()
    for episode in range(episodes):
        env.reset(seed=int(rng.integers(2**31)))
        for agent, _, reward in _play_on(env, rng):
            returns[episode, env.possible_agents.index(agent)] += reward
        events.update({event: total / episodes for event, total in env.events().items()})
    return returns, events


def _check_statistics(rules: Rules[Any], events: Counter[Any], tables: Tables | None) -> None:
    found = _twice(rules, "behaviour", events)
    for name, value in found.items():
        if value is not None and not (isinstance(value, Real) and isfinite(value)):
            raise _fault(rules, f"the statistic {name} is {value!r}. Give a number, or None as `ratio` does.")
    _twice(rules, "summary", found)
    # The default `behaviour` has only the events that occurred, and the tables know the rare ones too.
    known = [*found]
    if type(rules).behaviour is Rules.behaviour:
        known = [*rules.statistics, *(str(name) for effect in (tables.events if tables else ()) for name, _ in effect)]
        known = list(dict.fromkeys(known))
    for attribute in ("statistics", "headline", "signature") if known else ():
        for name in (name for name in getattr(rules, attribute) if name not in known):
            raise unknown(f"statistic in the {attribute} of {rules.name}:", name, known)
    for name in (name for name in rules.pictured if name not in rules.layout.slots):
        raise unknown(f"field in `pictured` of {rules.name}:", name, rules.layout.slots)


def _check_tables(rules: Rules[Any], tables: Tables, stepped: np.ndarray, seed: int) -> None:
    """Building them visits every state, and merges the equal ones. Play on them must pay as stepped play does."""
    batched = Simulator(tables).episodes(tables.profile(), BATCHED_EPISODES, seed=seed).returns
    # A rare large payoff can fall in one sample alone, so each sample's spread counts.
    error = np.maximum(batched.std(axis=0), stepped.std(axis=0)) * np.sqrt(1 / len(stepped) + 1 / len(batched))
    slack = STANDARD_ERRORS * error + 1e-5 * np.abs(batched).max(axis=0)
    if (np.abs(stepped.mean(axis=0) - batched.mean(axis=0)) > slack).any():
        raise _fault(rules, "tables pay otherwise than stepped play. States that compare equal must play alike.")
