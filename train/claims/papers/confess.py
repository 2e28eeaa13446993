"""Equilibria of CONFESS that a search misses. An experiment names each part as `confess.py:NAME`."""

from collections.abc import Mapping
from typing import Any

from feedback_games.envs.confess.rules import Confess, Round
from feedback_games.envs.core.fields import Number, View
from feedback_games.envs.core.rules import Behaviour, ratio

TEST, EXPLOITING, HONEST = 0, 4, 5  # phases; those in between are the rounds of a pause


def tolerating(stage: str, signal: bool, arrived: bool, disputes: int) -> dict[str, float]:
    """The ordinary buyer of Jurca and Faltings' equation 6, who could end his lies with one dispute."""
    if stage == "deciding":
        return {"stay": 1}
    return {"confirm" if arrived or (signal and not disputes) else "dispute": 1}


def testing(stage: str, signal: bool, disputes: int) -> dict[str, float]:
    """He lies while the public signal is on, until she first disputes."""
    if stage == "shipping":
        return {"cheat" if signal and not disputes else "ship": 1}
    return {"claim": 1}


class Phased(Confess):
    """The same game, in which both traders also keep track of a phase. It summarises their common history."""

    statistics: Mapping[str, str] = {
        **Confess.statistics,
        "later_false_reports": "`false_reports` after the first round.",
        "late_false_reports": "`false_reports` once he has begun to exploit her.",
        "total_social_loss": "`social_loss` over all rounds, discounted.",
    }

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.fields = (*self.fields, Number("phase", HONEST))

    def view(self, state: Round, agent: str) -> View:
        seen = super().view(state, agent)
        return seen and {**seen, "phase": state.round}  # an endless game has no other use for `round`

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        rates = {f"{x}_false_reports": ratio(events[f"{x} false"], events[f"{x} rounds"]) for x in ("later", "late")}
        return super().behaviour(events) | rates | {"total_social_loss": events["social_loss"]}

    def _events(self, state: Round, claims: bool, answer: str) -> dict[str, float]:
        events = super()._events(state, claims, answer)
        for name, counts in (("later", state.round != TEST), ("late", state.round == EXPLOITING)):
            events |= {f"{name} rounds": counts, f"{name} false": counts and events["false_reports"]}
        return events

    def _next_round(self, state: Round, claims: bool, answer: str) -> Round:
        following = super()._next_round(state, claims, answer)
        if answer == "leave":
            return following
        if state.round == EXPLOITING:
            return following._replace(round=EXPLOITING)
        if claims and not state.shipped and answer == "confirm":
            return following._replace(round=TEST + 1 if state.round == TEST else EXPLOITING)
        pausing = TEST < state.round < EXPLOITING and (state.shipped or not claims)
        return following._replace(round=state.round + 1 if pausing else HONEST)


def biding(stage: str, signal: bool, phase: int) -> dict[str, float]:
    """He lies once. If she confirms, he ships for three rounds, and then lies whenever the signal is on."""
    if stage == "shipping":
        return {"cheat" if phase == TEST or (phase == EXPLOITING and signal) else "ship": 1}
    return {"claim": 1}


def yielding(stage: str, signal: bool, phase: int, arrived: bool) -> dict[str, float]:
    """The ordinary buyer, for whom the fine today outweighs lies that begin four rounds on."""
    if stage == "deciding":
        return {"stay": 1}
    if arrived or phase == TEST or (phase == EXPLOITING and signal):
        return {"confirm": 1}
    return {"leave" if phase == EXPLOITING else "dispute": 1}
