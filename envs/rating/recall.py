"""The rating game for traders who are told each thing once, and so must remember it.

An observation is the trader's last few *frames*, newest first. A frame holds what was news to her at one of her
turns. The frames cover her whole game, so the exact check holds against any memory that she could have.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from feedback_games.envs.core.fields import View
from feedback_games.envs.core.rules import Behaviour, Rules, Step
from feedback_games.envs.core.words import Words
from feedback_games.envs.rating.motives import Trade
from feedback_games.envs.rating.named_motives import RatingParameters
from feedback_games.envs.rating.rules import RatingGame

Seen = tuple[tuple[str, Any], ...]  # a view that can be hashed


class Remembered(NamedTuple):
    trade: Trade | None = None
    earlier: tuple[tuple[Seen, ...], ...] = ((), ())  # by side: the views at her turns so far, newest first


class Recall(Rules[Remembered]):
    Parameters = RatingParameters
    params: RatingParameters
    signature, headline = RatingGame.signature, RatingGame.headline

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.game = game = RatingGame(**parameters)
        self.actions, self.statistics = game.actions, game.statistics
        self.warnings, self.fitted_noise = game.warnings, game.fitted_noise
        # A turn in each period, one to answer a last-minute rating, any for stars and withdrawal, and the end.
        frames = self.params.periods + 2 + self.params.stars + self.params.withdrawal
        self.fields = [replace(field, name=f"{field.name}_{age}") for age in range(frames) for field in game.fields]

    def start(self) -> Remembered:
        return Remembered()

    def mover(self, state: Remembered) -> str:
        return self.game.mover(state.trade)

    def legal(self, state: Remembered) -> Sequence[str]:
        return self.game.legal(state.trade)

    def chances(self, state: Remembered) -> Mapping[Any, float]:
        return self.game.chances(state.trade)

    def step(self, state: Remembered, move: Any) -> Step:
        step, mover, earlier = self.game.step(state.trade, move), self.mover(state), list(state.earlier)
        if mover in self.agents:
            earlier[self.agents.index(mover)] = self._views(state, mover)
        return step._replace(state=Remembered(step.state, tuple(earlier)))

    def view(self, state: Remembered, agent: str) -> View:
        views = self._views(state, agent)
        return {
            f"{name}_{age}": value
            for age, (seen, before) in enumerate(zip(views, (*views[1:], ()), strict=True))
            for name, value in seen
            if (name, value) not in before or name == "stage"
        }

    def behaviour(self, events: Mapping[Any, float]) -> Behaviour:
        return self.game.behaviour(events)

    def summary(self, behaviour: Behaviour) -> dict[str, str]:
        return self.game.summary(behaviour)

    def in_words(self, role: str) -> Words:
        told, fields = self.game.in_words(role), {}
        for field in self.fields:
            name, _, age = field.name.rpartition("_")
            own, when = told.fields[name], f"Turns ago: {age}." if int(age) else "Now:"
            fields[field.name] = {stage: f"{when} ({stage})" for stage in own} if name == "stage" else own
        order = "You are told what was news at each of your turns, newest first."
        return told._replace(rules=[*told.rules, order], fields=fields)

    def size(self) -> int:
        return self.game.size()

    def _views(self, state: Remembered, agent: str) -> tuple[Seen, ...]:
        return (tuple(self.game.view(state.trade, agent).items()), *state.earlier[self.agents.index(agent)])
