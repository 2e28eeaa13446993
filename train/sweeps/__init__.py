"""Many runs: the grid, its jobs, and the processes or cluster that do them."""
