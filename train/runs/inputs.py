"""A session that takes the marks of the user's rules, learners and policies, which `fingerprints.py` describes.

The files that an input has read show an edit that acts late, and a replay of the opening one that no file shows.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from feedback_games.agents.learners.registry import LEARNERS
from feedback_games.envs.core.file_reads import Digests
from feedback_games.envs.core.rules import NOTHING
from feedback_games.envs.core.user_files import is_file_spec, texts
from feedback_games.train.runs.session import Progress, Session
from feedback_games.train.scoring.fingerprints import code_behind, code_digest, read_by, source_digest

# The payoffs and gains after the first iteration, under the digest of this library, whose own changes may move them.
Opening = Mapping[str, list[float]]


class WatchedSession(Session):
    opening: Opening = NOTHING
    on_iteration: Callable[[], object] | None = None

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return self.game.fingerprints(self.frozen)

    @cached_property
    def untabulated(self) -> dict[str, Any]:
        return {name: source for name, source in self._inputs.items() if name not in self.fingerprints}

    def sources(self) -> dict[str, str]:
        found = {name: code_behind(source) for name, source in self._own_code() if source}
        found |= {f"frozen {role}": source_digest(spec) for role, spec in self.specs.items()}
        return {name: digest for name, digest in found.items() if digest}

    def read(self) -> dict[str, Digests]:
        """By input, the files that it has read so far."""
        return {name: files for name, source in self._inputs.items() if (files := read_by(source))}

    def iterations(self) -> Iterator[bool]:
        for due in super().iterations():
            if self.progress.iteration == 1 and self.untabulated:
                scored = self.monitor()
                self.opening = {code_digest(): [*scored.payoffs.values(), *(scored.gains or {}).values()]}
            if self.on_iteration:
                self.on_iteration()
            yield due

    def opens_as(self, opening: Opening) -> bool | None:
        """None if a replay can't tell: another version of this library made the run, or no two replays agree."""
        if not (then := opening.get(code_digest())):
            return None
        if _alike(then, today := self._replay()):
            return True
        return False if _alike(today, self._replay()) else None

    def _replay(self) -> list[float]:
        fresh = copy(self)
        fresh.seeds = self.seeds[: self.at_once]  # the opening is the first seed's
        fresh._reset(Progress())
        next(fresh.iterations())
        return fresh.opening.get(code_digest(), [])

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        policies = {f"frozen {role}": spec for role, spec in self.specs.items()}
        return {name: source for name, source in self._own_code() if source} | policies

    def _own_code(self) -> Iterator[tuple[str, Any]]:
        yield "rules", self.game.own_code
        for prefix, (learner, settings) in self.members().items():
            yield f"{prefix}learner", None if learner in LEARNERS else learner
            yield f"{prefix}network", getattr(settings, "network", None)
            others = texts(settings.model_dump(mode="json", exclude={"network"}))
            yield from ((f"{prefix}setting {Path(spec).name}", spec) for spec in others if is_file_spec(spec))


def _alike(one: list[float], other: list[float]) -> bool:
    """Another processor rounds differently."""
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-4, atol=1e-6)
