"""Limits in seconds, apart from the code that keeps to them, so that the command line shows them at once."""

# For a learner's one step: to be made, to do an iteration, or to be scored.
BENCHMARK_TIMEOUT = 300.0  # twice as long as the slowest baseline takes for a whole run
SWEEP_TIMEOUT = 3600.0  # its games and opponents may be far slower
WAIT_SECONDS = 600.0  # for new workers, once a cluster has lost all
