"""What the commands do, as functions for scripts."""

import lazy_loader

from feedback_games.train import reporting  # noqa: F401  # so that a Result prints as its report

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # the names are in __init__.pyi
