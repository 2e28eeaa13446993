"""Proximal policy optimisation (Schulman et al., 2017) in self-play, for many seeds at once.

All roles learn from the same batch of play. Each has an actor p, and a critic of action values Q, which is fitted to
Expected SARSA(lambda) returns (Fan and Farina, 2026). An action's advantage A is the critic's, corrected by the
errors of the returns that followed it. With r = p(a) / p_old(a), the actor maximises a mean over decisions of

    sum over a of p_old(a) * min(r * A, clamp(r, 1 - clip, 1 + clip) * A)
        - penalty * KL(p_old || p) - magnet * KL(reference || p)
        + entropy * H(p) + barrier * (the mean of log p over the legal actions)

H is the entropy. The *reference* is a moving average of the actor's weights, and is the policy that a run gives.

The first axis of every tensor is the run, and nothing is summed across it but the losses. The networks run once for
each situation, so a batch is first added up by *cell*, which is an action in a situation.
"""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learners.base import NOISE_FADING, Learner, OwnNetworkSettings, noise_setting, seeded_torch
from feedback_games.agents.learners.registry import DEFAULTS
from feedback_games.agents.policies.networks import descend, imitate
from feedback_games.agents.policies.stacks import Stack
from feedback_games.agents.policies.stored import LearnedPolicy
from feedback_games.agents.saving import Checkpointed
from feedback_games.agents.seats.rollouts import Rollout
from feedback_games.agents.seats.sealed_arena import SealedArena
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Actor
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, count, option, probability, with_default

# The tuned values below were chosen by trial on the built-in games.
ENTROPY_FALL = 0.01  # the share of the entropy bonus and of trembles that is left at the end, since both bias play
WARM_UP, CLOSING = 5, 0.3  # the step sizes rise over these first iterations, and die away over this last share
ACTOR_BETAS = (0.5, 0.99)  # Adam's decay rates, with little momentum since that feeds cycles
CRITIC_BETAS = (0.9, 0.99)
FIRST_WEIGHTS = 0.25  # the spread of the first layer's, whose inputs are mostly 0
RARE_VISITS = 20  # a situation met less often than this in a batch gets no more weight for being rare
LEVELLING = 0.1  # the share of the values' common error that one batch removes
MIN_ENDING = 0.005  # caps the horizon at 200 decisions, for a batch in which hardly any game ends
DOUBLINGS = 4  # a return looks at most 2**DOUBLINGS of the agent's decisions ahead
MAX_STACK = 1024  # runs that an accelerator trains in one set of tensors
CPU_SITUATIONS = 8192  # of all the runs in a stack, so that its tensors stay in the processor's cache


class PPOSettings(OwnNetworkSettings):
    iterations: int = with_default(OwnNetworkSettings, "iterations", 1220)
    batch: int = with_default(OwnNetworkSettings, "batch", 8192)
    width: int = with_default(OwnNetworkSettings, "width", 32)
    steps: int = count(8, "Moves in each of a batch's side-by-side games.", high=10_000)
    epochs: int = count(2, "Gradient steps on each batch.")
    rate: float = amount(0.01, "The actor's step size at first.", 1e-9, 1)
    critic_rate: float = amount(0.01, "The critic's.", 1e-9, 1)
    rate_fall: float = amount(0.1, "The share that they fall to, before they also die away at the end.", 1e-9, 1)
    watching: float = probability(0.0, "The share of the run, at its start, in which only the critic learns.")
    clip: float = probability(0.2, "How far an action's probability may move on one batch, as a share.")
    trace: float = probability(0.7, "Lambda of the returns.")
    penalty: float = amount(0.5, "Weight of the KL penalty against the policy that played the batch.")
    magnet: float = amount(0.01, "Weight of the pull towards the reference, which damps cycles.")
    averaging: float = probability(0.04, "The share of the run that the reference's moving average spans.")
    entropy: float = amount(0.05, "The entropy bonus, relative to the noise in returns. It falls to a hundredth.")
    barrier: float = amount(0.04, "A bonus on log probabilities, so that no action dies out.")
    barrier_fall: float = amount(0.025, "The share of it that is left at the end.", 1e-9, 1)
    tremble: float = probability(0.0, "Share of random moves in play. It falls to a hundredth.")
    balance: float = probability(0.5, "How far rare situations weigh as much as common ones.")
    action_values: bool = option(True, "Whether the critic values actions. If not, advantages are those of GAE.")
    noise: float | None = noise_setting()


