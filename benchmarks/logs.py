"""The time and memory that `calibrate --check` takes for a million ratings: `python benchmarks/logs.py`."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

TRADES = 625_000  # each side rates four in five


def write_logs(folder):
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(0)
    start = pd.Timestamp("2025-01-01") + pd.to_timedelta(random.integers(0, 3e7, TRADES), "s")
    trades = pd.DataFrame({"booking_id": np.arange(TRADES), "checkout_at": start})
    names, parts = {side: random.integers(0, 300_000, TRADES).astype(str) for side in ("guest", "host")}, []
    for me, you in (("guest", "host"), ("host", "guest")):
        wrote = random.random(TRADES) < 0.8
        stars = random.choice([1, 2, 3, 4, 5, 5, 5, 5], TRADES)
        moment = start + pd.to_timedelta(random.integers(0, 1e6, TRADES), "s")
        own = {"reviewer_id": me + names[me], "reviewee_id": you + names[you], "reviewer_role": me, "rating": stars}
        comment = 'A "lovely" stay, and we would gladly come again.'
        parts.append(trades[["booking_id", "checkout_at"]].assign(**own, submitted_at=moment, comment=comment)[wrote])
        trades[f"{me}_rating"], trades[f"{me}_review_at"] = np.where(wrote, stars, np.nan), moment.where(wrote)
    ratings = pd.concat(parts)
    ratings.drop(columns="comment").to_csv(folder / "ratings.csv", index=False)
    ratings.to_csv(folder / "quoted_comments_and_pm.csv.gz", index=False, date_format="%m/%d/%Y %I:%M:%S %p")
    ratings.to_parquet(folder / "ratings.parquet")
    trades.to_csv(folder / "trades.csv", index=False)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as pool:  # or this process's memory would count as the reader's
            pool.submit(write_logs, Path(folder)).result()
        for path in sorted(Path(folder).iterdir()):
            words = [Path(sys.executable).with_name("feedback-games"), "calibrate", "--check", "--log", path]
            began = time.perf_counter()
            _, status, usage = os.wait4(subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL).pid, 0)
            assert status == 0
            print(f"{path.name}: {time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1e6:.2f} GB")
