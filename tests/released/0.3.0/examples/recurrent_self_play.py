"""Your own loop over BatchEnv: one recurrent network plays both seats of many games, and is then scored."""

import torch
from torch import nn

from feedback_games.envs import BatchEnv, make_env
from feedback_games.train import evaluate

GAMES, STEPS = 512, 16


class Recurrent(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.cell, self.head = nn.GRUCell(inputs, 32), nn.Linear(32, outputs)

    def forward(self, observations, state=None):
        state = self.cell(observations, state)
        return self.head(state), state


def loss_of_first_games(games, network):
    """REINFORCE on each copy's first game, which fits within STEPS. Each agent has a memory of its own."""
    turn, lines = games.reset(), torch.arange(GAMES)
    memory, going = torch.zeros(GAMES, 2, 32), torch.ones(GAMES)
    logs, returns = torch.zeros(GAMES, 2), torch.zeros(GAMES, 2)
    for _ in range(STEPS):
        mover = lines, torch.tensor(turn.agent)
        logits, state = network(torch.tensor(turn.observation), memory[mover])
        chances = torch.distributions.Categorical(logits=logits.masked_fill(~torch.tensor(turn.action_mask), -1e9))
        actions = chances.sample()
        memory = memory.index_put(mover, state)
        logs = logs.index_put(mover, going * chances.log_prob(actions), accumulate=True)
        turn = games.step(actions)
        returns += going[:, None] * torch.tensor(turn.rewards)
        going = going * torch.tensor(~turn.done)
        if not going.any():
            break
    return -((returns - returns.mean(dim=0)) * logs).mean()


if __name__ == "__main__":
    torch.manual_seed(0)
    games = BatchEnv(make_env("ebay_blind"), GAMES)
    network = Recurrent(games.reset(seed=0).observation.shape[1], len(games.actions))
    optimiser = torch.optim.Adam(network.parameters(), 0.02)
    for _ in range(150):
        optimiser.zero_grad()
        loss_of_first_games(games, network).backward()
        optimiser.step()
    result = evaluate("ebay_blind", policies={"buyer": network, "seller": network}, episodes=1000, deviations=False)
    print(f"Buyers tell the truth in {result.behaviour['truthful_ratings']:.0%} of their ratings.")
