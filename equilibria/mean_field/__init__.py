"""The marketplace as a mean-field game: its exact check in `game.py`, and its solver in `solver.py`."""
