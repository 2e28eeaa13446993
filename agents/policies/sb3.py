"""A Stable-Baselines3 model as a policy, which sees observations as it did in training."""

import inspect
from copy import copy, deepcopy
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.save_util import load_from_zip_file

from feedback_games.agents.policies.base import Policy, first_legal
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Category, Layout, Situations
from feedback_games.envs.core.user_files import explain

REPLAYED = (vec_env.VecNormalize, vec_env.VecFrameStack)
TRANSPARENT = (
    *(vec_env.VecMonitor, vec_env.VecCheckNan, Monitor, ActionMasker),
    *(gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker, gymnasium.wrappers.TimeLimit),
    *(gymnasium.wrappers.RecordEpisodeStatistics, gymnasium.wrappers.NormalizeReward),
)
TRIAL_EPISODES = 50  # of random play, to test whether two environments play alike; a sample, and no proof
TRIAL_STEPS = 10  # the most in each, which keeps the test quick
OWN_WAY = "Give a torch module that does the same and returns logits."
WITH_WRAPPERS = (
    "Load it together with its wrappers, as in `load(path, env=VecNormalize.load(statistics, seats))`. "
    "If it had none, give the file that was saved right after training."
)


class SB3Policy(Policy):
    """A model's action probabilities. One trained without masks has its illegal actions mapped as in training."""

    def __init__(self, model: Any, name: str) -> None:
        if not hasattr(model, "policy"):
            raise InputError(f"Policy {name} is a network alone, which doesn't show its wrappers. Give the model.")
        self.network, self.name = model.policy, name
        if hasattr(self.network, "lstm_actor"):
            raise InputError(f"Policy {name} is recurrent. Keep its state in an object with __call__ and reset.")
        self._wrappers = _observation_wrappers(model.env, name)
        self._unchecked = model if model.num_timesteps else None  # until the game's layout is known
        self.remembers = any(isinstance(wrapper, vec_env.VecFrameStack) for wrapper in self._wrappers)
        self._stacks: dict[int, Any] = {}

    def probabilities(self, situations: Situations) -> Floats:
        if self._unchecked is not None and (doubt := _doubt(self._unchecked, situations.layout)):
            raise InputError(f"Policy {self.name} {doubt}. {WITH_WRAPPERS}")
        self._unchecked = None
        with self.blamed(situations, 0), torch.no_grad():
            chances = self._unmapped(situations)
        if chances.shape != situations.masks.shape:
            raise self.complaint(situations, 0, f"has {chances.shape[1]} actions, not {situations.masks.shape[1]}")
        rows, mapped = np.arange(len(chances)), np.zeros(chances.shape)
        for action in range(chances.shape[1]):
            mapped[rows, first_legal(np.full(len(rows), action), situations.masks)] += chances[:, action]
        return self.checked(situations, mapped)

    def mark(self, situations: Situations) -> object:
        return self.probabilities(situations).tobytes()

    def for_agent(self) -> Policy:
        return copy(self)

    def reset(self) -> None:
        self._stacks = {}

    def _as_in_training(self, inputs: Any) -> Any:
        for index, wrapper in enumerate(self._wrappers):
            if isinstance(wrapper, vec_env.VecNormalize):
                inputs = wrapper.normalize_obs(inputs)
                continue
            width = inputs.shape[1]
            earlier = self._stacks.get(index, np.zeros((1, *wrapper.observation_space.shape), np.float32))
            inputs = self._stacks[index] = np.hstack([earlier[:, width:], inputs])
        return inputs

    def _unmapped(self, situations: Situations) -> Floats:
        network = self.network
        network.set_training_mode(False)
        inputs: Any = situations.observations
        if hasattr(network.observation_space, "spaces"):  # trained on the AEC environment's Dict
            inputs = {"observation": inputs, "action_mask": situations.masks.astype(np.int8)}
        inputs = self._as_in_training(inputs)
        if not hasattr(network, "get_distribution"):  # a Q-learner is greedy
            return np.asarray(np.eye(network.action_space.n)[network.predict(inputs, deterministic=True)[0]])
        takes_masks = "action_masks" in inspect.signature(network.get_distribution).parameters
        masks = {"action_masks": situations.masks} if takes_masks else {}
        distribution = network.get_distribution(network.obs_to_tensor(inputs)[0], **masks).distribution
        return np.asarray(distribution.probs.double().cpu().numpy())


def _observation_wrappers(outermost: Any, name: str) -> list[Any]:
    """The wrappers that we apply again, innermost first. Any other must leave observations and actions alone."""
    wrappers = []
    for env in _layers(outermost):
        if type(env) in REPLAYED:
            wrappers.append(env)
        elif isinstance(env, vec_env.VecEnvWrapper | gymnasium.Wrapper) and not _transparent(env):
            raise InputError(
                f"Policy {name} was trained under {type(env).__name__}, which may change its observations or actions. "
                f"Of such wrappers we apply only VecNormalize and VecFrameStack. {OWN_WAY}"
            )
        elif getattr(vars(env).get("runner"), "disguised", False):
            raise InputError(f"Policy {name} was trained on observations that a PettingZoo wrapper changed. {OWN_WAY}")
    return wrappers[::-1]


