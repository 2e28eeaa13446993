"""The parts of a market: its compiled play and, with short records, a check that is exact for very many traders."""

from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np

from feedback_games.agents.learners.registry import NO_TEMPERATURE
from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.functions import FunctionPolicy
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.market.batched import MarketArena, Outcome, run_episodes, seating
from feedback_games.envs.market.engine import World
from feedback_games.envs.market.payoffs import VERDICT, of_feedback
from feedback_games.envs.stages import NAMES
from feedback_games.equilibria.mean_field.decision_process import Population
from feedback_games.equilibria.mean_field.game import MeanField
from feedback_games.train.scoring.parts import TREMBLE, Estimate, Findings, Played, Policies, Sample, worst_losses
from feedback_games.train.scoring.status import MEAN_FIELD_LOGIT_RESIDUAL
from feedback_games.train.scoring.table_parts import digest, digest_of_rules

MEETINGS_PER_SCORE = 2_000_000
MAX_MEETINGS_FOR_DEVIATORS = 200_000  # in an episode: training one takes hundreds of episodes
DEVIANT = "deviant"
LEARNING_SHARE, TRIAL_SHARE = 0.2, 0.05  # of a role's seats that deviate: more for data, then few for the test
DEVIATOR_SETTINGS = {"iterations": 150, "batch": 50_000, "exploration": 0.06, "rate": 10} | NO_TEMPERATURE
NO_TABLE = "{} keeps memory, mixes or only samples. A market needs probabilities: return those, or use --simulated."
COMMON = 0.1  # visits in a trader's stay, from which a situation counts in a learner's residual
LEAST_LOSS = 1e-9


