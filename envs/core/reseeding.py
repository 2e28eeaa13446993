"""When an environment that nobody seeded must draw a new seed."""

import os
from typing import Any


class Reseeding:
    """A copy of a seeded environment repeats it. A copy of a never-seeded one parts from it at its next reset."""

    def __init__(self, seeded: bool = False) -> None:
        self._seeded = seeded
        self._process: int | None = None  # a forked process holds a copy too

    def renews(self, seed: int | None) -> bool:
        """Whether a reset must start its random stream anew: from `seed`, or from the system if that is None."""
        owner, self._process = self._process, os.getpid()
        self._seeded |= seed is not None
        return seed is not None or not (self._seeded or owner == self._process)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reseeding, (self._seeded,)
