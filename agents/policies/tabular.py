"""A strategy as a table by observation, and the JSON file that holds one or more."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from tabulate import tabulate

from feedback_games.agents.files import DamagedError, check_json_file, read_json, write_json
from feedback_games.agents.policies.base import Acting, Policy, view_key
from feedback_games.envs.batch.compiled import Floats
from feedback_games.envs.core.errors import InputError
from feedback_games.envs.core.fields import Layout, Situations, hashable

if TYPE_CHECKING:
    import pandas as pd

RARE = 1e-4  # a printed table leaves out situations and actions that are rarer than this
UNVISITED = 1e-12  # the weight of a situation that play never reached, beside those that it did


@dataclass(eq=False, repr=False)
class TabularStrategy(Policy):
    """One role's action probabilities in each situation of a game, and how often play leads there.

    It plays wherever it knows every situation. A learned one leaves the others to its `fallback`.
    """

    environment: str
    role: str
    situations: Situations
    chances: Floats
    visits: Floats
    name: str = "strategy"
    fallback: Policy | None = None
    self_contained = True

    def probabilities(self, situations: Situations) -> Floats:
        if situations is self.situations:
            return self.chances
        answers = self._answers(situations)
        if (known := answers.any(axis=1)).all():
            return answers
        if self.fallback:
            return self.fallback.probabilities(situations)
        problem = f"was made for other rules or parameters ({self.environment}), so it works only as --start"
        raise self.complaint(situations, int(known.argmin()), f"{problem}. It has no answer")

    def unfamiliar(self, situations: Situations) -> NDArray[np.bool_]:
        if situations is self.situations:
            return super().unfamiliar(situations)
        return np.asarray(~self._answers(situations).any(axis=1))

    def adapted(self) -> Policy:
        return Acting(self._pooled, self.name, self.warnings)

    def carried(self, situations: Situations) -> Floats:
        """Its play under other rules with the same actions. In a new situation it takes the first legal one."""
        answers = self._answers(situations)
        first = np.eye(answers.shape[1])[situations.masks.argmax(axis=1)]
        return np.where(answers.any(axis=1, keepdims=True), answers, first)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each situation: its fields, its `visits` an episode, and each action's probability."""
        import pandas as pd  # only now is it worth its import

        situations, legal = self.situations, np.flatnonzero(self.situations.masks.any(axis=0))
        seen = pd.DataFrame([dict(situations.view(row)) for row in range(len(situations))], dtype=object)
        chances = pd.DataFrame(self.chances, columns=list(situations.layout.actions)).where(situations.masks)
        parts = [seen.dropna(axis=1, how="all"), pd.Series(self.visits, name="visits"), chances.iloc[:, legal]]
        return pd.concat(parts, axis=1)

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {
                "sees": {name: value for name, value in self.situations.view(row).items() if value is not None},
                "plays": dict.fromkeys(self.situations.legal(row), 0.0) | self._plays(row),
                "visits": float(self.visits[row]),
            }
            for row in range(len(self.situations))
        ]

    def save(self, path: str | Path) -> None:
        """Write a .json file, whose name then works as this role's policy."""
        save_strategies(Path(path), {self.role: self})

    def text(self, rare: float = RARE) -> str:
        """The situations with at least `rare` visits an episode. `text(0)` shows the threats too."""
        rows = np.flatnonzero(self.visits >= rare).tolist()
        views = [self.situations.view(row) for row in rows]
        names = [name for name in self.situations.layout.slots if len({view.get(name) for view in views}) > 1]
        lines = [
            [*(view.get(name) for name in names), f"{self.visits[row]:.3g}", self._in_words(row)]
            for row, view in zip(rows, views, strict=True)
        ]
        hidden = len(self.situations) - len(rows)
        title = f"The {self.role} in {self.environment}" + f", without {hidden:,} rare situations" * bool(hidden)
        return f"{title}\n" + tabulate(lines, [*names, "visits", "plays"], missingval="-", disable_numparse=bool(lines))

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Strategy of the {self.role} in {self.environment}: {len(self.situations):,} situations>"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=60, na_rep="-", float_format="{:.3g}".format)

    @cached_property
    def _rows(self) -> dict[frozenset[Any], int]:
        return {view_key(self.situations.view(row)): row for row in range(len(self.situations))}

    def _answers(self, situations: Situations) -> Floats:
        """Zeros where it doesn't know the situation, or its play there isn't legal."""
        answers, columns = np.zeros(situations.masks.shape), situations.layout.action_index
        for row in range(len(situations)):
            known = self._rows.get(view_key(situations.view(row)))
            if known is not None and (plays := self._plays(known)).keys() <= set(situations.legal(row)):
                answers[row, [columns[action] for action in plays]] = list(plays.values())
        return answers

    def _pooled(self, situations: Situations) -> Floats:
        """Its play under other rules, which is as it was where the fields that both rules show were the same.

        Several such situations count by their visits. Where there is none, it plays uniformly.
        """
        own, shared = self.situations, _shown(self.situations) & _shown(situations)
        weights = self.chances * (self.visits[:, None] + UNVISITED)
        pooled: dict[frozenset[Any], Floats] = defaultdict(lambda: np.zeros(len(situations.layout.actions)))
        for row, line in enumerate(weights @ own.layout.renaming(situations.layout)):
            pooled[view_key(own.view(row), shared)] += line
        found = np.array([pooled[view_key(situations.view(row), shared)] for row in range(len(situations))])
        found = np.where((found * situations.masks).any(axis=1, keepdims=True), found, 1) * situations.masks
        return np.asarray(found / found.sum(axis=1, keepdims=True))

    def _plays(self, row: int) -> dict[str, float]:
        return {a: p for a, p in zip(self.situations.layout.actions, self.chances[row].tolist(), strict=True) if p > 0}

    def _in_words(self, row: int) -> str:
        plays = {action: chance for action, chance in self._plays(row).items() if chance >= 0.0005}
        return ", ".join(action if len(plays) == 1 else f"{action} {chance:.1%}" for action, chance in plays.items())


