"""Many runs: the grid, its jobs, and the processes or cluster that do them."""

from feedback_games.train.sweeps import report  # noqa: F401  # so that its result prints as that
