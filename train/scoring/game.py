"""A game as the commands see it. It turns what its engine and its checker find into a `Result`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from operator import itemgetter
from typing import Any

import numpy as np

from feedback_games.agents.policies.base import Mixture, Policy, Uniform, parts_of
from feedback_games.agents.policies.language.seat import ModelSeat
from feedback_games.agents.policies.specs import resolve_policies, tabulate
from feedback_games.agents.policies.tabular import TabularStrategy
from feedback_games.agents.seats.env_runner import EnvRunner
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError, whole_number
from feedback_games.envs.core.rules import NOTHING, Behaviour, inner_rules, ratio, theory
from feedback_games.envs.core.user_files import spec_of
from feedback_games.envs.registry import OBSERVED
from feedback_games.equilibria.exact import Analysis
from feedback_games.equilibria.mean_field.game import MeanField
from feedback_games.equilibria.mean_field.solver import NO_TRADE
from feedback_games.train.results.parts import About, Guesses
from feedback_games.train.results.result import Result, is_tabulated
from feedback_games.train.scoring import status
from feedback_games.train.scoring.catalogue import catalogue_of
from feedback_games.train.scoring.fingerprints import source_digest
from feedback_games.train.scoring.parts import Checker, Engine, Findings, Played, Policies
from feedback_games.train.scoring.table_parts import TableChecker

RESAMPLES = 200  # of a language model's replies


class Game:
    """`spec` is a name that makes it again, if any. Without a checker, `checker` is the error that says why."""

    def __init__(self, runner: EnvRunner, spec: str | None, engine: Engine, checker: Checker | InputError) -> None:
        self.runner, self.spec, self.engine, self._checker = runner, spec, engine, checker
        self.tables = checker.tables if isinstance(checker, TableChecker) else None
        self.env, self.has_checker = runner.env, not isinstance(checker, InputError)
        self.situations, self.arena = engine.situations, engine.arena
        bare = self.env.unwrapped
        self.rules: Any = bare.rules if runner.ours else None
        self.name: str = self.rules.name if self.rules else self.env.metadata.get("name", type(bare).__name__)
        self.parameters: dict[str, Any] = self.rules.params.model_dump(mode="json") if self.rules else {}
        self.warnings: Sequence[str] = self.rules.warnings if self.rules else ()
        self.roles = list(dict.fromkeys(runner.roles.values()))
        self.catalogue = catalogue_of(spec, self.parameters) if self.tables else None

    @property
    def checker(self) -> Checker:
        if isinstance(self._checker, InputError):
            raise self._checker
        return self._checker

    @property
    def analysis(self) -> Analysis | MeanField:
        return self.checker.analysis

    @property
    def fitted_noise(self) -> float | None:
        """The noise at which the motives were fitted, in this game's payoffs. A market may have scaled them."""
        noise: float | None = getattr(inner_rules(self.rules), "fitted_noise", None)
        return (noise and round(noise * self.parameters.get("motive_scale", 1), 12)) or None

    @property
    def own_code(self) -> Any:
        """The user's file or class behind the game or its protocol, if there is one."""
        rules = inner_rules(self.rules)
        if rules is None or type(rules).__module__.startswith("feedback_games."):
            return None
        return spec_of(type(rules)) or type(rules)

    def sources(self) -> dict[str, str]:
        """A digest of how that code is written."""
        found = self.own_code and source_digest(self.own_code)
        return {"rules": found} if found else {}

    def fingerprints(self, frozen: Policies) -> dict[str, str]:
        return self.engine.digests(frozen, bool(self.own_code))

    def resolve(self, specs: Mapping[str, Any]) -> dict[str, Policy]:
        return resolve_policies(specs, self.rules, self.roles, self._catalogued if specs else {})

    @cached_property
    def defaults(self) -> dict[str, Policy]:
        """The roles that are scripted unless the user says otherwise."""
        return self.resolve({role: "truthful" for role in self.roles if self.rules and role.startswith("scripted_")})

    def complete(self, policies: Policies) -> dict[str, Policy]:
        given = {**self.defaults, **policies}
        return {role: given.get(role, Uniform()) for role in self.roles}

    def profile(self, policies: Policies) -> Floats | None:
        """None without a checker, or if a policy can't be tabulated."""
        if not self.has_checker:
            return None
        strategies = tabulate(policies, {role: own for role in policies if (own := self.situations(role)) is not None})
        return self.checker.profile(strategies) if len(strategies) == len(policies) else None

    def profile_of(self, result: Result) -> Floats:
        return self.checker.profile({role: strategy.chances for role, strategy in result.strategies.items()})

    def named_profiles(self, names: Iterable[str] | None = None) -> Iterator[tuple[str, Floats]]:
        """The profiles in which every role plays one named strategy. By default, the names that all roles have."""
        first, *others = (self.rules.named_strategies(role) for role in self.roles)
        for name in (name for name in first if all(name in named for named in others)) if names is None else names:
            if (profile := self.profile(self.resolve(dict.fromkeys(self.roles, name)))) is not None:
                yield name, profile

    def check(self, profile: Floats, name: str = "equilibrium") -> Result:
        return self._checked(self.checker.check(profile), NOTHING, name)

    def exactly(self, policies: Policies) -> Result | None:
        """The exact check of these policies, or None if only simulation can score them."""
        findings = self.checker.check_policies(policies) if self.has_checker else None
        return findings and self._checked(findings, policies)

    def score(self, policies: Policies, episodes: int | None = None, seed: int = 0, deviations: bool = True) -> Result:
        """The full verdict. A role that is left out plays uniformly."""
        policies, seed = self.complete(policies), whole_number("seed", seed, 0)
        episodes = self.engine.episodes if episodes is None else whole_number("episodes", episodes, 2, 10**8)
        result = self.exactly(policies) or self._simulated(policies, episodes, seed, deviations)
        result = _with_models(result, policies, self.analysis if self.has_checker else None, seed)
        strategies = result.strategies or {role: policy for role, policy in policies.items() if policy.self_contained}
        names = {role: policy.name for role, policy in policies.items()}
        guesses = self.guesses(policies, result.strategies)
        result = replace(result, policies=names, strategies=strategies, guesses=guesses or None)
        return status.warned(result, [*status.of_guesses(guesses), *self.inherited(policies.values())])

    def monitor(self, policies: Policies, seed: int) -> Result:
        """A quicker score, for the curves of a run. Without a checker, seeking deviations would take too long."""
        policies, episodes = self.complete(policies), self.engine.monitoring_episodes
        return self.exactly(policies) or self._simulated(policies, episodes, seed, deviations=self.has_checker)

    def relative_gap(self, policies: Policies, seed: int) -> float | None:
        """That figure alone, which is quicker still."""
        if (profile := self.profile(policies)) is None:
            return self.monitor(policies, seed).relative_gap
        return self.analysis.relative_gap(self.analysis.nash_conv(profile))

    def against_logit(self, result: Result, noise: float | None) -> Result:
        """Judge learners by the logit equilibrium that they aimed at, if they did and the check was exact."""
        if not (noise and self.has_checker and is_tabulated(result)):
            return result
        residual, gains = self.checker.distance_from_logit(self.profile_of(result), noise)
        judged = status.learned_with_noise(result, noise, residual, self.analysis.scale.gap(gains))
        return status.with_fitted_noise(judged, self.fitted_noise)

    def strategies(self, policies: Policies) -> dict[str, Played]:
        """For a picture. With a checker, the visits are those under a `TREMBLE`, and else those of simulated play."""
        return (self.checker if self.has_checker else self.engine).played(self.complete(policies))

    def guesses(self, policies: Policies, strategies: Mapping[str, Any] = NOTHING) -> dict[str, Guesses]:
        """By role, for the policies that meet situations here which their own rules didn't have.

        `strategies` are a result's, whose visits say how often play goes there.
        """
        found: dict[str, Guesses] = {}
        for role, policy in policies.items():
            if (situations := self.situations(role)) and (new := policy.unfamiliar(situations)).any():
                visits = getattr(strategies.get(role), "visits", None)
                share = None if visits is None else ratio(float(visits @ new), float(visits.sum()))
                found[role] = Guesses(situations=int(new.sum()), decisions=share)
        return found

    def inherited(self, policies: Iterable[Policy]) -> list[str]:
        """The warnings of the game and of the policies, which go with whatever is built on them."""
        carried = ((policy.name, warning) for policy in policies for warning in policy.warnings)
        new = (f"The policy {name} came with a warning: {text}" for name, text in carried if text not in self.warnings)
        return list(dict.fromkeys([*self.warnings, *new]))

    def about(self, behaviour: Behaviour) -> About:
        """What a report needs to know of this game, so that no report has to recognise one."""
        mean_field = self.has_checker and isinstance(self.analysis, MeanField)
        return About(
            headline=self.rules.signature or self.rules.headline if self.rules else (),
            observed=dict(OBSERVED.get(self.name, {})),
            mean_field=mean_field,
            without_trade=mean_field and (behaviour["trade"] or 0) < NO_TRADE,
        )

    def _checked(self, findings: Findings, policies: Policies, name: str = "equilibrium") -> Result:
        strategies = {role: self._tabular(role, own, name, policies.get(role)) for role, own in findings.played.items()}
        mixtures = {role: policy for role, policy in policies.items() if isinstance(policy, Mixture)}
        result = self._result(findings, policies=dict.fromkeys(self.roles, name), strategies=strategies | mixtures)
        result = status.checked(result, self.analysis.scale.gap(findings.figures["gains"]))
        place = self.catalogue.place(result.status, result.behaviour) if self.catalogue else None
        return replace(result, catalogue=place)

    def _simulated(self, policies: Policies, episodes: int, seed: int, deviations: bool) -> Result:
        """The gains are lower bounds."""
        payoffs, gains, findings = self.engine.sample(policies, episodes, seed, deviations)
        intervals = {"episodes": episodes, "payoffs": {agent: payoff.interval for agent, payoff in payoffs.items()}}
        if bounds := {agent: max(gain.mean, 0.0) for agent, gain in gains.items()}:
            intervals["gains"] = {agent: gain.interval for agent, gain in gains.items() if gain.margin < inf}
        means = {agent: payoff.mean for agent, payoff in payoffs.items()}
        result = self._result(findings, payoffs=means, gains=bounds or None, exact=False, intervals=intervals)
        lowest = {agent: max(gain.interval[0], 0.0) for agent, gain in gains.items()}
        result = status.simulated(result, self.analysis.scale.gap(lowest) if gains and self.has_checker else None)
        return status.warned(result, [status.ESTIMATED.format(a) for a, gain in gains.items() if gain.margin == inf])

    def _result(self, findings: Findings, **more: Any) -> Result:
        figures = findings.figures | more
        figures["nash_conv"] = total = sum(figures["gains"].values()) if figures["gains"] else None
        figures["relative_gap"] = self.analysis.relative_gap(total) if self.has_checker and total is not None else None
        figures["summary"] = self.rules.summary(figures["behaviour"]) if self.rules else {}
        best = {role: self._tabular(role, own, "best response") for role, own in findings.best_responses.items()}
        figures |= {"theory": theory(self.rules), "about": self.about(figures["behaviour"]), "best_responses": best}
        return Result(self.name, self.parameters, warnings=list(self.warnings), **figures)

    def _tabular(self, role: str, played: Played, name: str, policy: Policy | None = None) -> TabularStrategy:
        fallback = policy if policy and policy.self_contained else None
        found = TabularStrategy(self.name, role, *played, policy.name if policy else name, fallback)
        found.warnings = policy.warnings if policy else self.warnings
        return found

    @cached_property
    def _catalogued(self) -> dict[str, dict[str, Policy]]:
        """By role: its part in each named equilibrium."""
        named: dict[str, dict[str, Policy]] = {role: {} for role in self.roles}
        if self.tables and self.catalogue:
            for name, profile in self.catalogue.profiles(self.tables.masks).items():
                for role, rows in self.tables.rows.items():
                    played = Played(self.tables.situations[role], profile[rows], np.ones(len(profile))[rows])
                    named[role][name] = self._tabular(role, played, name)
        return named


