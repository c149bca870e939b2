"""Families of curves, as nearly every figure of Hyll's essays 3, 4 and 5 draws them."""

from itertools import groupby

import matplotlib.pyplot as plt
import numpy as np

MATURITIES = np.linspace(0, 30, 301)


def percent(*values: float) -> np.ndarray:
    """Return percentages as a column of decimals, which broadcasts against the maturities."""
    return np.array(values)[:, None] / 100


def fan(
    ax: plt.Axes,
    rates: np.ndarray,
    long_rate: float,
    title: str,
    labels: list[str] | None = None,
) -> None:
    """Draw curves in percent, shaded along the last axis but one, and dash the long rate."""
    count = rates.shape[-2]
    colors = plt.get_cmap("viridis")(np.linspace(0, 0.85, count))
    for n, curve in enumerate(rates.reshape(-1, MATURITIES.size)):
        label = labels[n] if labels and n < count else None
        ax.plot(
            MATURITIES, 100 * curve, color=colors[n % count], lw=1.4, label=label
        )
    ax.axhline(100 * long_rate, color="black", ls="--", lw=1)
    ax.set_title(title)


def labels(name: str, values: np.ndarray) -> list[str]:
    """Return a legend entry for each decimal, in percent."""
    return [f"{name} = {100 * value:.3g}%" for value in values.ravel()]


def shapes(rates: np.ndarray) -> list[str]:
    """Return the shape of each curve: "+" rises throughout, "+-" is humped, and so on."""
    signs = np.where(np.diff(rates.reshape(-1, MATURITIES.size)) > 0, "+", "-")
    return ["".join(sign for sign, _ in groupby(row)) for row in signs]


def top_down(rates: np.ndarray) -> bool:
    """Return whether each curve lies above the next along the last axis but one, from a year on."""
    return bool((np.diff(rates[..., MATURITIES >= 1], axis=-2) < 0).all())
