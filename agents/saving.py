"""What a run keeps of a learner, as arrays and without code: its state for resuming, and its policies."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from feedback_games.agents.policies.base import Mixture, Policy, parts_of
from feedback_games.agents.policies.networks import Arrays, group, is_perceptron, load_module, module_arrays, nested
from feedback_games.agents.policies.specs import as_policy
from feedback_games.agents.policies.stored import LearnedPolicy, Stored, Weights, table_lines
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout, Situations

GIVEN = ("arena", "settings", "seed", "_loadable")  # a learner's attributes that a resumed run makes anew
UNSAVED = "unsaved"  # begins the key that marks an attribute which no array can hold


class Checkpointed:
    """Its whole state is in `saved`, by name: modules, optimisers, and other things with `state` and `restore`."""

    saved: Mapping[str, Any]

    def state(self) -> Arrays:
        return nested({name: _arrays(part) for name, part in self.saved.items()})

    def restore(self, state: Arrays) -> None:
        for name, part in self.saved.items():
            _load(part, group(state, name))


def _arrays(part: Any) -> Arrays:
    if isinstance(part, nn.Module):
        return module_arrays(part)
    if not isinstance(part, Optimizer):
        return dict(part.state())
    slots = part.state_dict()["state"]
    held = {f"{index}.{name}": value for index, slot in slots.items() for name, value in slot.items()}
    return {name: torch.as_tensor(value).cpu().numpy().copy() for name, value in held.items() if value is not None}


def _load(part: Any, arrays: Arrays) -> None:
    if isinstance(part, nn.Module):
        load_module(part, arrays)
    elif isinstance(part, Optimizer):
        slots: dict[int, dict[str, Tensor]] = {}
        for key, array in arrays.items():
            index, name = key.split(".")
            slots.setdefault(int(index), {})[name] = torch.tensor(array)
        part.load_state_dict({**part.state_dict(), "state": slots})
    else:
        part.restore(arrays)


def attribute_arrays(learner: object) -> Arrays:
    """The state of a learner that doesn't say what it holds."""
    arrays: Arrays = {}
    for name, holder, key in _places(vars(learner)):
        value = holder[key]
        if isinstance(value, nn.Module):
            arrays |= nested({name: _arrays(value)})
        elif isinstance(value, Optimizer):
            rates = np.array([float(part["lr"]) for part in value.param_groups])
            arrays |= nested({f"{name}/state": _arrays(value)}) | {f"{name}/rates": rates}
        elif isinstance(value, Tensor):
            arrays[name] = value.detach().cpu().numpy()
        elif isinstance(value, int | float | np.number | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
            arrays[name] = np.asarray(value)
        elif not (value is None or isinstance(value, str | Layout) or callable(value)):
            arrays[f"{UNSAVED}/{name}"] = np.zeros(1)
    return arrays


def attribute_names(learner: object) -> list[str]:
    """Those that a checkpoint can be loaded into, if the learner is new."""
    return [name for name, holder, key in _places(vars(learner)) if holder[key] is not None]


def obstacle_to_loading(learner: object, arrays: Arrays, names: Sequence[str]) -> str | None:
    """Why these arrays can't be loaded into a new learner with these `attribute_names`, if they can't."""
    for key in arrays:
        if not any(f"{key}/".startswith(f"{name}/") for name in names):
            return (
                f"{type(learner).__name__} can't resume, because its {key.removeprefix(f'{UNSAVED}/')} is no module, "
                "optimiser, array or number that __init__ makes. Define state() and restore(), and start a new run."
            )
    return None


def load_attributes(learner: object, arrays: Arrays) -> None:
    if obstacle := obstacle_to_loading(learner, arrays, attribute_names(learner)):
        raise InputError(obstacle)
    for name, holder, key in list(_places(vars(learner))):
        value = holder[key]
        if isinstance(value, nn.Module):
            _load(value, group(arrays, name))
        elif isinstance(value, Optimizer):
            _load(value, group(arrays, f"{name}/state"))
            for part, rate in zip(value.param_groups, arrays[f"{name}/rates"].tolist(), strict=True):
                part["lr"] = rate
        elif isinstance(value, Tensor):
            value.data = torch.tensor(arrays[name], device=value.device)
        elif name in arrays:
            holder[key] = arrays[name].copy() if isinstance(value, np.ndarray) else arrays[name].item()


def _places(holder: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each value's name, and the dictionary or list and the key under which it is held, at any depth."""
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        name = f"{prefix}{key}"
        if isinstance(holder[key], dict | list) and name not in GIVEN:
            yield from _places(holder[key], f"{name}/")
        elif name not in GIVEN:
            yield name, holder, key


def storable(source: Any, layout: Layout, situations: Situations | None) -> Stored:
    """A learner's policy without code. Any but our own network becomes its weights, and a table of all `situations`."""
    if isinstance(source, Mixture):
        parts, weights = zip(*parts_of(source), strict=True)
        return Mixture([storable(part, layout, situations) for part in parts], weights)
    module = source.network if isinstance(source, LearnedPolicy) else source
    if is_perceptron(module):
        return (source if isinstance(source, LearnedPolicy) else LearnedPolicy(layout, module)).at_home_in(situations)
    lines = None
    if situations is not None and (strategy := as_policy(source).table(situations)) is not None:
        lines = table_lines(situations, strategy)
    network = Weights(module_arrays(module) if isinstance(module, nn.Module) else {})
    return LearnedPolicy(layout, network, "own", lines).at_home_in(situations)


def as_tables(policy: Policy, situations: Situations, strategy: Floats) -> Stored:
    """A frozen policy as it was tabulated. A mixture's `strategy` has a block of rows for each of its parts."""
    blocks = np.split(strategy, len(parts_of(policy)))
    tables = [LearnedPolicy.tabular(situations, block).at_home_in(situations) for block in blocks]
    return Mixture(tables, policy.weights) if isinstance(policy, Mixture) else tables[0]


def revived(stored: Stored, live: Any) -> Any:
    """A stored policy that can play. One that needs its code is the learner's `live` one, with the stored weights."""
    if not any(part.head == "own" and not part.lines for part, _ in parts_of(stored)):
        return stored
    if isinstance(stored, Mixture):
        pairs = zip(stored.policies, parts_of(live), strict=False)
        return Mixture([revived(part, own) for part, (own, _) in pairs], stored.weights)
    module = live.network if isinstance(live, LearnedPolicy) else live
    if isinstance(module, nn.Module):
        module.load_state_dict(stored.network.state_dict())
    return live