class Targets(NamedTuple):
    """What a batch asks of the networks. Each is by [run, action, situation], and holds its weight in the mean."""

    gains: Tensor  # p_old * A
    pull: Tensor  # on log p: from the penalty, the magnet and the barrier
    entropy: Tensor
    values: Tensor  # without a weight
    tries: Tensor  # the weight of those values
    visits: Tensor  # each situation's plain share of the decisions


class Role(nn.Module):
    """One role's networks in all the runs."""

    unit: Tensor  # of rewards: their spread in the first batch that had any
    level: Tensor  # of all values, which the critic then needn't learn

    def __init__(self, layout: Layout, settings: PPOSettings, seeds: Sequence[int], name: str) -> None:
        super().__init__()
        self.settings, actions = settings, len(layout.actions)
        self.actor = Stack([self._network(layout.width, actions, seed, 0, *name.encode()) for seed in seeds])
        self.critic = Stack([self._network(layout.width, actions + 1, seed, 1, *name.encode()) for seed in seeds])
        self.reference = deepcopy(self.actor).requires_grad_(False)
        self.register_buffer("unit", torch.zeros(len(seeds), 1))
        self.register_buffer("level", torch.zeros(len(seeds), 1))

    def _network(self, inputs: int, outputs: int, *entropy: int) -> nn.Module:
        with seeded_torch(*entropy):
            network = self.settings.new_network(inputs, outputs)
            if self.settings.network is None:
                first, second, last = (layer for layer in network.children() if isinstance(layer, nn.Linear))
                nn.init.normal_(first.weight, std=FIRST_WEIGHTS)
                nn.init.normal_(second.weight, std=self.settings.width**-0.5)
                # Adam rounds the odd end of a tensor differently, which would make a run depend on its place.
                last.bias.requires_grad_(False)
        return network

    @torch.no_grad()
    def act(self, observations: Tensor, masks: Tensor, progress: float) -> Tensor:
        chances = _masked(self.actor(observations), masks).softmax(dim=1)
        share = self.settings.tremble * ENTROPY_FALL**progress
        return chances.lerp(masks / _total(masks), share) if share else chances

    def learn(self, batch: Rollout, optimiser: torch.optim.Optimizer, progress: float) -> dict[str, Tensor]:
        """Returns the last step's figures, by run."""
        settings, inputs, masks = self.settings, batch.observations, batch.masks
        for epoch in range(settings.epochs):
            logs = _masked(self.actor(inputs), masks).log_softmax(dim=1) * masks
            if epoch == 0:
                old_logs, old = logs.detach(), logs.detach().exp() * masks
            state_values, advantages = self._values(inputs, old)
            if epoch == 0:
                wanted = self._targets(batch, inputs, old, state_values, advantages, progress)
            ratios = (logs - old_logs).exp()
            clipped = (ratios.detach() - 1) * wanted.gains.sign() > settings.clip
            surrogate = ratios * wanted.gains.masked_fill(clipped, 0)
            entropies = -_total(ratios * old * logs)
            policy_loss = -_by_run(surrogate + wanted.pull * logs) - _by_run(wanted.entropy * entropies)
            value_loss = _by_run(wanted.tries * (state_values + advantages - wanted.values).square())
            descend(optimiser, (policy_loss + value_loss).sum())
        with torch.no_grad():
            pace = 1 / (1 + settings.averaging * settings.iterations)
            torch._foreach_lerp_(list(self.reference.parameters()), list(self.actor.parameters()), pace)
            played = wanted.visits * old
            figures = {"policy_loss": policy_loss, "value_loss": value_loss, "kl": _by_run(played * (old_logs - logs))}
            return figures | {"entropy": _by_run(wanted.visits * entropies), "clip_fraction": _by_run(played * clipped)}

    def _values(self, inputs: Tensor, old: Tensor) -> tuple[Tensor, Tensor]:
        """Q is a situation's value plus an action's advantage, so that small advantages needn't share its errors."""
        outputs, state_values = self.critic(inputs).split(old.shape[1], dim=1)
        return state_values, (outputs - _total(old * outputs)) * self.settings.action_values

    @torch.no_grad()
    def _targets(
        self, batch: Rollout, inputs: Tensor, old: Tensor, state_values: Tensor, advantages: Tensor, progress: float
    ) -> Targets:
        settings, cells, decisions = self.settings, batch.action * old.shape[2] + batch.row, _total(batch.own).clamp(1)

        def by_cell(amounts: Tensor) -> Tensor:
            return torch.zeros_like(old).flatten(1).scatter_add_(1, cells, amounts * batch.own / decisions).view_as(old)

        errors = self._errors(batch, state_values[:, 0], advantages.flatten(1).gather(1, cells), progress)
        entropy, barrier = self._bonuses(progress, (_total(errors**2) / decisions).sqrt().clamp(max=1)[..., None])
        tries, errors = by_cell(batch.own), by_cell(_traced(errors, settings.trace * batch.discount, batch.following))
        visits = _total(tries)
        weights = (visits + RARE_VISITS / decisions[..., None]) ** -settings.balance
        weights /= (weights * visits).sum(dim=2, keepdim=True).clamp(1e-30)
        reference = _masked(self.reference(inputs), batch.masks).softmax(dim=1)
        pull = settings.penalty * old + settings.magnet * reference + barrier * batch.masks / _total(batch.masks)
        return Targets(
            gains=weights * (old * (visits * advantages - _total(errors)) + errors),
            pull=weights * visits * pull,
            entropy=weights * visits * entropy,
            values=state_values + advantages + errors / tries.clamp(1e-30),
            tries=weights * tries,
            visits=visits,
        )

    def _errors(self, batch: Rollout, values: Tensor, advantages: Tensor, progress: float) -> Tensor:
        """Each transition's error by Expected SARSA, after the unit and the level have been brought up to date."""

        def mean(amounts: Tensor) -> Tensor:
            return _total(amounts * batch.own) / _total(batch.own).clamp(1)

        unset = self.unit == 0
        self.unit += unset * mean((batch.reward - mean(batch.reward)) ** 2).sqrt()
        now, then = (self.level + values.gather(1, rows) for rows in (batch.row, batch.next_row))
        # Luck has a mean of 0. Times the present value, it cancels most of the noise of an endless game's stops.
        returns = batch.reward / self.unit.where(self.unit > 0, 1) + batch.discount * then + batch.luck * now
        errors, ending = returns - now - advantages, 1 - batch.discount - batch.luck
        # Adding 1 to all values lowers an error by `ending`.
        share = torch.where(unset, 1, LEVELLING * self.settings.rate_fall**progress)
        shift = share * mean(errors) / mean(ending).clamp(MIN_ENDING)
        self.level += shift
        return (errors - shift * ending) * batch.own

    def _bonuses(self, progress: float, spread: Tensor) -> tuple[Tensor, Tensor]:
        """The weights of entropy and barrier. They guard against luck, so they shrink with the errors' `spread`."""
        settings = self.settings
        entropy = settings.entropy * ENTROPY_FALL**progress * spread
        barrier = settings.barrier * settings.barrier_fall**progress * spread
        if settings.noise is None:
            return entropy, barrier
        fading = max(1 - NOISE_FADING * progress, 0)
        return settings.noise / self.unit.where(self.unit > 0, 1)[..., None] + fading * entropy, fading * barrier


