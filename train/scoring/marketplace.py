"""The marketplace as the commands see it: compiled play, and a check that is exact for very many traders."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.specs import tabulate
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING, Behaviour
from feedback_games.equilibria.gap_scale import GapScale
from feedback_games.equilibria.mean_field.game import MeanField, Population, Response
from feedback_games.equilibria.mean_field.solver import NO_TRADE
from feedback_games.equilibria.mean_field.statistics import Statistics
from feedback_games.train.results.parts import About, Loss
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.checked import BEST_RESPONSE, LOSSES_SHOWN, PICTURE_TREMBLE, CheckedGame, loss_entry
from feedback_games.train.scoring.market import MarketGame
from feedback_games.train.scoring.status import MARKETPLACE_LOGIT_RESIDUAL

COMMON = 0.1  # visits in a trader's stay, from which a situation counts in a learner's residual


class MarketplaceGame(MarketGame, CheckedGame):
    logit_tolerance = MARKETPLACE_LOGIT_RESIDUAL

    @cached_property
    def mean_field(self) -> MeanField:
        assert self.world.rows.meeting
        return MeanField(self.world, self.world.rows.meeting)

    @cached_property
    def statistics(self) -> Statistics:
        return Statistics(self.mean_field)

    @property
    def scale(self) -> GapScale:
        return self.mean_field.scale

    def distance_from_logit(self, result: Result, noise: float) -> tuple[float, dict[str, float]]:
        profile = self.profile_of(result)
        return self.mean_field.logit_residual(profile, noise, COMMON), self.mean_field.logit_gains(profile, noise)

    def about(self, behaviour: Behaviour) -> About:
        return super().about(behaviour)._replace(mean_field=True, without_trade=(behaviour["trade"] or 0) < NO_TRADE)

    def profile(self, policies: Mapping[str, Policy]) -> Floats | None:
        strategies = tabulate(policies, {role: self.situations(role) for role in policies})
        return self.mean_field.profile(strategies) if len(strategies) == len(policies) else None

    def profile_of(self, result: Result) -> Floats:
        return self.mean_field.profile({role: strategy.chances for role, strategy in result.strategies.items()})

    def distance(self, one: Result, other: Result) -> float:
        return self.mean_field.distance(self.profile_of(one), self.profile_of(other))

    def check(self, profile: Floats, policies: Mapping[str, Policy] = NOTHING, name: str = "equilibrium") -> Result:
        mean_field, populations = self.mean_field, self.mean_field.stationary(profile)
        responses, strategies, losses = [mean_field.respond(population) for population in populations], {}, []
        best = {}
        for population, response in zip(populations, responses, strict=True):
            side = population.trader.side
            chances, visits = (
                mean_field.table(side, population.strategy),
                mean_field.table(side, population.visits(), True),
            )
            strategies[side] = self._tabular(side, chances, visits.sum(axis=1), name, policies.get(side))
            best[side] = self._tabular(
                side, mean_field.table(side, response.strategy), visits.sum(axis=1), BEST_RESPONSE, None
            )
            losses += self._losses(population, response, chances)
        more = {"worth": {s.trader.side: self.statistics.worth_by_record(s) for s in populations}, "losses": losses}
        return self._checked(
            populations,
            responses,
            policies=dict.fromkeys(self.roles, name),
            strategies=strategies,
            best_responses=best,
            **more,
        )

    def monitor(self, policies: Mapping[str, Policy], seed: int) -> Result:
        populations = self.mean_field.stationary(self.mean_field.profile(self._tabulate(self.complete(policies))))
        return self._checked(populations, [self.mean_field.respond(population) for population in populations])

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        mean_field, chances = self.mean_field, self._tabulate(self.complete(policies))
        trembling = (1 - PICTURE_TREMBLE) * mean_field.profile(chances) + PICTURE_TREMBLE * mean_field.uniform
        populations = mean_field.stationary(trembling)
        visits = {s.trader.side: mean_field.table(s.trader.side, s.visits(), True).sum(axis=1) for s in populations}
        return {side: (self.situations(side), chances[side], visits[side]) for side in visits}

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        return self.check(self.mean_field.profile(self._tabulate(policies)), policies)

    def _checked(self, populations: tuple[Population, Population], responses: list[Response], **more: Any) -> Result:
        agents = [f"{population.trader.side}_0" for population in populations]
        nash_conv = sum(response.gain for response in responses)
        return self._judged(
            payoffs={agent: population.payoff for agent, population in zip(agents, populations, strict=True)},
            gains={agent: response.gain for agent, response in zip(agents, responses, strict=True)},
            nash_conv=nash_conv,
            relative_gap=self.mean_field.relative_gap(nash_conv),
            exact=True,
            behaviour=self.statistics.behaviour(*populations),
            **more,
        )

    def _losses(self, population: Population, response: Response, chances: Floats) -> list[Loss]:
        side, mean_field = population.trader.side, self.mean_field
        losses = mean_field.table(side, mean_field.losses(population, response), True).sum(axis=1)
        best, worst = (
            mean_field.table(side, response.strategy),
            np.argsort(-losses, kind="stable")[:LOSSES_SHOWN].tolist(),
        )
        return [
            loss_entry(f"{side}_0", self.situations(side), row, losses[row], chances[row], int(best[row].argmax()))
            for row in worst
            if losses[row] > 1e-9
        ]
