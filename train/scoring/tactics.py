"""A result's `tactics`: counted in simulation where there is no exact use, and with whether play tests each."""

from collections import Counter
from collections.abc import Hashable

from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs.core.fields import Fields, Situations, View
from feedback_games.envs.core.rules import ratio
from feedback_games.envs.core.tactics import declared_tactics, tactic_moves
from feedback_games.equilibria.tactics import Use
from feedback_games.train.results.parts import TacticFigures

# Occasions per round. It isn't 0 because learners keep a trace of every action, and so bring up every occasion.
UNTESTED = 1e-3


def tactic_figures(role: str, use: Use, worth: float | None, exact: bool) -> TacticFigures:
    return TacticFigures(
        role=role, use=use.share, worth=worth, occasions=use.occasions, tested=use.occasions >= UNTESTED, exact=exact
    )


class TacticCounter:
    """Counts occasions and plays by round, as `equilibria/tactics.py` defines them."""

    def __init__(self, runner: EnvRunner) -> None:
        self._runner, self._game = runner, runner.env.unwrapped
        self._tactics = declared_tactics(self._game.rules) if runner.ours else {}
        self._moves: dict[tuple[str, bytes, Hashable], dict[str, list[str]]] = {}
        self._seen: set[tuple[str, str, int]] = set()  # in this episode: "occasion" or "play", the tactic, the round
        self._counts, self._rounds = Counter[tuple[str, str]](), 0

    def note(self, agent: str, situation: Situations, action: int) -> None:
        if not self._tactics:
            return
        for name, moves in self._occasions(self._runner.roles[agent], situation, self._game.unseen(agent)).items():
            self._seen.add(("occasion", name, self._game.round))
            if situation.layout.actions[action] in moves:
                self._seen.add(("play", name, self._game.round))

    def end_episode(self) -> None:
        self._counts.update((kind, name) for kind, name, _ in self._seen)
        self._rounds += self._game.round + 1 if self._tactics else 0
        self._seen.clear()

    def figures(self) -> dict[str, TacticFigures]:
        found = {}
        for name, tactic in self._tactics.items():
            occasions = self._counts["occasion", name]
            use = Use(ratio(self._counts["play", name], occasions), occasions / self._rounds)
            found[name] = tactic_figures(tactic.role, use, None, False)
        return found

    def _occasions(self, role: str, situation: Situations, unseen: View) -> dict[str, list[str]]:
        key = (role, situation.observations.tobytes() + situation.masks.tobytes(), tuple(unseen.items()))
        if key not in self._moves:
            seen, actions = Fields(situation.fields(0), **unseen), situation.layout.actions
            own = ((name, tactic) for name, tactic in self._tactics.items() if tactic.role == role)
            found = ((name, tactic_moves(name, tactic, seen, actions)) for name, tactic in own)
            self._moves[key] = {name: moves for name, moves in found if moves is not None}
        return self._moves[key]
