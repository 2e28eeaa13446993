"""Stable-Baselines3 in self-play: one model a role, and the roles take turns against each other's latest policy."""

from abc import abstractmethod
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from torch import nn

from feedback_games.agents.learners.base import Learner, Settings
from feedback_games.agents.policies.base import Policy, Tabulated
from feedback_games.agents.policies.learned import LearnedPolicy
from feedback_games.agents.policies.networks import (
    Arrays,
    group,
    imitate,
    load_module,
    load_optimiser,
    module_arrays,
    nested,
    optimiser_arrays,
)
from feedback_games.agents.policies.specs import as_policy, tabulate
from feedback_games.agents.seats.gym_env import SeatEnv
from feedback_games.agents.seats.stepped_arena import SteppedArena
from feedback_games.agents.seats.vec_env import SeatVecEnv
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.batch.experience import Arena
from feedback_games.envs.batch.simulator import Simulator
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Situations
from feedback_games.envs.core.parameters import amount, count, probability, with_default

PLAIN_COPIES = 4  # environments side by side where there are no tables


class SB3Settings(Settings):
    iterations: int = with_default(Settings, "iterations", 60)
    batch: int = count(8192, "Decisions of the learning roles in each round.", low=16, high=4_000_000)
    copies: int = count(256, "Games side by side in the vector environment.", high=100_000)
    rate: float = amount(0.003, "Adam's step size. It falls to a tenth.", 1e-9, 1)


class SB3PPOSettings(SB3Settings):
    batch: int = with_default(SB3Settings, "batch", 32_768)
    rate: float = with_default(SB3Settings, "rate", 0.01)
    epochs: int = count(4, "Passes over each batch.")
    entropy: float = amount(0.1, "The entropy bonus. It falls to a thirtieth.")


class SB3DQNSettings(SB3Settings):
    exploration: float = probability(0.8, "Share of random moves at the start. It falls to a tenth of that.")


class SB3Learner(Learner):
    _builds_seats = True

    def __init__(self, arena: Arena, settings: SB3Settings, seed: int) -> None:
        super().__init__(arena, settings, seed)
        self.models: dict[str, Any] = {}
        for role, child in zip(arena.roles, self.seeds(settings.iterations, len(arena.roles)), strict=True):
            env = self._seats(role)
            self.steps = max(settings.batch // len(arena.roles) // env.num_envs, 2)
            self.share = self.steps * env.num_envs
            network = {"net_arch": [settings.width] * 2, "activation_fn": nn.Tanh}
            seeding = int(child.generate_state(1)[0] >> 1)
            self.models[role] = self.make(env, gamma=settings.gamma, policy_kwargs=network, seed=seeding, device="cpu")
            self.models[role].set_logger(Logger(None, []))

    @abstractmethod
    def make(self, env: VecEnv, **shared: Any) -> Any: ...

    @abstractmethod
    def schedule(self, model: Any, progress: float) -> None: ...

    @abstractmethod
    def policy(self, model: Any) -> LearnedPolicy: ...

    def iterate(self, iteration: int) -> int:
        progress = (iteration + 1) / self.settings.iterations
        for model in self.models.values():
            self._face_latest(model.env)
            model.lr_schedule = lambda _: self.settings.rate * 0.1**progress
            self.schedule(model, progress)
            model.learn(self.share, reset_num_timesteps=False, log_interval=None)
        return self.share * len(self.models)

    def policies(self) -> dict[str, LearnedPolicy]:
        return {role: self.policy(model) for role, model in self.models.items()}

    def state(self) -> Arrays:
        weights = {f"{role}/weights": module_arrays(model.policy) for role, model in self.models.items()}
        return nested(
            weights | {f"{role}/optimiser": optimiser_arrays(m.policy.optimizer) for role, m in self.models.items()}
        )

    def restore(self, state: Arrays) -> None:
        for role, model in self.models.items():
            load_module(model.policy, group(state, f"{role}/weights"))
            load_optimiser(model.policy.optimizer, group(state, f"{role}/optimiser"))

    def _seats(self, role: str) -> VecEnv:
        arena = self.arena
        if isinstance(arena, Simulator):
            return SeatVecEnv(arena.tables, role, num_envs=self.settings.copies)
        if not isinstance(arena, SteppedArena):
            raise InputError("Stable-Baselines3 can't train a whole market. Choose mmd, ppo or nfsp.")
        return DummyVecEnv([partial(SeatEnv, deepcopy(arena.runner.env), role) for _ in range(PLAIN_COPIES)])

    def _face_latest(self, env: Any) -> None:
        frozen: dict[str, Any] = getattr(self.arena, "frozen")  # noqa: B009
        latest: dict[str, Policy] = {role: as_policy(policy, role) for role, policy in self.policies().items()}
        if isinstance(env, SeatVecEnv):
            strategies = tabulate(latest, env.tables.situations) | frozen
            env.set_opponents({role: Tabulated(strategy) for role, strategy in strategies.items()})
        else:
            env.env_method("set_opponents", latest | frozen)


class SB3PPO(SB3Learner):
    Settings = SB3PPOSettings
    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        "loop": {"batch": 4096, "rate": 0.003},
        "start": {"entropy": 0.001, "rate": 0.001},
    }

    def make(self, env: VecEnv, **shared: Any) -> MaskablePPO:
        minibatch = self.share // 4 if self.share % 4 == 0 and self.share >= 8 else self.share
        return MaskablePPO(
            "MlpPolicy", env, n_steps=self.steps, batch_size=minibatch, n_epochs=self.settings.epochs, **shared
        )

    def schedule(self, model: MaskablePPO, progress: float) -> None:
        model.ent_coef = self.settings.entropy / 30**progress

    def policy(self, model: MaskablePPO) -> LearnedPolicy:
        return LearnedPolicy(self.arena.layout, module_arrays(_actor(model)))

    def start_from(self, role: str, situations: Situations, strategy: Floats) -> None:
        imitate(_actor(self.models[role]), situations, strategy)


def _actor(model: MaskablePPO) -> nn.Module:
    return nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)


class SB3DQN(SB3Learner):
    """DQN has no masks, so its illegal actions become the first legal one, in training and in scoring."""

    Settings = SB3DQNSettings

    def make(self, env: VecEnv, **shared: Any) -> DQN:
        return DQN(
            "MlpPolicy",
            env,
            buffer_size=8 * self.share,
            learning_starts=0,
            batch_size=512,
            train_freq=max(256 // env.num_envs, 1),
            target_update_interval=max(self.share // 4, env.num_envs),
            **shared,
        )

    def schedule(self, model: Any, progress: float) -> None:
        model.exploration_rate = share = self.settings.exploration * 0.1**progress
        model.exploration_schedule = lambda _: share

    def policy(self, model: DQN) -> LearnedPolicy:
        return LearnedPolicy(self.arena.layout, module_arrays(model.q_net.q_net), head="greedy")
