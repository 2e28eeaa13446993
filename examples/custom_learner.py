"""A learner of your own: REINFORCE with a baseline. It gets the simulator, the check, resuming and TensorBoard.

feedback-games train ebay_blind --learner examples/custom_learner.py:Reinforce --setting rate=0.02
"""

import torch
from torch import nn

from feedback_games.agents import Learner
from feedback_games.envs import amount, count
from feedback_games.train import train


class Reinforce(Learner):
    class Settings(Learner.Settings):
        iterations: int = count(300, "Rounds of playing and learning.", high=10**6)
        batch: int = count(20_000, "Decisions in each round.", high=10**6)
        rate: float = amount(0.01, "Adam's step size.")
        entropy: float = amount(0.1, "The entropy bonus, which falls to a hundredth.")

    def __init__(self, arena, settings, seed):
        super().__init__(arena, settings, seed)

        def network(outputs):
            return nn.Sequential(nn.Linear(arena.layout.width, 64), nn.Tanh(), nn.Linear(64, outputs))

        self.actors = nn.ModuleDict({role: network(len(arena.layout.actions)) for role in arena.roles})
        self.baselines = nn.ModuleDict({role: network(1) for role in arena.roles})
        self.optimiser = torch.optim.Adam([*self.actors.parameters(), *self.baselines.parameters()], settings.rate)

    def policies(self):
        return dict(self.actors)

    def iterate(self, iteration):
        bonus = self.settings.entropy * 0.01 ** (iteration / self.settings.iterations)
        self.optimiser.zero_grad()
        for role, batch in self.play(iteration).items():
            # The networks run once for each distinct situation, and `batch.row` says which each decision met.
            seen, legal = torch.tensor(batch.situations.observations), torch.tensor(batch.situations.masks)
            logs = self.actors[role](seen).masked_fill(~legal, -1e9).log_softmax(dim=1)
            values, row = self.baselines[role](seen)[:, 0], torch.tensor(batch.row)
            advantages = torch.tensor(batch.advantages(values.detach().numpy(), trace=1))
            entropy = -(logs.exp() * logs).sum(dim=1)
            gains = advantages * (logs[row, torch.tensor(batch.action)] + values[row]) + bonus * entropy[row]
            (-gains.mean()).backward()
            self.log(f"{role}/value_loss", advantages.square().mean())
        self.optimiser.step()


if __name__ == "__main__":
    print(train("ebay_blind", learner=Reinforce, resume=True))
