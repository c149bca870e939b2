"""Draw the README's picture: `python -m tools.front_picture`."""

import numpy as np

import tenorlab as tl
from tools.verdicts import BOOK


def main() -> None:
    model, years = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1), np.linspace(0, 30, 121)
    fig, axes = tl.plots.figure(x="Maturity (years)", y="Zero rate (%)")
    fig.set_size_inches(6.4, 2.3)
    for rate, color in zip((0.09, 0.06, 0.03, 0.0), tl.plots.COLORS, strict=False):
        rates = 100 * model.zero_rate(years, r=rate)
        axes.plot(years, rates, color=color, label=f"r = {rate:.0%}")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    fig.savefig(BOOK / "results" / "front.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
