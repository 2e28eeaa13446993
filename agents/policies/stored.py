"""The form in which every learned policy is played, and stored in a run's folder."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from pathlib import Path
from typing import Any, Literal, Self
from zlib import crc32

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from feedback_games.agents.files import read_arrays, write_arrays
from feedback_games.agents.policies import networks
from feedback_games.agents.policies.base import Mixture, Policy, first_legal
from feedback_games.agents.policies.networks import Arrays, group, masked, nested, situation_keys
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout, Situations

POLICIES = "policies.safetensors"
OWN_NETWORKS_FORMAT, MIXTURES_FORMAT = 2, 3
Head = Literal["softmax", "greedy", "own"]


class Weights(nn.Module):
    """Stands for a user's network in a stored run, which holds its weights but not its code."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.arrays = arrays

    def state_dict(self, *_: Any, **__: Any) -> Any:
        return {name: torch.tensor(array) for name, array in self.arrays.items()}

    def forward(self, observations: Tensor) -> Tensor:
        raise InputError(
            "This run holds no code for this policy, only a table of its own game's situations. Give it as a policy in "
            "that game, as in evaluate(folder). Or if it had a network, make that, call its "
            "load_state_dict(load_policy(folder, role).network.state_dict()), and give it as the policy."
        )


class LearnedPolicy(nn.Module, Policy):
    """A trained policy: a copy of a network, and optionally a table that overrides it on familiar observations.

    Called as a torch module, it maps observations to the network's logits. It can play any game with
    the same field and action names: values that it has never met encode as zeros.
    """

    name, self_contained = "LearnedPolicy", True
    _is_start = False

    def __init__(self, layout: Layout, network: nn.Module, head: Head = "softmax", lines: Arrays | None = None) -> None:
        super().__init__()
        self.layout, self.network, self.head, self.lines = layout, deepcopy(network), head, lines or {}
        self.familiar: Arrays = {}  # of its own game: a checksum of each situation, and which actions were ever legal
        keys = situation_keys(lines["observations"], lines["masks"]) if lines else []
        self._slots = {key: slot for slot, key in enumerate(keys)}

    @classmethod
    def tabular(cls, situations: Situations, strategy: Floats) -> Self:
        """A fixed strategy in the stored form. It is uniform wherever the strategy is silent."""
        shape = (len(situations.layout.actions), situations.layout.width)
        zeros = {"0.weight": np.zeros(shape, np.float32), "0.bias": np.zeros(shape[0], np.float32)}
        return cls(situations.layout, _perceptron(zeros), lines=table_lines(situations, strategy))

    def at_home_in(self, situations: Situations | None) -> Self:
        """Note what its own game has, so that it can tell where it has never been."""
        if situations:
            seen, masks = situations.observations, situations.masks
            self.familiar = {"situations": _checksums(seen, masks), "actions": np.asarray(masks.any(axis=0))}
        return self

    def forward(self, observations: Tensor) -> Tensor:
        logits: Tensor = self.network(observations)
        return logits

    def probabilities(self, situations: Situations) -> Floats:
        own, layout = self.layout, situations.layout
        if not (own.slots.keys() & layout.slots.keys() - {"stage"} and own.action_index.keys() & layout.actions):
            raise InputError(f"Policy {self.name} was trained on a game with other observations and actions.")
        observations, masks = self._as_own(situations)
        if not self._is_start and (lost := self._at_a_loss(situations, masks)).any():
            problem = "was trained under other rules, so it works only as --start. It has nothing to go by"
            raise self.complaint(situations, int(lost.argmax()), problem)
        chances = self._probabilities(observations, masks)
        if not layout.same_as(own):  # it is uniform where it knows none of the legal actions
            chances = np.where(masks.any(axis=1, keepdims=True), chances @ own.renaming(layout), situations.uniform)
        return self.checked(situations, chances)

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        """Without `familiar`, it can tell only those that its layout can't hold."""
        observations, masks = self._as_own(situations)
        found = masks.sum(axis=1) < situations.masks.sum(axis=1)
        if not situations.layout.same_as(self.layout):
            found |= [not self.layout.holds(situations.view(row)) for row in range(len(situations))]
        if self.familiar:
            found |= ~np.isin(_checksums(observations, masks), self.familiar["situations"])
        return np.asarray(found)

    def named(self, name: str) -> Policy:
        policy = copy(self)
        policy.name = name
        return policy

    def adapted(self) -> Policy:
        policy = copy(self)
        policy._is_start = True
        return policy

    def mark(self, situations: Situations) -> object:
        return [weights.detach().numpy().tobytes() for weights in self.parameters()]

    def _at_a_loss(self, situations: Situations, own_masks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Where it has a choice, and no ground for a guess: it never had the actions, or it is only a table."""
        lost = ~(own_masks & self.familiar.get("actions", True)).any(axis=1)
        if self.familiar and self.head != "own" and not any(weights.any() for weights in self.parameters()):
            lost |= self.unfamiliar(situations)
        return np.asarray(lost & (situations.masks.sum(axis=1) > 1))

    def _as_own(self, situations: Situations) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The observations and masks in its own layout, which leaves out what that can't hold."""
        if situations.layout.same_as(self.layout):
            return situations.observations, situations.masks
        observations = np.array([self.layout.encode_known(situations.view(row)) for row in range(len(situations))])
        return observations, situations.masks @ situations.layout.renaming(self.layout)

    @torch.no_grad()
    def _probabilities(self, observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> Floats:
        keys = situation_keys(observations, masks) if self._slots else [b""] * len(masks)
        slots = np.array([self._slots.get(key, -1) for key in keys], int)
        if self.head == "own" and self._slots and (slots >= 0).all():
            return np.asarray(self.lines["probabilities"][slots])
        logits = self(torch.from_numpy(observations)).double()
        if self.head == "greedy" and not logits.isnan().any():  # NaN would pass for the first action
            return np.asarray(np.eye(masks.shape[1])[first_legal(logits.numpy().argmax(axis=1), masks)])
        result: Floats = masked(logits, torch.from_numpy(masks)).softmax(dim=1).numpy()
        if self._slots:
            result[slots >= 0] = self.lines["probabilities"][slots[slots >= 0]]
        return result


Stored = LearnedPolicy | Mixture  # of `LearnedPolicy`s


def table_lines(situations: Situations, strategy: Floats) -> Arrays:
    return {"observations": situations.observations, "masks": situations.masks, "probabilities": strategy}


def _checksums(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> NDArray[np.uint32]:
    return np.array([crc32(key) for key in situation_keys(observations, masks)], np.uint32)


def _perceptron(arrays: Arrays) -> nn.Sequential:
    weights = [arrays[f"{2 * layer}.weight"] for layer in range(len(arrays) // 2)]
    with torch.random.fork_rng(devices=[]):
        network = networks.perceptron(weights[0].shape[1], *(len(weight) for weight in weights))
    networks.load_module(network, arrays)
    return network


def save_policies(folder: Path, policies: Mapping[str, Stored], warnings: Sequence[str]) -> None:
    """A mixture's parts are stored as the roles `ROLE#0`, `ROLE#1` and so on."""
    single = {role: policy for role, policy in policies.items() if isinstance(policy, LearnedPolicy)}
    mixtures = {role: policy for role, policy in policies.items() if isinstance(policy, Mixture)}
    single |= {f"{role}#{i}": part for role, mixture in mixtures.items() for i, part in enumerate(mixture.policies)}
    roles = {role: {"layout": policy.layout.to_json(), "head": policy.head} for role, policy in single.items()}
    header: dict[str, Any] = {"roles": roles, "warnings": list(warnings)}
    if mixtures:
        header |= {"format": MIXTURES_FORMAT, "mixtures": {role: m.weights.tolist() for role, m in mixtures.items()}}
    elif any(policy.head == "own" for policy in single.values()):
        header["format"] = OWN_NETWORKS_FORMAT
    arrays = {
        role: nested({"network": networks.module_arrays(own.network), "table": own.lines, "familiar": own.familiar})
        for role, own in single.items()
    }
    write_arrays(folder / POLICIES, nested(arrays), header)


def load_policies(folder: Path) -> dict[str, Stored]:
    if not (folder / POLICIES).is_file():
        for first in sorted(folder.glob(f"seed*/{POLICIES}")):
            raise InputError(f"{folder} holds a group of seeds. Name one of them, such as {first.parent}.")
        raise InputError(f"{folder} holds no trained policies. Name a run's folder, or finish the run with --resume.")
    arrays, header = read_arrays(folder / POLICIES)
    policies: dict[str, Stored] = {}
    for role, stored in header["roles"].items():
        weights, lines, familiar = (group(arrays, f"{role}/{part}") for part in ("network", "table", "familiar"))
        network = Weights(weights) if stored["head"] == "own" else _perceptron(weights)
        policies[role] = policy = LearnedPolicy(Layout.from_json(stored["layout"]), network, stored["head"], lines)
        policy.warnings, policy.familiar = header.get("warnings", []), familiar
    for role, chances in header.get("mixtures", {}).items():
        policies[role] = Mixture([policies.pop(f"{role}#{i}") for i in range(len(chances))], chances)
    return policies


def load_policy(folder: str | Path, role: str) -> Stored:
    """The policy that a run trained for a role: a torch module, or a `Mixture` of them if its learner gave one.

    Args:
        folder: The run's folder, as `train` wrote it.
        role: One of the roles that learned in that run, such as "buyer".
    """
    policies = load_policies(Path(folder))
    if role not in policies:
        raise InputError(f"The run in {folder} trained no {role}. It trained: {', '.join(policies)}.")
    return policies[role]
