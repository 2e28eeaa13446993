"""Proximal policy optimisation (Schulman et al., 2017), with a falling entropy bonus.

The networks run once for each distinct observation. Summing the positive and the negative advantages
of each observation and action apart gives exactly the clipped objective of the whole batch.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learner import SelfPlay, Settings, Trainable, descend
from feedback_games.agents.networks import LearnedPolicy, masked, module_arrays, new_network
from feedback_games.envs.compiled import Floats
from feedback_games.envs.experience import Transitions
from feedback_games.envs.fields import Layout, Situations
from feedback_games.envs.parameters import amount, count, probability, with_default


class PPOSettings(Settings):
    iterations: int = with_default(Settings, "iterations", 400)
    batch: int = with_default(Settings, "batch", 40_000)
    rate: float = amount(0.003, "Adam's step size. It falls to a tenth.", 1e-9, 1)
    epochs: int = count(4, "Gradient steps on each batch.")
    clip: float = probability(0.2, "How far an action's probability may move on one batch, as a share.")
    trace: float = probability(0.8, "Lambda of the advantage estimates.")
    entropy: float = amount(0.3, "The entropy bonus, on normalised advantages. It falls to a hundredth.")


class PPOStudent(Trainable):
    def __init__(self, layout: Layout, settings: PPOSettings) -> None:
        self.layout, self.settings = layout, settings
        self.actor = new_network(layout.width, settings.width, len(layout.actions))
        self.critic = new_network(layout.width, settings.width, 1)
        self.parts = nn.ModuleDict({"actor": self.actor, "critic": self.critic})
        self.parts.register_buffer("scale", torch.zeros(()))
        self.optimiser = torch.optim.Adam(self.parts.parameters(), settings.rate, fused=True)

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        with torch.no_grad():
            logits = masked(self.actor(torch.from_numpy(situations.observations)), torch.from_numpy(situations.masks))
        return logits.double().softmax(dim=1).numpy()

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        settings, batch = self.settings, batch.compact()
        observations, masks = torch.from_numpy(batch.situations.observations), torch.from_numpy(batch.situations.masks)
        scale = self.value_scale(batch)
        with torch.no_grad():
            values = self.critic(observations)[:, 0]
            before = masked(self.actor(observations), masks).log_softmax(dim=1)
        advantages = batch.advantages(values.double().numpy() * scale, settings.trace) / scale
        visits = self._by_cell(batch, np.ones(len(batch))).sum(dim=1)
        targets = values + self._by_cell(batch, advantages).sum(dim=1) / visits.clamp(min=1e-12)
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        gains, losses = self._by_cell(batch, advantages.clip(min=0)), self._by_cell(batch, advantages.clip(max=0))
        self.optimiser.param_groups[0]["lr"] = settings.rate * 0.1**progress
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

    def policy(self) -> LearnedPolicy:
        return LearnedPolicy(self.layout, module_arrays(self.actor))


class PPO(SelfPlay[PPOStudent]):
    Settings = PPOSettings
    student = PPOStudent
    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        "loop": {"iterations": 300, "batch": 2048},
        "market": {"batch": 100_000},
    }
