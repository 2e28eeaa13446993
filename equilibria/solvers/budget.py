"""How long a solver may go on."""

import time
from collections.abc import Callable
from math import inf


class Budget:
    """A limit in seconds, or in passes over the game, which gives the same answer on any machine."""

    def __init__(self, seconds: float = inf, passes: float = inf, progress: Callable[[int], object] | None = None):
        self.seconds, self.limit, self.progress = seconds, passes, progress
        self.passes, self._started = 0, time.perf_counter()

    def charge(self, passes: int) -> None:
        self.passes += passes
        if self.progress:
            self.progress(passes)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def spent(self) -> bool:
        return self.passes >= self.limit or self.elapsed >= self.seconds
