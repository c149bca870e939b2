"""The one style of the book's figures, and figures with sliders."""

from tenorlab.plots.sliders import Explorer, explore
from tenorlab.plots.style import COLORS, figure, use_style

__all__ = ["COLORS", "Explorer", "explore", "figure", "use_style"]
