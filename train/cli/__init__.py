"""The command line. A new command needs its flags in `flags.py`, over a function of `feedback_games.train`."""

from feedback_games.train.cli.entry import main

__all__ = ["main"]
