"""Pictures of strategies and results."""

from typing import TYPE_CHECKING

from feedback_games.envs.core.lazy_imports import lazy_exports

__all__ = ["comparison_figure", "save"]

if TYPE_CHECKING:
    from feedback_games.train.figures.comparison import comparison_figure
    from feedback_games.train.figures.style import save
else:  # a training run needs no Matplotlib, which is slow to import
    __getattr__ = lazy_exports(__name__, {"comparison_figure": "comparison", "save": "style"})