def _layers(env: Any) -> list[Any]:
    """An environment and all that it wraps, outermost first."""
    inside: Any = env.env if isinstance(env, gymnasium.Wrapper) else None
    if isinstance(env, vec_env.VecEnvWrapper):
        inside = env.venv
    elif isinstance(env, vec_env.DummyVecEnv):
        inside = env.envs[0]
    elif isinstance(env, vec_env.SubprocVecEnv) and not env.closed:  # a closed one shows only its last observations
        inside = env.get_attr("step", 0)[0].__self__  # a method comes back with a copy of its whole environment
    return [] if env is None else [env, *_layers(inside)]


def _transparent(wrapper: Any) -> bool:
    """Whether a wrapper passes observations and actions through, by its kind or by a trial on copies."""
    if type(wrapper) in TRANSPARENT or isinstance(wrapper, gymnasium.RewardWrapper):
        return True
    try:
        # Two copies, without the files of any Monitor: a trial is no part of the user's log.
        writers = [id(vars(layer).get("results_writer")) for layer in _layers(wrapper)]
        return _play_alike(*(_vectorised(deepcopy(e, dict.fromkeys(writers))) for e in _layers(wrapper)[:2]))
    except Exception:
        return False


def _vectorised(env: Any) -> Any:
    return env if isinstance(env, vec_env.VecEnv) else vec_env.DummyVecEnv([lambda: env])


def _play_alike(*pair: Any) -> bool:
    rng, seats = np.random.default_rng(0), [_layers(env)[-1] for env in pair]
    for episode in range(TRIAL_EPISODES):  # each from a seed, since a wrapper may end episodes early
        for env in pair:
            env.seed(episode)
        if not np.array_equal(*(env.reset() for env in pair)):
            return False
        for _ in range(TRIAL_STEPS):
            actions = rng.integers(pair[1].action_space.n, size=pair[1].num_envs)
            (one, _, ended, _), (other, _, finished, _) = (env.step(actions.copy()) for env in pair)
            going = ~(ended | finished)
            received: list[Any] = [getattr(seat, "last_actions", None) for seat in seats]
            if not (np.array_equal(one[going], other[going]) and np.array_equal(*received)):
                return False
            if not going.all():
                break
    return True


def _doubt(model: Any, layout: Layout) -> str | None:
    """Why a trained model may lack the wrappers of its training, which its file doesn't hold.

    The file does hold the last observations, until `load(env=...)` or `set_env` drops them. It always keeps
    `_last_original_obs`, which `VecNormalize` sets, and so does any off-policy training.
    """
    if (normaliser := model.get_vec_normalize_env()) is not None:
        statistics = normaliser.obs_rms if normaliser.norm_obs else {}
        parts = statistics.values() if isinstance(statistics, dict) else [statistics]
        is_new = any(part.count < normaliser.num_envs + 1 for part in parts)  # it has seen one reset at most
        return "has a VecNormalize without statistics" if is_new else None
    in_sight = model.env is not None and not getattr(model.env.unwrapped, "closed", False)
    maybe_normalised = model._last_original_obs is not None
    if model._last_obs is None:
        if not in_sight:
            return "was loaded and saved again, and so doesn't show which observations it was trained on"
        return "has no VecNormalize, and may have been trained under one" if maybe_normalised else None
    seen = np.asarray(model._last_obs["observation"] if isinstance(model._last_obs, dict) else model._last_obs)
    categories = [start + i for f, start in layout.slots.values() if isinstance(f, Category) for i in range(f.width)]
    seen = seen[:, -layout.width :] if in_sight else seen  # the newest frame, if they are stacked
    if seen.shape[1:] != (layout.width,) or not np.isin(seen[:, categories], (0, 1)).all():
        return "was trained on other observations than this game's, as under VecNormalize"
    untold = maybe_normalised and not in_sight and not categories  # plain numbers don't show whether they were scaled
    return "may have been trained under VecNormalize" if untold else None


def load_model(path: Path) -> Any:
    """A saved model. Loading it runs its pickles, so only a file that the user names may come here."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name one that a model's save() wrote.")
    try:
        policy = load_from_zip_file(path, device="cpu")[0]["policy_class"]  # type: ignore[index]
        kinds: Any = (MaskablePPO, RecurrentPPO, PPO, DQN, QRDQN)  # PPO's reader serves A2C and TRPO too
        kind = next(
            k for k in kinds if issubclass(policy, k.policy_aliases.get("MlpPolicy") or RecurrentActorCriticPolicy)
        )
        return kind.load(path, device="cpu")
    except Exception as error:
        raise InputError(f"We can't read {path} as a model ({explain(error)}). Pass the loaded model.") from error
