"""The games. Importing this registers them with PettingZoo, and loads neither PyTorch nor Numba."""

import lazy_loader

from feedback_games.envs.factory import register_environments

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # the names are in __init__.pyi

register_environments()