def _with_models(result: Result, policies: Policies, analysis: object, seed: int) -> Result:
    """Add the facts of the language models that played. Of several in one mixture, an inexact one is reported."""
    facts: Any = {}
    for role, policy in policies.items():
        if own := [part.facts() for part, _ in parts_of(policy) if isinstance(part, ModelSeat)]:
            facts[role] = min(own, key=itemgetter("exact"))
    sampled = {role: seat for role, seat in policies.items() if isinstance(seat, ModelSeat) and facts[role]["sampled"]}
    if sampled and isinstance(analysis, Analysis) and is_tabulated(result):
        result = replace(result, reply_intervals=_bootstrap(result, sampled, analysis, seed))
    if all(own["exact"] for own in facts.values()):
        return replace(result, language_models=facts or None)
    unproved = "unchecked" if result.status in ("equilibrium", "near") else result.status
    return replace(result, language_models=facts, exact=False, status=unproved)


def _bootstrap(result: Result, seats: Mapping[str, ModelSeat], analysis: Analysis, seed: int) -> dict[str, list[float]]:
    """95% intervals for the gap, the payoffs and the statistics, from resampling the models' replies."""
    rng, tables, figures = np.random.default_rng(seed), analysis.tables, []
    strategies = {role: strategy.chances for role, strategy in result.strategies.items()}
    for _ in range(RESAMPLES):
        resampled = {role: seat.resampled(tables.situations[role], rng) for role, seat in seats.items()}
        found = analysis.check(tables.profile(strategies | resampled))
        figures.append({"relative_gap": found.relative_gap, **found.payoffs, **found.behaviour})
    values = {name: [x for each in figures if (x := each[name]) is not None] for name in figures[0]}
    return {name: np.quantile(own, [0.025, 0.975]).tolist() for name, own in values.items() if own}