class MarketEngine:
    """Payoffs and gains are per trader, over his whole stay. One agent stands for each role."""

    monitoring_episodes = 2

    def __init__(self, world: World) -> None:
        self.world, self.seats = world, world.market.seats
        self._meetings = world.market.settings["buyers"] * world.market.params.rounds
        self.episodes = int(np.clip(MEETINGS_PER_SCORE // self._meetings, 3, 200))
        # A frozen script takes seconds to tabulate, and is scored at every point and picture of a run.
        self._script = cache(self._table)

    def situations(self, role: str) -> Situations:
        return self.world.situations(role)

    def tabulate(self, policies: Policies) -> dict[str, Floats]:
        return {
            role: self._script(role, policy) if isinstance(policy, FunctionPolicy) else self._table(role, policy)
            for role, policy in policies.items()
        }

    def arena(self, frozen: Policies) -> MarketArena:
        return MarketArena(self.world, self.seats, self.tabulate(frozen))

    def digests(self, frozen: Policies, own_rules: bool) -> dict[str, str]:
        strategies, stage = self.tabulate(frozen), self.world.stage
        found = {f"frozen {role}": digest(own) for role, own in strategies.items() if not frozen[role].jitters}
        if self.world.market.params.protocol not in NAMES:
            found["rules"] = digest_of_rules(stage, np.array(of_feedback(stage))[stage.effect, VERDICT])
        return found

    def played(self, policies: Policies) -> dict[str, Played]:
        strategies = self.tabulate(policies)
        batches = self.arena({}).play({role: lambda _, own=own: own for role, own in strategies.items()}, 1, 0)
        visits = {role: np.bincount(batch.row, minlength=len(batch.situations)) for role, batch in batches.items()}
        return {role: Played(self.situations(role), strategies[role], visits[role].astype(float)) for role in visits}

    def sample(self, policies: Policies, episodes: int, seed: int, deviations: bool) -> Sample:
        strategies, seeks = self.tabulate(policies), deviations and self._meetings <= MAX_MEETINGS_FOR_DEVIATORS
        roles = [role for role in ("buyer", "seller") if seeks and self.seats.get(role, 0) > 1]
        gains = {f"{role}_0": self._deviation_gain(strategies, role, episodes, seed) for role in roles}
        outcome = run_episodes(self.world, seating(self.seats, strategies), episodes, seed)
        payoffs = {f"{role}_0": Estimate.of(_lifetime_payoffs(outcome, self.seats, role)) for role in self.seats}
        return Sample(payoffs, gains, Findings({"behaviour": self.world.market.behaviour(outcome.events)}))

    def _deviation_gain(self, strategies: Mapping[str, Floats], role: str, episodes: int, seed: int) -> Estimate:
        """Compare a deviator with his peers, in episodes that played no part in choosing his strategy."""
        training, choosing, testing = np.random.SeedSequence([seed, len(role)]).generate_state(3).tolist()
        seats, deviant = self._with_deviants(role, TRIAL_SHARE), f"{DEVIANT}_{role}"

        def gain(deviation: Floats, episodes: int, seed: int) -> Estimate:
            outcome = run_episodes(self.world, seating(seats, {**strategies, deviant: deviation}), episodes, seed)
            return Estimate.of(_lifetime_payoffs(outcome, seats, deviant) - _lifetime_payoffs(outcome, seats, role))

        candidates = [self._train_deviator(strategies, role, training)]
        if role == "seller":  # a bad apple can always behave as a good one, but learning may never stumble on that
            candidates.append(self.world.rows.sides[role].mimicking(strategies[role]))
            candidates.sort(key=lambda deviation: -gain(deviation, episodes, choosing).mean)
        return gain(candidates[0], 2 * episodes, testing)

    def _train_deviator(self, strategies: Mapping[str, Floats], role: str, seed: int) -> Floats:
        """Learn against the frozen market, starting from the role's own strategy."""
        from feedback_games.agents.learners.base import one_thread  # only now is PyTorch worth its import
        from feedback_games.agents.learners.mmd import MMD

        arena = MarketArena(self.world, self._with_deviants(role, LEARNING_SHARE), strategies)
        learner, situations = MMD(arena, MMD.Settings(**DEVIATOR_SETTINGS), seed), self.situations(role)
        role_learner = learner.by_role[f"{DEVIANT}_{role}"]
        with one_thread():
            role_learner.start_from(situations, strategies[role])
            for iteration in range(learner.settings.iterations):
                learner.iterate(iteration)
            return role_learner.latest(situations)

    def _with_deviants(self, role: str, share: float) -> dict[str, int]:
        deviants, seats = max(round(share * self.seats[role]), 1), dict[str, int]()
        for name, number in self.seats.items():
            seats |= {name: number - deviants, f"{DEVIANT}_{name}": deviants} if name == role else {name: number}
        return seats

    def _table(self, role: str, policy: Policy) -> Floats:
        if (table := policy.table(self.situations(role))) is None:
            raise InputError(NO_TABLE.format(f"Policy {policy.name}"))
        return table


def _lifetime_payoffs(outcome: Outcome, seats: Mapping[str, int], role: str) -> Floats:
    """Second-half rewards over arrivals, as one figure an episode whose mean and spread are the ratio's."""
    first = sum(list(seats.values())[: list(seats).index(role)])
    traders = outcome.traders[:, first : first + seats[role]]
    rewards, arrivals = traders["late"].sum(axis=1), traders["arrivals"].sum(axis=1)
    per_arrival = rewards.sum() / max(arrivals.sum(), 1)
    return np.asarray(per_arrival + (rewards - per_arrival * arrivals) / max(arrivals.mean(), 1 / len(arrivals)))


class MeanFieldChecker:
    logit_tolerance = MEAN_FIELD_LOGIT_RESIDUAL

    def __init__(self, engine: MarketEngine) -> None:
        self._engine, self.deciding_roles = engine, list(engine.seats)

    @cached_property
    def analysis(self) -> MeanField:
        assert self._engine.world.rows.meeting
        return MeanField(self._engine.world, self._engine.world.rows.meeting)

    def profile(self, strategies: Mapping[str, Floats]) -> Floats:
        return self.analysis.profile(strategies)

    def check(self, profile: Floats) -> Findings:
        analysis, populations = self.analysis, self.analysis.stationary(profile)
        payoffs, gains, worth, played, best, losses = {}, {}, {}, {}, {}, []
        for population in populations:
            side, agent, response = population.trader.side, f"{population.trader.side}_0", analysis.respond(population)
            payoffs[agent], gains[agent] = population.payoff, response.gain
            worth[side] = analysis.statistics.worth_by_record(population)
            played[side] = self._played(population, profile)
            best[side] = played[side]._replace(chances=analysis.table(side, response.strategy))
            lost = analysis.table(side, analysis.losses(population, response), True).sum(axis=1)
            losses += worst_losses(agent, played[side], lost, best[side].chances)
        figures = {"payoffs": payoffs, "gains": gains, "exact": True, "worth": worth}
        figures["behaviour"] = analysis.statistics.behaviour(*populations)
        figures["losses"] = [entry for entry in losses if entry["loss"] > LEAST_LOSS]
        return Findings(figures, played, best)

    def check_policies(self, policies: Policies) -> Findings:
        return self.check(self.profile(self._engine.tabulate(policies)))

    def played(self, policies: Policies) -> dict[str, Played]:
        profile = self.profile(self._engine.tabulate(policies))
        populations = self.analysis.stationary((1 - TREMBLE) * profile + TREMBLE * self.analysis.uniform)
        return {population.trader.side: self._played(population, profile) for population in populations}

    def distance(self, one: Floats, other: Floats) -> float:
        return self.analysis.distance(one, other)

    def distance_from_logit(self, profile: Floats, noise: float) -> tuple[float, dict[str, float]]:
        return self.analysis.from_logit(profile, noise, COMMON)

    def _played(self, population: Population, profile: Floats) -> Played:
        side, table = population.trader.side, self.analysis.table
        chances, visits = table(side, profile[self.analysis.parts[side]]), table(side, population.visits(), True)
        return Played(self._engine.situations(side), chances, visits.sum(axis=1))
