"""How much faster two workers finish a sweep than one, start-up included."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from feedback_games.train import sweep

if __name__ == "__main__":
    seconds = {}
    with TemporaryDirectory() as folder:
        file = Path(folder, "grid.toml")
        file.write_text('environments = ["ebay_blind"]\nseeds = 8\n')
        for workers in (1, 2):
            started = time.perf_counter()
            sweep(file, out=Path(folder, str(workers)), workers=workers)
            seconds[workers] = time.perf_counter() - started
    print(f"one worker {seconds[1]:.0f} s, two {seconds[2]:.0f} s: {seconds[1] / seconds[2]:.2f} times as fast")
