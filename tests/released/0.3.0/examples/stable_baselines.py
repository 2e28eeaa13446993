"""Train a MaskablePPO buyer against a seller who answers in kind, and check it exactly."""

from sb3_contrib import MaskablePPO

from feedback_games.agents import SeatVecEnv
from feedback_games.envs import make_env
from feedback_games.train import evaluate

seats = SeatVecEnv(make_env("ebay_classic"), "buyer", opponents={"seller": "imitator"}, num_envs=256)
model = MaskablePPO("MlpPolicy", seats, gamma=1, n_steps=16, batch_size=1024, learning_rate=0.003, seed=0)
model.learn(60_000)
result = evaluate("ebay_classic", policies={"buyer": model, "seller": "imitator"})
print(f"payoff {result.payoffs['buyer_0']:.3f}; a best response would gain {result.gains['buyer_0']:.3f} more")
