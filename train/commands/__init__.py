"""The commands that work on one game: a module for each."""
