"""The market as the commands see it. It has no exact check, so a trained deviator bounds the gains from below."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from feedback_games.agents.policies.base import Policy
from feedback_games.agents.policies.specs import tabulate
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.market.batched import MarketArena, Outcome, run_episodes, seating
from feedback_games.envs.market.env import MarketEnv
from feedback_games.envs.market.payoffs import VERDICT, of_feedback
from feedback_games.envs.stages import NAMES
from feedback_games.train.results.result import Result
from feedback_games.train.scoring.simulation import Estimate, Sample
from feedback_games.train.scoring.stepped import SteppedGame, digest_of_rules, digests_of_policies

MEETINGS_PER_SCORE = 2_000_000
MAX_MEETINGS_FOR_DEVIATORS = 200_000  # in an episode: training one takes hundreds of episodes
DEVIANT = "deviant"
LEARNING_SHARE, TRIAL_SHARE = 0.2, 0.05  # of a role's seats that deviate: more for data, then few for the test
DEVIATOR_SETTINGS = {
    "iterations": 150,
    "batch": 50_000,
    "exploration": 0.06,
    "rate": 10,
    "first_temperature": 1e-9,
    "last_temperature": 1e-9,
}


class MarketGame(SteppedGame):
    """Payoffs and gains are per trader, over his whole stay. One agent stands for each role."""

    monitoring_episodes = 2

    def __init__(self, env: MarketEnv, spec: str | None) -> None:
        super().__init__(env, spec)
        self.world, self.seats = env.world, self.rules.seats
        meetings = self.rules.settings["buyers"] * self.rules.params.rounds
        self.episodes = int(np.clip(MEETINGS_PER_SCORE // meetings, 3, 200))
        self.seeks_deviations = meetings <= MAX_MEETINGS_FOR_DEVIATORS
        self._fixed: dict[tuple[str, int], tuple[Policy, Floats]] = {}

    def arena(self, frozen: Mapping[str, Policy]) -> Arena:
        return MarketArena(self.world, self.seats, self._tabulate(frozen))

    def situations(self, role: str) -> Situations:
        return self.world.situations(role)

    def fingerprints(self, frozen: Mapping[str, Policy]) -> dict[str, str]:
        found, stage = digests_of_policies(frozen, self._tabulate(frozen)), self.world.stage
        if self.rules.params.protocol not in NAMES:
            found["rules"] = digest_of_rules(stage, np.array(of_feedback(stage))[stage.effect, VERDICT])
        return found

    def monitor(self, policies: Mapping[str, Policy], seed: int) -> Result:
        return self._measure(self._tabulate(self.complete(policies)), self.monitoring_episodes, seed)

    def strategies(self, policies: Mapping[str, Policy]) -> dict[str, tuple[Situations, Floats, Floats]]:
        strategies = self._tabulate(self.complete(policies))
        arena = MarketArena(self.world, self.seats, {})
        batches = arena.play({role: lambda _, s=strategy: s for role, strategy in strategies.items()}, 1, 0)
        visits = {role: np.bincount(batch.row, minlength=len(batch.situations)) for role, batch in batches.items()}
        return {
            role: (batch.situations, strategies[role], visits[role].astype(float)) for role, batch in batches.items()
        }

    def _score(self, policies: Mapping[str, Policy], episodes: int, seed: int) -> Result:
        strategies = self._tabulate(policies)
        roles = [role for role in ("buyer", "seller") if self.seats.get(role, 0) > 1 and self.seeks_deviations]
        gains = {f"{role}_0": self._deviation_gain(strategies, role, episodes, seed) for role in roles}
        return self._measure(strategies, episodes, seed, gains or None)

    def _measure(
        self, strategies: Mapping[str, Floats], episodes: int, seed: int, gains: Mapping[str, Estimate] | None = None
    ) -> Result:
        outcome = run_episodes(self.world, seating(self.seats, strategies), episodes, seed)
        payoffs = {f"{role}_0": Estimate.of(_lifetime_payoffs(outcome, self.seats, role)) for role in self.seats}
        return self._estimated(Sample(payoffs, outcome.events, Counter(), {}), episodes, gains)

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
        learner, situations = MMD(arena, MMD.Settings(**DEVIATOR_SETTINGS), seed), self.world.situations(role)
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

    def _tabulate(self, policies: Mapping[str, Policy]) -> dict[str, Floats]:
        # A frozen script takes seconds to tabulate, and is scored at every point of a run's curves.
        known = {role: self._fixed[role, id(p)][1] for role, p in policies.items() if (role, id(p)) in self._fixed}
        new = {role: policy for role, policy in policies.items() if role not in known}
        found = tabulate(new, {role: self.world.situations(role) for role in new})
        for role in new.keys() - found.keys():
            raise InputError(
                f"Policy {new[role].name} keeps memory or only samples, and the market's compiled path needs "
                "probabilities. Return those, or use --simulated."
            )
        self._fixed |= {
            (role, id(new[role])): (new[role], s) for role, s in found.items() if hasattr(new[role], "function")
        }
        return known | found


def _lifetime_payoffs(outcome: Outcome, seats: Mapping[str, int], role: str) -> Floats:
    """Second-half rewards over arrivals, as one figure an episode whose mean and spread are the ratio's."""
    first = sum(list(seats.values())[: list(seats).index(role)])
    traders = outcome.traders[:, first : first + seats[role]]
    rewards, arrivals = traders["late"].sum(axis=1), traders["arrivals"].sum(axis=1)
    per_arrival = rewards.sum() / max(arrivals.sum(), 1)
    return np.asarray(per_arrival + (rewards - per_arrival * arrivals) / max(arrivals.mean(), 1 / len(arrivals)))
