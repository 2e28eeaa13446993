"""`benchmark`: a fixed suite of tasks, stored baselines, and tables and figures for a paper."""
