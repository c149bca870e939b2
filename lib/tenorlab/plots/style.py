"""The one style of the book's figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The palette of Okabe and Ito, which readers with colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

_CYCLE = {"axes.prop_cycle": f"cycler(color={COLORS})"}
_STYLE: list[Any] = [Path(__file__).with_suffix(".mplstyle"), _CYCLE]


def use_style() -> None:
    """Make the book's style matplotlib's default for the rest of the process."""
    import matplotlib.pyplot as plt

    plt.style.use(_STYLE)


def figure(
    rows: int = 1,
    columns: int = 1,
    *,
    x: str = "Maturity (years)",
    y: str = "Zero rate (%)",
    **options: Any,
) -> tuple["Figure", Any]:
    """Return a figure and its axes in the book's style, with the outer axes labelled.

    The figure is narrow, so that its text can be read on a phone; stack panels rather than set
    them side by side. Other keywords go to `matplotlib.pyplot.subplots`.

    Examples
    --------
    >>> from tenorlab import plots
    >>> fig, ax = plots.figure(y="Forward rate (%)")
    >>> ax.get_xlabel()
    'Maturity (years)'
    """
    import matplotlib.pyplot as plt

    options.setdefault("figsize", (5.6, 3.5 if rows == 1 else 2.5 * rows))
    with plt.style.context(_STYLE):
        fig, axes = plt.subplots(rows, columns, **options)
        for index, ax in enumerate(fig.axes):
            ax.set_xlabel(x if index >= (rows - 1) * columns else "")
            ax.set_ylabel(y if index % columns == 0 else "")
    return fig, axes
