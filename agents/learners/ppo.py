"""Proximal policy optimisation (Schulman et al., 2017), with a falling entropy bonus.

The networks run once for each distinct observation. Summing the positive and the negative advantages
of each observation and action apart gives exactly the clipped objective of the whole batch.
"""

import numpy as np
import torch
from torch import Tensor

from feedback_games.agents.learners.self_play import (
    NETWORK_DEFAULTS,
    NetworkRole,
    NetworkSettings,
    SelfPlay,
    tensors,
)
from feedback_games.agents.policies.networks import descend, imitate, masked, new_network
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, probability


class PPOSettings(NetworkSettings):
    clip: float = probability(0.2, "How far an action's probability may move on one batch, as a share.")
    trace: float = probability(0.8, "Lambda of the advantage estimates.")
    entropy: float = amount(0.3, "The entropy bonus, on normalised advantages. It falls to a hundredth.")


class PPORole(NetworkRole):
    def __init__(self, layout: Layout, settings: PPOSettings) -> None:
        self.actor = new_network(layout.width, settings.width, len(layout.actions))
        self.critic = new_network(layout.width, settings.width, 1)
        super().__init__(layout, settings, self.actor, {"actor": self.actor, "critic": self.critic})

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        settings, batch = self.settings, batch.compact()
        observations, masks = tensors(batch.situations)
        scale = self.value_scale(batch)
        with torch.no_grad():
            values = self.critic(observations)[:, 0]
            before = masked(self.actor(observations), masks).log_softmax(dim=1)
        advantages = batch.advantages(values.double().numpy() * scale, settings.trace) / scale
        visits = self._by_cell(batch, np.ones(len(batch))).sum(dim=1)
        targets = values + self._by_cell(batch, advantages).sum(dim=1) / visits.clamp(min=1e-12)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        gains, losses = self._by_cell(batch, advantages.clip(min=0)), self._by_cell(batch, advantages.clip(max=0))
        self.slow_down(progress)
        for _ in range(settings.epochs):
            logs = masked(self.actor(observations), masks).log_softmax(dim=1)
            ratios = (logs - before).exp()
            surrogate = (
                gains * ratios.clamp(max=1 + settings.clip) + losses * ratios.clamp(min=1 - settings.clip)
            ).sum()
            entropy = -(visits * (logs.exp() * logs).sum(dim=1)).sum()
            value_loss = (visits * (self.critic(observations)[:, 0] - targets) ** 2).sum()
            descend(self.optimiser, value_loss - surrogate - settings.entropy * 0.01**progress * entropy)

    @staticmethod
    def _by_cell(batch: Transitions, amounts: Floats) -> Tensor:
        """The batch's mean of `amounts`, split by observation and action."""
        rows, actions = batch.situations.masks.shape
        sums = np.bincount(batch.row * actions + batch.action, amounts, rows * actions)
        return torch.tensor(sums.reshape(rows, actions) / len(batch), dtype=torch.float32)


class PPO(SelfPlay[PPORole]):
    Settings = PPOSettings
    role_learner = PPORole
    defaults = NETWORK_DEFAULTS | {"start": {"entropy": 0.003, "rate": 0.001}}

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        imitate(self.by_role[role].actor, situations, strategy)
