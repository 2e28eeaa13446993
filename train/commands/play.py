"""A person takes a seat, in the terminal."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.agents.seats.gym_env import seated_agents
from feedback_games.envs.core.aec import GameEnv
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.wording import Wording
from feedback_games.train.reporting.tables import number, table
from feedback_games.train.runs.reopening import open_target
from feedback_games.train.scoring.selection import Environment

QUIT = "quit"
Ask = Callable[[str], str]
Show = Callable[[str], object]


def play(
    target: Environment | Path,
    seat: str,
    *,
    parameters: Mapping[str, Any] | None = None,
    policies: Mapping[str, Any] | None = None,
    seed: int | None = None,
    ask: Callable[[str], str] = input,
    show: Callable[[str], object] = print,
) -> dict[str, float]:
    """Play one episode in the terminal, and return your seat's payoffs.

    Args:
        target: A run's folder, or a game as `train` takes it.
        seat: The role, or the one agent, that you play.
        parameters: The game's parameters, where they differ from its defaults or from the run's.
        policies: A policy for each role. A role that is left out plays as in the run, or uniformly.
        seed: Makes chance's moves and the other seats' repeatable.
        ask: Shows a prompt and returns the answer.
        show: Shows a line of text.
    """
    game, players, _ = open_target(target, parameters, policies, simulated=True)
    if not game.runner.ours:
        raise InputError("play needs named observation fields, which only this library's games have.")
    runner, agents = game.runner, seated_agents(game.runner.roles, seat)
    if not isinstance(runner.env, GameEnv):
        agents = agents[:1]  # a whole side of a market is too many seats for one person
    players = game.complete(players)
    others = {runner.roles[agent]: players[runner.roles[agent]].name for agent in runner.roles if agent not in agents}
    against = "; ".join(f"{role}: {name}" for role, name in others.items())
    show(f"You play {', '.join(agents)} in {game.name}, against {against}. Type {QUIT} to stop.")
    wording = Wording(game.rules, runner.roles[agents[0]])
    if isinstance(runner.env, GameEnv):
        show(f"\n{_wrapped(wording.introduction())}")
    runner.seat(players)
    runner.seed(None if seed is None else whole_number("seed", seed, 0))
    runner.reset()
    payoffs = _episode(runner, wording, agents, ask, show)
    for agent, payoff in payoffs.items():
        reasons = _reasons(runner.env, agent) if isinstance(runner.env, GameEnv) else {}
        lines = [*([reason, number(amount)] for reason, amount in reasons.items() if amount), ["total", number(payoff)]]
        show("\n" + table(lines, [f"{agent}'s payoff", ""]))
    return payoffs


def _episode(runner: EnvRunner, wording: Wording, agents: list[str], ask: Ask, show: Show) -> dict[str, float]:
    payoffs = dict.fromkeys(agents, 0.0)
    for agent in runner.env.agent_iter():
        observed, reward, terminated, truncated, _ = runner.env.last()
        situation, over = runner.situation(agent, observed), terminated or truncated
        if agent in payoffs:
            payoffs[agent] += reward
        if agent not in payoffs or (runner.weight(agent) == 0 and not over):  # a successor takes over from the person
            runner.step(None if over else runner.choose(agent, situation))
        elif over:
            if agent == agents[-1]:
                show(f"\nThe game is over.\n{_wrapped(wording.situation(situation.view(0)))}".rstrip())
            runner.step(None)
        else:
            news = f" Since your last turn: {reward:+.3f}." if reward else ""
            show(f"\nYour turn as {agent}.{news}\n{_wrapped(wording.situation(situation.view(0)))}")
            action = _ask_action(situation, wording, ask, show)
            if action is None:
                show("You stopped before the end.")
                break
            runner.step(action)
    return payoffs


def _wrapped(text: str) -> str:
    return "\n".join(fill(line, 100) for line in text.splitlines())


def _ask_action(situation: Situations, wording: Wording, ask: Ask, show: Show) -> int | None:
    legal = situation.legal(0)
    choices = {str(place): action for place, action in enumerate(legal, start=1)} | {a.lower(): a for a in legal}
    choices |= {wording.move(action).lower(): action for action in legal}
    show("  ".join(f"[{place}] {wording.move(action)}" for place, action in enumerate(legal, start=1)))
    while True:
        try:
            answer = ask("> ").strip().lower()
        except EOFError:
            raise InputError("The input ended before the game did. Give one action on each line.") from None
        if answer in choices:
            return situation.layout.action_index[choices[answer]]
        if answer == QUIT:
            return None
        show(f"{answer!r} is not open to you. Type a number from 1 to {len(legal)}, an action's name, or {QUIT}.")


def _reasons(env: GameEnv, agent: str) -> dict[str, float]:
    """The agent's rewards by reason, in present value."""
    totals: dict[str, float] = defaultdict(float)
    weight = 1.0
    for step in env.history():
        reward = step.rewards.get(agent, 0.0)
        for reason, amount in reward.items() if isinstance(reward, Mapping) else [("rewards", reward)]:
            totals[reason] += weight * amount
        weight = env.rules.weight_after(step, agent, weight) or float(env.rules.stationary)
    return totals
