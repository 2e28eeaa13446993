"""Exact checks and solvers. The papers' closed forms are in `jurca`, `li`, `yang` and `resnick`."""