def _shown(situations: Situations) -> set[str]:
    return {name for row in range(len(situations)) for name, _ in view_key(situations.view(row))}


def save_strategies(path: Path, strategies: Mapping[str, TabularStrategy], **facts: Any) -> None:
    check_json_file(path)
    first, roles = next(iter(strategies.values())), {role: strategy.to_json() for role, strategy in strategies.items()}
    warnings = {role: list(strategy.warnings) for role, strategy in strategies.items() if strategy.warnings}
    game = {"environment": first.environment, "layout": first.situations.layout.to_json()}
    write_json(path, {"warnings": warnings, **game, **facts, "roles": roles})


def load_strategies(path: Path) -> dict[str, TabularStrategy]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name one that --save wrote.")
    try:
        stored = read_json(path)
        layout = Layout.from_json(stored["layout"])
        return {role: _read(stored, role, layout, path) for role in stored["roles"]}
    except (DamagedError, KeyError, TypeError, AttributeError, ValueError) as error:
        if type(error) is InputError:
            raise InputError(f"In {path}: {error}") from None
        reason = error.__cause__ or (f"{error} is missing" if isinstance(error, KeyError) else "its parts are amiss")
        raise InputError(f"{path} is no file of strategies ({reason}). Name one that --save wrote.") from None


def _read(stored: Mapping[str, Any], role: str, layout: Layout, path: Path) -> TabularStrategy:
    lines = stored["roles"][role]
    views = [{name: hashable(value) for name, value in line["sees"].items()} for line in lines]
    observations = np.array([layout.encode(view) for view in views], np.float32).reshape(len(lines), layout.width)
    shape = (len(lines), len(layout.actions))
    masks = np.array([layout.mask(layout.indices(line["plays"])) for line in lines], bool).reshape(shape)
    chances = np.array([[line["plays"].get(a, 0) for a in layout.actions] for line in lines], float).reshape(shape)
    situations, visits = Situations(layout, observations, masks, views), np.array([x["visits"] for x in lines], float)
    strategy = TabularStrategy(stored["environment"], role, situations, chances, visits, str(path))
    strategy.warnings = list(map(str, stored.get("warnings", {}).get(role, ())))
    strategy.chances = strategy.checked(situations, chances)
    return strategy
