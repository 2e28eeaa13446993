"""How many seconds a learner may take for one step: to be made, to do an iteration, or to be scored."""

from math import inf

from feedback_games.envs.core.errors import positive_number

BENCHMARK_TIMEOUT = 300.0  # twice as long as the slowest baseline takes for a whole run
SWEEP_TIMEOUT = 3600.0  # its games and opponents may be far slower
LONGEST = 2e6  # `poll` counts milliseconds in 32 bits


def timeout_of(seconds: float) -> float | None:
    """None means no limit."""
    return None if seconds == inf or positive_number("timeout", seconds) > LONGEST else seconds
