"""The commands that work on one game: a module for each. `solve` needs several, and is in `solving`."""
