"""TensorEnv beside Pgx, and our ppo beside a compiled one, on Leduc poker and on the same device in one run.

The peers are no dependencies. Install them first: pip install pgx optax, and for a GPU, pip install "jax[cuda12]"
"""

import argparse
import os
import runpy
import time
from pathlib import Path
from statistics import median

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--device", default="cpu", choices=("cpu", "cuda"))
parser.add_argument("--games", type=int, nargs="*", default=[1024, 16_384])
parser.add_argument("--seeds", type=int, nargs="*", default=[1, 16])
parser.add_argument("--iterations", type=int, default=244, help="of 8,192 decisions each")
arguments = parser.parse_args()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # JAX would use every core
os.environ |= {"JAX_PLATFORMS": arguments.device, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}

import jax  # noqa: E402
import jax_ppo  # noqa: E402
import torch  # noqa: E402

from feedback_games.agents import TensorEnv  # noqa: E402
from feedback_games.train.reporting.tables import table  # noqa: E402
from feedback_games.train.runs.session import Session  # noqa: E402
from feedback_games.train.scoring.selection import open_game  # noqa: E402

ROUNDS, STEPS = 5, 100
torch.set_num_threads(1)
game = open_game(runpy.run_path(str(Path(__file__).parents[1] / "tests/equilibria/leduc.py"))["Leduc"](), {})


def timed(work):
    started, made = time.perf_counter(), jax.block_until_ready(work())
    if arguments.device == "cuda":
        torch.cuda.synchronize()
    return time.perf_counter() - started, made


def our_play(games, wrap):
    env = TensorEnv(game.tables, games, arguments.device)
    env.reset(seed=0)
    step = wrap(lambda: env.step(env.sample()))
    return lambda: [step() and None for _ in range(STEPS)]


def their_play(games):
    """Its whole loop is compiled, and like ours it makes each step's observations."""

    def step(states, key):
        return jax_ppo.play(states, key, jax.numpy.log(states.legal_action_mask))[0], states.observation.sum()

    play = jax.jit(lambda states: jax.lax.scan(step, states, jax.random.split(jax.random.key(1), STEPS)))
    first = jax_ppo.first_states(jax.random.key(0), games)
    return lambda: play(first)


def playing(games):
    """Medians over alternating rounds, after two that compile."""
    contenders = [their_play(games), our_play(games, lambda step: step), our_play(games, torch.compile)]
    rounds = [[timed(work)[0] for work in contenders] for _ in range(2 + ROUNDS)][2:]
    theirs, *ours = (games * STEPS / median(seconds) / 1e6 for seconds in zip(*rounds, strict=True))
    return [f"{games:,}", f"{theirs:.1f}", *(f"{rate:.1f} ({rate / theirs:.1f} times)" for rate in ours)]


def training(seeds):
    """Both have the same batches, epochs and widths. The peer's compiling is off the clock."""
    session = Session(game, "ppo", {"iterations": arguments.iterations}, range(seeds), device=arguments.device)
    own, keys = session.settings, jax.random.split(jax.random.key(0), seeds)
    train = jax_ppo.trainer(own.iterations, own.batch // own.steps, own.steps, own.epochs, own.width)
    compiled = train.lower(keys).compile()
    (theirs, actors), ours = timed(lambda: compiled(keys)), timed(lambda: session.train() and None)[0]
    peers = [game.resolve(dict.fromkeys(game.roles, jax_ppo.as_policy(actors, run))) for run in range(seeds)]
    left = [median(game.score(p).nash_conv for p in side) for side in ([s.policies() for s in session.each()], peers)]
    return [str(seeds), f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}", *(f"{x:.2f}" for x in left)]


titles = ["games", "Pgx", "`TensorEnv`", "with `torch.compile`"]
print("Millions of decisions a second", table(map(playing, arguments.games), titles, "pipe", 0), sep="\n\n")
Session(game, "ppo", {"iterations": 2}, device=arguments.device).train()  # loads PyTorch's optimisers
titles = ["seeds", "our seconds", "the peer's", "times ours", "our NashConv", "the peer's"]
print("\nTraining", table(map(training, arguments.seeds), titles, "pipe", 0), sep="\n\n")
