"""The marketplace as the commands see it: compiled play, and a check that is exact for very many traders."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.specs import tabulate
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.rules import NOTHING
from feedback_games.equilibria.crowd.analysis import Crowd, Response, Standing
from feedback_games.equilibria.crowd.figures import Figures
from feedback_games.equilibria.gap_scale import GapScale
from feedback_games.train.results import Result
from feedback_games.train.scoring.checked import LOSSES_SHOWN, CheckedGame, loss_entry
from feedback_games.train.scoring.market import MarketGame
from feedback_games.train.status import MARKETPLACE_LOGIT_RESIDUAL

COMMON = 0.1  # visits in a trader's stay, from which a situation counts in a learner's residual


class MarketplaceGame(MarketGame, CheckedGame):
    logit_tolerance = MARKETPLACE_LOGIT_RESIDUAL

    @cached_property
    def crowd(self) -> Crowd:
        assert self.world.rows.meeting
        return Crowd(self.world, self.world.rows.meeting)

    @cached_property
    def figures(self) -> Figures:
        return Figures(self.crowd)

    @property
    def scale(self) -> GapScale:
        return self.crowd.scale

    def distance_from_logit(self, result: Result, noise: float) -> tuple[float, dict[str, float]]:
        profile = self.profile_of(result)
        return self.crowd.logit_residual(profile, noise, COMMON), self.crowd.logit_gains(profile, noise)

    def profile(self, policies: Mapping[str, Policy]) -> Floats | None:
        strategies = tabulate(policies, {role: self.situations(role) for role in policies})
        return self.crowd.profile(strategies) if len(strategies) == len(policies) else None

    def profile_of(self, result: Result) -> Floats:
        return self.crowd.profile({role: strategy.chances for role, strategy in result.strategies.items()})

    def distance(self, one: Result, other: Result) -> float:
        return self.crowd.distance(self.profile_of(one), self.profile_of(other))

    def check(self, profile: Floats, policies: Mapping[str, Policy] = NOTHING, name: str = "equilibrium") -> Result:
        crowd, standings = self.crowd, self.crowd.settle(profile)
        responses, strategies, losses = [crowd.respond(standing) for standing in standings], {}, []
        for standing, response in zip(standings, responses, strict=True):
            side = standing.trader.side
            chances, visits = crowd.table(side, standing.strategy), crowd.table(side, standing.visits(), True)
            strategies[side] = self._tabular(side, chances, visits.sum(axis=1), name, policies.get(side))
            losses += self._losses(standing, response, chances)
        more = {"worth": {s.trader.side: self.figures.worth_by_record(s) for s in standings}, "losses": losses}
        return self._checked(
            standings, responses, policies=dict.fromkeys(self.roles, name), strategies=strategies, **more
        )

    def monitor(self, policies: Mapping[str, Policy], seed: int) -> Result:
        standings = self.crowd.settle(self.crowd.profile(self._tabulate(self.complete(policies))))
        return self._checked(standings, [self.crowd.respond(standing) for standing in standings])

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        crowd, chances = self.crowd, self._tabulate(self.complete(policies))
        standings = crowd.settle(0.9 * crowd.profile(chances) + 0.1 * crowd.uniform)  # so that threats come up
        visits = {s.trader.side: crowd.table(s.trader.side, s.visits(), True).sum(axis=1) for s in standings}
        return {side: (self.situations(side), chances[side], visits[side]) for side in visits}

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        return self.check(self.crowd.profile(self._tabulate(policies)), policies)

    def _checked(self, standings: tuple[Standing, Standing], responses: list[Response], **more: Any) -> Result:
        agents = [f"{standing.trader.side}_0" for standing in standings]
        nash_conv = sum(response.gain for response in responses)
        return self._judged(
            payoffs={agent: standing.payoff for agent, standing in zip(agents, standings, strict=True)},
            gains={agent: response.gain for agent, response in zip(agents, responses, strict=True)},
            nash_conv=nash_conv,
            relative_gap=self.crowd.relative_gap(nash_conv),
            exact=True,
            behaviour=self.figures.behaviour(*standings),
            **more,
        )

    def _losses(self, standing: Standing, response: Response, chances: Floats) -> list[dict[str, Any]]:
        side, crowd = standing.trader.side, self.crowd
        losses = crowd.table(side, crowd.losses(standing, response), True).sum(axis=1)
        best, worst = crowd.table(side, response.strategy), np.argsort(-losses, kind="stable")[:LOSSES_SHOWN].tolist()
        return [
            loss_entry(f"{side}_0", self.situations(side), row, losses[row], chances[row], int(best[row].argmax()))
            for row in worst
            if losses[row] > 1e-9
        ]