class PPO(Checkpointed, Learner):
    """With several seeds it trains a run for each, and no run knows of the others."""

    Settings = PPOSettings
    defaults = DEFAULTS["ppo"]
    arena: SealedArena

    def __init__(self, arena: SealedArena, settings: PPOSettings, *seeds: int) -> None:
        super().__init__(arena, settings, seeds[0])
        self.roles = {name: Role(arena.layout, settings, seeds, name).to(arena.device) for name in arena.roles}
        self.optimisers = {name: _optimiser(role) for name, role in self.roles.items()}
        self._steps = min(settings.steps, settings.batch)
        self._lanes = arena.lanes(seeds, settings.batch // self._steps)
        self.saved = self.roles | {f"{role}'s optimiser": own for role, own in self.optimisers.items()}
        self.saved |= {"lanes": self._lanes} if self._lanes else {}

    @classmethod
    def _seeds_at_once(cls, arena: SealedArena, settings: PPOSettings) -> int | None:
        if not arena.has_lanes or settings.network is not None:
            return None
        situations = sum((arena.information_sets or {}).values())
        if arena.device.type != "cpu":
            return MAX_STACK
        return max(CPU_SITUATIONS // situations, 1) if situations < settings.batch else 1

    def iterate(self, iteration: int) -> int | None:
        settings, progress = self.settings, (iteration + 1) / self.settings.iterations
        slowing = settings.rate_fall**progress * min((1.01 - progress) / CLOSING, (iteration + 1) / WARM_UP, 1)
        for name, batch in self._play(iteration, progress).items():
            of_actor, of_critic = self.optimisers[name].param_groups
            of_actor["lr"] = settings.rate * slowing * (progress > settings.watching)
            of_critic["lr"] = settings.critic_rate * slowing
            batch = batch._replace(discount=settings.gamma * batch.discount, luck=settings.gamma * batch.luck)
            for figure, by_run in self.roles[name].learn(batch, self.optimisers[name], progress).items():
                self.arena.meter.log(f"{name}/{figure}", by_run)
        return settings.batch // self._steps * self._steps if self._lanes else None

    def _play(self, iteration: int, progress: float) -> dict[str, Rollout]:
        """As tensors where it plays every seat of a game with tables, and else through the arena."""
        if self._lanes:
            actors = {name: partial(role.act, progress=progress) for name, role in self.roles.items()}
            return self._lanes.play(actors, self._steps)
        batches = self.arena.play(self._partner_actors(iteration), self.settings.batch, self.seeds(iteration, 1)[0])
        return {name: Rollout.of(batch, self.arena.device) for name, batch in batches.items() if len(batch)}

    def _partner_actors(self, iteration: int) -> dict[str, Actor]:
        def actor(role: Role, situations: Situations) -> Floats:
            seen, masks = self._tensors(situations)
            chances = role.act(seen, masks.mT.float(), (iteration + 1) / self.settings.iterations)
            return np.ascontiguousarray(chances[0].T.cpu(), float)

        return {name: partial(actor, role) for name, role in self.roles.items()}

    def policies(self, run: int = 0) -> dict[str, LearnedPolicy]:
        return {name: LearnedPolicy(self.arena.layout, role.reference.of_run(run)) for name, role in self.roles.items()}

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        """`strategy` may have a first axis for the run."""
        own, inputs = self.roles[role], self._tensors(situations)[0]
        imitate(own.actor, situations, strategy, lambda: own.actor(inputs).mT)
        own.reference.load_state_dict(own.actor.state_dict())

    def _tensors(self, situations: Situations) -> tuple[Tensor, Tensor]:
        seen, masks = (torch.from_numpy(x).to(self.arena.device) for x in (situations.observations, situations.masks))
        return seen[None], masks[None]


def _optimiser(role: Role) -> torch.optim.Adam:
    """Adam treats each weight by itself, so the runs share no statistic."""
    parts = ((role.actor, ACTOR_BETAS), (role.critic, CRITIC_BETAS))
    return torch.optim.Adam([{"params": part.parameters(), "betas": betas} for part, betas in parts], fused=True)


def _traced(errors: Tensor, decay: Tensor, following: Tensor) -> Tensor:
    """Each error plus the decayed errors of the agent's later transitions. Each pass doubles how far that looks."""
    decay, following = decay * (following >= 0), following.clamp(0)
    for _ in range(DOUBLINGS):
        errors = errors + decay * errors.gather(1, following)
        decay, following = decay * decay.gather(1, following), following.gather(1, following)
    return errors


def _masked(logits: Tensor, masks: Tensor) -> Tensor:
    return logits.add(masks - 1, alpha=1e9)


def _total(tensor: Tensor) -> Tensor:
    """Over the actions or the transitions."""
    return tensor.sum(dim=1, keepdim=True)


def _by_run(tensor: Tensor) -> Tensor:
    return tensor.sum(dim=(1, 2))
