from .comparison import comparison_figure as comparison_figure
from .style import save as save
