"""Proximal policy optimisation (Schulman et al., 2017), with both its clipping and its KL penalty.

With A a normalised generalised advantage estimate, and r = p(a) / p_old(a) for the action taken, the policy p
maximises a mean over the batch's decisions, in which `balance` gives rare observations more weight:

    min(r * A, clamp(r, 1 - clip, 1 + clip) * A)
        - penalty * KL(p_old || p) + entropy * H(p) + barrier * (the mean of log p over the legal actions)

H is the entropy of the policy. The critic is fitted to the lambda-returns by least squares.

The networks run once for each distinct observation. Summing the positive and the negative advantages of each
observation and action apart gives exactly the clipped objective of the whole batch.
"""

import numpy as np
import torch
from torch import Tensor

from feedback_games.agents.learners.base import NOISE_FADING, noise_setting
from feedback_games.agents.learners.registry import DEFAULTS
from feedback_games.agents.learners.self_play import NetworkRole, NetworkSettings, SelfPlay
from feedback_games.agents.policies.networks import imitate, masked, tensors
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, option, probability, with_default

RARE_VISITS = 20  # an observation met less often than this in a batch gets no more weight for being rare
# The shares that are left at the end of a run, chosen by trial. They are small because each biases the final policy.
ENTROPY_FALL = 0.01  # of the entropy bonus
BARRIER_DIVISOR = 30  # the barrier ends at one part in this many
TREMBLE_DIVISOR = 30  # and so do the trembles


class PPOSettings(NetworkSettings):
    iterations: int = with_default(NetworkSettings, "iterations", 1600)
    batch: int = with_default(NetworkSettings, "batch", 20_000)
    rate_fall: float = with_default(NetworkSettings, "rate_fall", 0.02)
    clip: float = probability(0.2, "How far an action's probability may move on one batch, as a share.")
    trace: float = probability(0.8, "Lambda of the advantage estimates.")
    entropy: float = amount(0.05, "The entropy bonus, on normalised advantages. It falls to a hundredth.")
    penalty: float = amount(1.5, "Weight of the KL penalty. It shortens steps near indifference, and so damps cycles.")
    barrier: float = amount(0.02, "A bonus on log probabilities, so that no action dies out. It falls to a thirtieth.")
    tremble: float = probability(0.05, "Share of random moves in the others' turns. It falls to a thirtieth.")
    balance: float = probability(0.5, "How far rare observations weigh as much as common ones.")
    steady: bool = option(True, "Normalise advantages by their first spread, so that the bonuses don't vanish with it.")
    noise: float | None = noise_setting()


class PPORole(NetworkRole):
    def __init__(self, layout: Layout, settings: PPOSettings) -> None:
        self.actor = settings.new_network(layout.width, len(layout.actions))
        self.critic = settings.new_network(layout.width, 1)
        super().__init__(layout, settings, actor=self.actor, critic=self.critic)
        self.spread = self.buffer("spread", torch.zeros(()), saved=settings.steady)

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        share: float = 0.0 if learning else self.settings.tremble / TREMBLE_DIVISOR**progress
        return (1 - share) * super().act(situations, learning, progress) + share * situations.uniform

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        settings, batch = self.settings, batch.compact()
        observations, masks = tensors(batch.situations)
        scale, uniform = self.value_scale(batch), masks / masks.sum(dim=1, keepdim=True)
        with torch.no_grad():
            values = self.critic(observations)[:, 0]
            before = masked(self.actor(observations), masks).log_softmax(dim=1)
        advantages = batch.advantages(values.double().numpy() * scale, settings.trace) / scale
        visits = self._by_cell(batch, np.ones(len(batch))).sum(dim=1)
        targets = values + self._by_cell(batch, advantages).sum(dim=1) / visits.clamp(min=1e-12)
        if not settings.steady or self.spread == 0:
            self.spread.fill_(advantages.std())
        advantages = (advantages - advantages.mean()) / (float(self.spread) + 1e-8)
        gains, losses = self._by_cell(batch, advantages.clip(min=0)), self._by_cell(batch, advantages.clip(max=0))
        weights = (visits + RARE_VISITS / len(batch)) ** -settings.balance
        weights /= weights @ visits
        entropy, barrier = self._bonuses(progress, scale * (float(self.spread) + 1e-8))
        for _ in range(settings.epochs):
            logs = masked(self.actor(observations), masks).log_softmax(dim=1)
            ratios = (logs - before).exp()
            surrogate = gains * ratios.clamp(max=1 + settings.clip) + losses * ratios.clamp(min=1 - settings.clip)
            bonus = logs * (barrier * uniform + settings.penalty * before.exp() - entropy * logs.exp())
            errors = (self.critic(observations)[:, 0] - targets) ** 2
            self.descend(weights @ (visits * (errors - bonus.sum(dim=1)) - surrogate.sum(dim=1)), progress)

    def _bonuses(self, progress: float, unit: float) -> tuple[float, float]:
        """The weights of entropy and barrier. `unit` is a normalised advantage in payoffs."""
        settings = self.settings
        entropy, barrier = settings.entropy * ENTROPY_FALL**progress, settings.barrier / BARRIER_DIVISOR**progress
        if settings.noise is None:
            return entropy, barrier
        fading = max(1 - NOISE_FADING * progress, 0)
        return settings.noise / unit + fading * entropy, fading * barrier

    @staticmethod
    def _by_cell(batch: Transitions, amounts: Floats) -> Tensor:
        """The batch's mean of `amounts`, split by observation and action."""
        rows, actions = batch.situations.masks.shape
        sums = np.bincount(batch.row * actions + batch.action, amounts, rows * actions)
        return torch.tensor(sums.reshape(rows, actions) / len(batch), dtype=torch.float32)


class PPO(SelfPlay[PPORole]):
    Settings = PPOSettings
    role_learner = PPORole
    defaults = DEFAULTS["ppo"]

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        imitate(self.by_role[role].actor, situations, strategy)
