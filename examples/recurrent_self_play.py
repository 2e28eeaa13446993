"""Your own loop over TensorEnv: one recurrent network plays both seats of many games, and is then scored."""

import torch
from torch import nn

from feedback_games.agents import TensorEnv
from feedback_games.envs import make_env
from feedback_games.train import evaluate

GAMES, STEPS, WIDTH, UPDATES = 1024, 6, 32, 300
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


class Recurrent(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.cell, self.head = nn.GRUCell(inputs, WIDTH), nn.Linear(WIDTH, outputs)

    def forward(self, observations, state=None):
        state = self.cell(observations, state)
        return self.head(state), state


def loss_of_first_games(games, network, bonus):
    """REINFORCE on each copy's first game, which fits within STEPS. Each agent has a memory of its own."""
    turn, lines = games.reset(), torch.arange(GAMES, device=DEVICE)
    memory, going = torch.zeros(GAMES, 2, WIDTH, device=DEVICE), torch.ones(GAMES, device=DEVICE)
    logs = returns = torch.zeros_like(turn.rewards)
    for _ in range(STEPS):
        mover = lines, turn.agent
        logits, state = network(turn.observation, memory[mover])
        log_chances = logits.masked_fill(~turn.action_mask, -1e9).log_softmax(dim=1)
        actions = games.sample(log_chances.exp())
        memory = memory.index_put(mover, state)
        logs = logs.index_put(mover, going * log_chances[lines, actions], accumulate=True)
        turn = games.step(actions)
        returns, going = returns + going[:, None] * turn.rewards, going * ~turn.done
    returns = returns - bonus * logs.detach()  # a bonus for entropy, or complaints die out before they are tried
    return -((returns - returns.mean(dim=0)) * logs).mean()


if __name__ == "__main__":
    torch.manual_seed(0)
    games = TensorEnv(make_env("ebay_blind"), GAMES, DEVICE)
    network = Recurrent(games.reset(seed=0).observation.shape[1], len(games.actions)).to(DEVICE)
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    for update in range(UPDATES):
        optimiser.zero_grad()
        loss_of_first_games(games, network, bonus=0.1 * (1 - update / UPDATES)).backward()
        optimiser.step()
    result = evaluate("ebay_blind", policies=dict.fromkeys(("buyer", "seller"), network.cpu()), episodes=2000)
    print(result)  # a policy with memory is scored by simulation, with intervals
