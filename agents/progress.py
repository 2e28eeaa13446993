"""Progress on standard error: a bar on a terminal, and a few plain lines in a file."""

import sys
from typing import Any

from tqdm import tqdm

PLAIN_STEPS = 4  # lines for a whole job
PLAIN_SECONDS = 600  # and at least one this often


class _Lines(tqdm):  # type: ignore[type-arg]
    _shown = (0, 0)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        state = self.format_dict
        step = int(PLAIN_STEPS * self.n / self.total + 1e-9) if self.total else 0
        reached = (step, state["elapsed"] // PLAIN_SECONDS)
        if reached != self._shown:
            self._shown = reached
            done = f"{self.n / self.total:.0%}" if self.total else f"{self.n}{state['unit']}"
            line = f"{self.desc}: {done} after {self.format_interval(state['elapsed'])}"
            print(f"{line}, {self.postfix}" if self.postfix else line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if not self.disable:
            self.display()
        self.disable = True


def progress_bar(description: str, show: bool, **options: Any) -> "tqdm[Any]":
    """`options` are tqdm's."""
    bar: tqdm[Any] = (tqdm if sys.stderr.isatty() else _Lines)(desc=description, disable=not show, **options)
    return bar
