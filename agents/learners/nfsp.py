"""Neural fictitious self-play (Heinrich and Silver, 2016).

In fictitious play, each role best responds to the average of the others' past play. A Q-network learns that response
by Q-learning, and a second network learns the average by cross-entropy on a reservoir of past responses:

    Q(o, a) is fitted to the mean of reward + discount * max over legal b of Q(next o, b)
    average after t updates = (1 - w) * average before + w * greedy response, with w = 2 / (t + 1)

So later responses weigh more, in proportion to their iteration, and the first wild ones fade. The roles take turns
to respond. The others meanwhile mix their latest responses into their averages, because a Q-network lags, and
without that anticipation the averages stall.
"""

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learners.registry import DEFAULTS
from feedback_games.agents.learners.self_play import NetworkRole, NetworkSettings, SelfPlay
from feedback_games.agents.policies.networks import masked, tensors
from feedback_games.envs.batch.compiled import Floats, Ints
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import count, probability, with_default

AVERAGE_BATCH = 256  # past responses in each gradient step of the average network, chosen by trial
EXPLORATION_FALL = 0.2  # the share of exploration that is left at the end, so that every action is still sampled


class NFSPSettings(NetworkSettings):
    iterations: int = with_default(NetworkSettings, "iterations", 600)
    batch: int = with_default(NetworkSettings, "batch", 100_000)
    epochs: int = with_default(NetworkSettings, "epochs", 8)
    rate: float = with_default(NetworkSettings, "rate", 0.005)
    exploration: float = probability(0.3, "Share of random moves in the response. It falls to a fifth of that.")
    anticipation: float = probability(0.2, "Share of its latest response in what a role plays against the others.")
    reservoir: int = count(100_000, "Past responses kept for the average.", high=10**7)


def greedy(values: Tensor, masks: Tensor) -> Tensor:
    """The best legal action, even where every legal value is below the illegal ones."""
    return values.masked_fill(~masks, -torch.inf).argmax(dim=1)


def _greedy_play(values: Tensor, masks: Tensor) -> Tensor:
    return nn.functional.one_hot(greedy(values, masks), masks.shape[1])


class NFSPRole(NetworkRole):
    def __init__(self, layout: Layout, settings: NFSPSettings) -> None:
        actions = len(layout.actions)
        self.values = settings.new_network(layout.width, actions)
        self.actor = settings.new_network(layout.width, actions)  # the average of past responses
        super().__init__(layout, settings, q=self.values, average=self.actor)
        self.seen = self.buffer("seen", torch.zeros(settings.reservoir, layout.width))
        self.allowed = self.buffer("allowed", torch.ones(settings.reservoir, actions, dtype=torch.bool))
        self.chosen = self.buffer("chosen", torch.zeros(settings.reservoir, dtype=torch.long))
        self.updates = self.buffer("updates", torch.zeros(()))

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        response = self.answers(self.values, situations, _greedy_play)
        if not learning:
            average = super().act(situations, learning, progress)
            return np.asarray(average + self.settings.anticipation * (response - average))
        share: float = self.settings.exploration * EXPLORATION_FALL**progress
        return (1 - share) * response + share * situations.uniform

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> None:
        batch = batch.compact()
        observations, masks = tensors(batch.situations)
        scale = self.value_scale(batch)
        with torch.no_grad():
            values = self.values(observations)
            best = greedy(values, masks)
        counts, sums = batch.totals(values.gather(1, best[:, None])[:, 0].double().numpy() * scale)
        targets = torch.tensor(sums / np.maximum(counts, 1) / scale, dtype=torch.float32)
        weights = torch.tensor(np.sqrt(counts) / np.sqrt(counts).sum(), dtype=torch.float32)  # rare actions count too
        self._remember(observations, masks, best, batch.row, rng)
        for _ in range(self.settings.epochs):
            past = torch.from_numpy(rng.integers(len(self.chosen), size=AVERAGE_BATCH))
            logits = masked(self.actor(self.seen[past]), self.allowed[past])
            imitation = nn.functional.cross_entropy(logits, self.chosen[past])
            self.descend((weights * (self.values(observations) - targets) ** 2).sum() + imitation, progress)

    def _remember(self, observations: Tensor, masks: Tensor, best: Tensor, met: Ints, rng: np.random.Generator) -> None:
        self.updates += 1
        replaced = max(1, round(len(self.chosen) * 2 / (float(self.updates) + 1)))
        slots = torch.from_numpy(rng.choice(len(self.chosen), replaced, replace=False))
        rows = torch.from_numpy(rng.choice(met, replaced)).long()
        self.seen[slots], self.allowed[slots], self.chosen[slots] = observations[rows], masks[rows], best[rows]


class NFSP(SelfPlay[NFSPRole]):
    Settings = NFSPSettings
    role_learner = NFSPRole
    defaults = DEFAULTS["nfsp"]
