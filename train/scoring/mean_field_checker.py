"""The check of a market with short records, which is exact for very many traders."""

from collections.abc import Mapping
from functools import cached_property

from feedback_games.envs.batch.compiled import Floats
from feedback_games.equilibria.mean_field.decision_process import Population
from feedback_games.equilibria.mean_field.game import MeanField
from feedback_games.equilibria.mean_field.statistics import Statistics
from feedback_games.train.scoring.market_engine import MarketEngine
from feedback_games.train.scoring.parts import Findings, Played, Policies, worst_losses
from feedback_games.train.scoring.status import MEAN_FIELD_LOGIT_RESIDUAL

COMMON = 0.1  # visits in a trader's stay, from which a situation counts in a learner's residual
LEAST_LOSS = 1e-9


class MeanFieldChecker:
    logit_tolerance = MEAN_FIELD_LOGIT_RESIDUAL

    def __init__(self, engine: MarketEngine) -> None:
        self._engine, self.deciding_roles = engine, list(engine.seats)

    @cached_property
    def analysis(self) -> MeanField:
        assert self._engine.world.rows.meeting
        return MeanField(self._engine.world, self._engine.world.rows.meeting)

    @cached_property
    def statistics(self) -> Statistics:
        return Statistics(self.analysis)

    def profile(self, strategies: Mapping[str, Floats]) -> Floats:
        return self.analysis.profile(strategies)

    def check(self, profile: Floats) -> Findings:
        analysis, populations = self.analysis, self.analysis.stationary(profile)
        payoffs, gains, worth, played, best, losses = {}, {}, {}, {}, {}, []
        for population in populations:
            side, agent, response = population.trader.side, f"{population.trader.side}_0", analysis.respond(population)
            payoffs[agent], gains[agent] = population.payoff, response.gain
            worth[side], played[side] = self.statistics.worth_by_record(population), self._played(population, profile)
            best[side] = played[side]._replace(chances=analysis.table(side, response.strategy))
            lost = analysis.table(side, analysis.losses(population, response), True).sum(axis=1)
            losses += worst_losses(agent, played[side], lost, best[side].chances)
        figures = {
            "payoffs": payoffs,
            "gains": gains,
            "nash_conv": sum(gains.values()),
            "relative_gap": analysis.relative_gap(sum(gains.values())),
            "exact": True,
            "behaviour": self.statistics.behaviour(*populations),
            "worth": worth,
            "losses": [entry for entry in losses if entry["loss"] > LEAST_LOSS],
        }
        return Findings(figures, played, best)

    def check_policies(self, policies: Policies) -> Findings:
        return self.check(self.profile(self._engine.tabulate(policies)))

    def played(self, profile: Floats, tremble: float) -> dict[str, Played]:
        populations = self.analysis.stationary((1 - tremble) * profile + tremble * self.analysis.uniform)
        return {population.trader.side: self._played(population, profile) for population in populations}

    def distance(self, one: Floats, other: Floats) -> float:
        return self.analysis.distance(one, other)

    def distance_from_logit(self, profile: Floats, noise: float) -> tuple[float, dict[str, float]]:
        return self.analysis.logit_residual(profile, noise, COMMON), self.analysis.logit_gains(profile, noise)

    def _played(self, population: Population, profile: Floats) -> Played:
        side, table = population.trader.side, self.analysis.table
        chances, visits = table(side, profile[self.analysis.parts[side]]), table(side, population.visits(), True)
        return Played(self._engine.situations(side), chances, visits.sum(axis=1))
