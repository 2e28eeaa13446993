"""The command line. A new command needs an entry in `commands.py`, over a function of `feedback_games.train`."""

from feedback_games.train.cli.entry import main

__all__ = ["main"]
