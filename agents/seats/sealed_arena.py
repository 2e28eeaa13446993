"""The arena as a learner gets it: without the rules, and with a count of the decisions that it is shown."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from feedback_games.agents.policies.base import ROUNDING, TOLERANCE, Player, Policy
from feedback_games.agents.policies.specs import as_policy
from feedback_games.agents.seats.rollouts import Lanes
from feedback_games.agents.seats.tensor_env import TensorEnv, Turn
from feedback_games.agents.seats.tensor_game import tensor_game
from feedback_games.envs.batch.compiled import Floats, Seed, compiled
from feedback_games.envs.batch.experience import Actor, Arena, Transitions
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.batch.tables import Tables
from feedback_games.envs.core.errors import InputError, OverspentError, UnsuitedError, whole_number
from feedback_games.envs.core.fields import Situations

Play = Callable[[Mapping[str, Player], int, Seed], dict[str, Transitions]]


@dataclass
class Meter:
    """Counts a run's decisions, holds them to its budget if it has one, and keeps what its learner logs."""

    learner: str
    budget: int | None = None
    spent: int = 0
    unseen: bool = False  # whether a user's learner has reported decisions, but played none in the arena
    exact_payoffs: bool = False  # whether it has asked for them
    logged: dict[str, tuple[Any, int]] = field(default_factory=dict)  # by name: the sum of the values, and their number

    def __deepcopy__(self, memo: object) -> Self:
        """A copy of an environment, as for a search ahead, is charged to the same run."""
        return self

    def log(self, name: str, value: Any) -> None:
        total, count = self.logged.get(name, (0.0, 0))
        self.logged[name] = (total + (value.detach() if isinstance(value, Tensor) else float(value)), count + 1)

    def means(self, run: int) -> dict[str, float]:
        """A tensor has a value for each run. Only here is it read."""
        means = {name: torch.as_tensor(total).flatten() / count for name, (total, count) in self.logged.items()}
        return {name: float(mean[run % len(mean)]) for name, mean in means.items()}

    def spend(self, decisions: int) -> None:
        self.spent += decisions
        if self.budget is not None and self.spent > self.budget:
            raise OverspentError(
                f"{self.learner} overspent its budget of {self.budget:,} decisions, by asking for {self.spent:,}. "
                "Play no more than settings.batch in each iteration, or in a Script than `decisions` in all."
            )

    def iterate(self, learner: Any, iteration: int) -> None:
        """Count one iteration: what the arena played, or what the learner says if that is more."""
        before, said = self.spent, learner.iterate(iteration) or 0
        if not float(said).is_integer() or said < 0:
            raise InputError(f"{self.learner}.iterate returned {said}. Return the number of its decisions, or None.")
        ours = type(learner).__module__.startswith("feedback_games.")
        self.unseen |= said > 0 and self.spent == before and not ours
        self.spend(max(before + int(said) - self.spent, 0))


