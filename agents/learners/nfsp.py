"""Neural fictitious self-play (Heinrich and Silver, 2016).

In fictitious play, each role best responds to the average of the others' past play. A Q-network learns that response
by Q-learning, and a second network learns the average by cross-entropy on a reservoir of past responses:

    Q(o, a) is fitted to the mean of reward + discount * max over legal b of Q(next o, b)
    average after t updates = (1 - w) * average before + w * greedy response, with w = 2 / (t + 1)

So later responses weigh more, in proportion to their iteration, and the first wild ones fade. The roles take turns
to respond. The others meanwhile mix their latest responses into their averages, because a Q-network lags, and
without that anticipation the averages stall.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from feedback_games.agents.learners.base import OwnNetworkSettings
from feedback_games.agents.learners.registry import DEFAULTS
from feedback_games.agents.learners.self_play import RoleLearner, SelfPlay
from feedback_games.agents.policies.networks import descend, masked, tensors
from feedback_games.agents.policies.stored import LearnedPolicy
from feedback_games.envs.batch.compiled import Floats, Ints
from feedback_games.envs.batch.experience import Transitions
from feedback_games.envs.core.fields import Layout, Situations
from feedback_games.envs.core.parameters import amount, count, probability, with_default

CHUNK = 8192  # situations that a network gets at once, so that a large game's stay in the processor's cache
MIN_ENDING = 1e-3  # caps the horizon at 1000 decisions, for a batch in which hardly any game ends
AVERAGE_BATCH = 256  # past responses in each gradient step of the average network, chosen by trial
EXPLORATION_FALL = 0.2  # the share of exploration that is left at the end, so that every action is still sampled


class NFSPSettings(OwnNetworkSettings):
    iterations: int = with_default(OwnNetworkSettings, "iterations", 600)
    batch: int = with_default(OwnNetworkSettings, "batch", 100_000)
    rate: float = amount(0.005, "Adam's step size at first.", 1e-9, 1)
    rate_fall: float = amount(0.1, "The share of it that is left at the end.", 1e-9, 1)
    epochs: int = count(8, "Gradient steps on each batch.")
    exploration: float = probability(0.3, "Share of random moves in the response. It falls to a fifth of that.")
    anticipation: float = probability(0.2, "Share of its latest response in what a role plays against the others.")
    reservoir: int = count(100_000, "Past responses kept for the average.", high=10**7)


def greedy(values: Tensor, masks: Tensor) -> Tensor:
    """The best legal action, even where every legal value is below the illegal ones."""
    return values.masked_fill(~masks, -torch.inf).argmax(dim=1)


def _greedy_play(values: Tensor, masks: Tensor) -> Tensor:
    return nn.functional.one_hot(greedy(values, masks), masks.shape[1])


def _mixed_play(logits: Tensor, masks: Tensor) -> Tensor:
    return masked(logits, masks).double().softmax(dim=1)


class NFSPRole(RoleLearner):
    def __init__(self, layout: Layout, settings: NFSPSettings) -> None:
        actions = len(layout.actions)
        self.values = settings.new_network(layout.width, actions)
        self.actor = settings.new_network(layout.width, actions)  # the average of past responses
        super().__init__(layout, settings, settings.rate, q=self.values, average=self.actor)
        self._answers: dict[nn.Module, tuple[Situations, Floats]] = {}
        self.scale = self.buffer("scale", torch.zeros(()))
        self.seen = self.buffer("seen", torch.zeros(settings.reservoir, layout.width))
        self.allowed = self.buffer("allowed", torch.ones(settings.reservoir, actions, dtype=torch.bool))
        self.chosen = self.buffer("chosen", torch.zeros(settings.reservoir, dtype=torch.long))
        self.updates = self.buffer("updates", torch.zeros(()))

    def act(self, situations: Situations, learning: bool, progress: float) -> Floats:
        response = self._read(self.values, situations, _greedy_play)
        if not learning:
            average = self._read(self.actor, situations, _mixed_play)
            return np.asarray(average + self.settings.anticipation * (response - average))
        share: float = self.settings.exploration * EXPLORATION_FALL**progress
        return (1 - share) * response + share * situations.uniform

    def learn(self, batch: Transitions, progress: float, rng: np.random.Generator) -> dict[str, Tensor]:
        batch = batch.compact()
        observations, masks = tensors(batch.situations)
        scale = self._value_scale(batch)
        with torch.no_grad():
            values = self.values(observations)
            best = greedy(values, masks)
        counts, sums = batch.totals(values.gather(1, best[:, None])[:, 0].double().numpy() * scale)
        targets = torch.tensor(sums / np.maximum(counts, 1) / scale, dtype=torch.float32)
        weights = torch.tensor(np.sqrt(counts) / np.sqrt(counts).sum(), dtype=torch.float32)  # rare actions count too
        self._remember(observations, masks, best, batch.row, rng)
        self._answers.clear()
        self.optimiser.param_groups[0]["lr"] = self.settings.rate * self.settings.rate_fall**progress
        for _ in range(self.settings.epochs):
            past = torch.from_numpy(rng.integers(len(self.chosen), size=AVERAGE_BATCH))
            logits = masked(self.actor(self.seen[past]), self.allowed[past])
            imitation = nn.functional.cross_entropy(logits, self.chosen[past])
            value_loss = (weights * (self.values(observations) - targets) ** 2).sum()
            descend(self.optimiser, value_loss + imitation)
        return {"value_loss": value_loss, "policy_loss": imitation}

    def policy(self) -> LearnedPolicy:
        return LearnedPolicy(self.layout, self.actor)

    @torch.no_grad()
    def _read(self, network: nn.Module, situations: Situations, read: Callable[[Tensor, Tensor], Tensor]) -> Floats:
        """What `read` makes of a network's outputs and the masks. It is kept until the next gradient step."""
        if network not in self._answers or self._answers[network][0] is not situations:
            (seen, masks), found = tensors(situations), np.empty(situations.masks.shape)
            for rows in (slice(start, start + CHUNK) for start in range(0, len(situations), CHUNK)):
                found[rows] = read(network(seen[rows]), masks[rows]).numpy()
            self._answers[network] = (situations, found)
        return self._answers[network][1]

    def _value_scale(self, batch: Transitions) -> float:
        """A unit for values, fixed by the first batch with a reward: a typical reward times the horizon."""
        if self.scale == 0:
            horizon = 1 / max(1 - float(batch.discount.mean()), MIN_ENDING)
            self.scale += abs(batch.reward.mean()) * horizon + batch.reward.std()
        return float(self.scale) or 1.0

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
