"""Japanese government bond yields on two days, as published by Japan's Ministry of Finance.

The figures are in percent, and are treated as semiannual par yields.
"""

import numpy as np

import tenorlab as tl

CREDIT = "Source: Ministry of Finance, Japan"
MATURITIES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 25, 30], dtype=float)
# fmt: off
PERCENT = {
    "2001-05-02": [0.048, 0.099, 0.220, 0.387, 0.559, 0.710, 0.879,
                   1.054, 1.207, 1.370, 1.753, 2.002, np.nan, 2.425],
    "2004-07-01": [0.043, 0.176, 0.395, 0.635, 0.870, 1.090, 1.356,
                   1.581, 1.745, 1.841, 2.124, 2.396, 2.627, 2.712],
}
# fmt: on


def par_yields(date: str) -> np.ndarray:
    """Return the day's yields at `MATURITIES` as decimals, with NaN where none was published."""
    return np.array(PERCENT[date]) / 100


def curve(date: str) -> tl.Curve:
    """Return the discount curve of "2001-05-02" or "2004-07-01"."""
    return tl.Curve.from_par_yields(MATURITIES, par_yields(date))