class SealedArena:
    """An arena with no attribute for the game behind it, so that a learner doesn't read the rules by accident.

    It can't stop one that means to, since the closures `_play`, `_tables` and `_whole` lead to them. The last is for
    Stable-Baselines3, which builds its seats from the game itself. The given `play` stands in for the arena's own, and
    takes policies as well as actors. `payoffs` makes the `ExactPayoffs` of some tables.
    """

    _opening: Floats | None = None  # by state, the share of lanes that begin there, in a market that is under way

    def __init__(
        self, arena: Arena, meter: Meter, play: Play, payoffs: Callable[[Tables], Any], device: torch.device
    ) -> None:
        self.kind, self.layout, self.roles = arena.kind, arena.layout, list(arena.roles)
        self.information_sets, self.meter, self.device = arena.information_sets, meter, device
        self.has_lanes = isinstance(arena, Simulator) and not arena.frozen
        tables = cache(partial(_against_the_frozen, arena))
        self._tables: Callable[[], Tables] = lambda: tables()
        self.partners: Callable[[], Mapping[str, Player]] = dict
        self._play: Play = lambda *arguments: play(*arguments)
        self._whole: Callable[[], Any] = lambda: arena
        self._payoffs = payoffs

    def for_role(self, role: str, partners: Callable[[], Mapping[str, Player]]) -> Self:
        """The arena for one role's own learner, in which the other roles are played by those from `partners`."""
        arena = copy(self)
        arena.roles, arena.partners, arena.has_lanes = [role], partners, False
        return arena

    def env(self, games: int, illegal: str = "raise") -> TensorEnv:
        """Frozen roles move by themselves. Its random numbers follow from PyTorch's, and so from the run's seed."""
        env = _CountedEnv(self._all_seats(), games, self.device, illegal)
        env.reset(int(torch.randint(2**62, ())))
        env.meter = self.meter
        return env

    def exact_payoffs(self) -> Any:
        """That is more than play can tell, so the run is marked."""
        payoffs, self.meter.exact_payoffs = self._payoffs(self._all_seats()), True
        return payoffs

    def lanes(self, seeds: Sequence[int], games: int) -> Lanes | None:
        """Only where one learner plays every seat of a game with tables. It must count those decisions itself."""
        lanes = Lanes(tensor_game(self._tables(), self.device), seeds, games) if self.has_lanes else None
        if lanes and (shares := self._opening) is not None:
            drawn = [np.random.default_rng(seed).choice(len(shares), games, p=shares) for seed in seeds]
            lanes.place(torch.tensor(np.concatenate(drawn)))
        return lanes

    def play(self, actors: Mapping[str, Player], decisions: int, seed: Seed) -> dict[str, Transitions]:
        for role in (role for role in self.roles if role not in actors):
            raise InputError(f"{self.meter.learner} gave `arena.play` no actor for the {role}. Give one for each role.")
        self.meter.spend(whole_number("decisions", decisions, 0))
        playing = {role: self._checked(role, player) for role, player in {**actors, **self.partners()}.items()}
        batches = self._play(playing, decisions, seed)
        # Markets and step-by-step play finish their episodes, which can make many more decisions than were asked for.
        made = sum(map(len, batches.values()))
        if made > decisions and self.meter.budget is not None:
            return {role: _thinned(batches[role], decisions / made) for role in self.roles}
        self.meter.spend(max(made - decisions, 0))
        return {role: batches[role] for role in self.roles}

    def _all_seats(self) -> Tables:
        if self.partners is not dict:
            raise UnsuitedError(f"{self.meter.learner} plays every seat, so it must train all the roles that learn.")
        return self._tables()

    def _checked(self, role: str, player: Player) -> Player:
        return as_policy(player) if isinstance(player, Policy) else partial(self._act, role, player)

    def _act(self, role: str, actor: Actor, situations: Situations) -> Floats:
        """Compiled play would draw some action from any numbers. Weights are scaled, and illegal ones ignored."""
        answer, whose = np.asarray(actor(situations), float), f"The {role}'s actor in {self.meter.learner}"
        if answer.shape != situations.masks.shape:
            raise InputError(f"{whose} returned the shape {answer.shape}. Return that of `situations.masks`.")
        if _is_strategy(answer, situations.masks):
            return answer
        if not np.isfinite(answer).all():
            raise InputError(f"{whose} returned NaN or infinity. Try a smaller step size, or clip its gradients.")
        weights = answer * situations.masks
        if (weights < -ROUNDING).any() or not (weights > 0).any(axis=1).all():
            raise InputError(
                f"{whose} gave a legal action a negative weight, or gave none of them any. Return probabilities, and "
                "not logits or their logarithms."
            )
        return np.asarray(weights.clip(min=0) / weights.clip(min=0).sum(axis=1, keepdims=True))


class _CountedEnv(TensorEnv):
    meter: Meter

    def step(self, actions: Any) -> Turn:
        self.meter.spend(self.games)
        return super().step(actions)


def _against_the_frozen(arena: Arena) -> Tables:
    if not isinstance(arena, Simulator):
        raise UnsuitedError(
            "arena.env and arena.exact_payoffs need a game with tables, and opponents without memory. Use arena.play."
        )
    return arena.tables.against(arena.frozen) if arena.frozen else arena.tables


@compiled
def _is_strategy(answer: Floats, masks: NDArray[np.bool_]) -> bool:
    """One quick pass, since it runs for every batch."""
    for row in range(len(masks)):
        total, stray = 0.0, 0.0
        for action in range(masks.shape[1]):
            total += answer[row, action]
            stray += abs(answer[row, action]) - answer[row, action] * masks[row, action]
        if not (abs(total - 1) <= TOLERANCE and stray <= ROUNDING):
            return False
    return True


def _thinned(batch: Transitions, share: float) -> Transitions:
    """The first transitions if they lead on to each other. A market's don't, and are picked from all its rounds."""
    count, kept = int(share * len(batch)), np.zeros(len(batch), bool)
    linked = (batch.following >= 0).any()
    kept[np.arange(count) if linked else np.random.default_rng(len(batch)).choice(len(batch), count, False)] = True
    return batch.only(kept)
