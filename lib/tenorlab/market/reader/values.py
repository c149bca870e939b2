"""Turn rows of text cells into numbers, and numbers into yields in decimals."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from tenorlab._inputs import Array, caution
from tenorlab.market.reader.cells import SEP
from tenorlab.market.reader.options import VOCABULARY, Options, plain

PER_UNIT = {"percent": 100, "bp": 10_000, "decimal": 1, None: 100}
# What a cell says beside its number. A cell with a unit of its own is marked by its PER_UNIT.
UNREAD, BARE, GROUPED = -1, 0, 1
# pandas may miss the last bit of a 17-digit number, so a table under this many cells stays text.
SMALL = 50_000

_DIGITS = r"(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"'?([-+▲△(]?) ?({_DIGITS})(-?) ?(%|bps?)?(\)?)")
_DECIMAL_COMMA = re.compile(rf"{SEP} ?-?\d*,(?:\d\d?|\d{{4,}})(?![\d,.])")
_NINES = [float("9" * before + "." + "9" * after) for before in (1, 2, 3) for after in range(7)]


Refuse = Callable[[Any, str], None]


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _parse(text: str, decimal: str | None, likely: str) -> tuple[float, int]:
    """The number and its mark. `likely` is the decimal mark that the other cells suggest."""
    found, thousands = _NUMBER.fullmatch(text), ",."[likely == ","]
    if not found or (found[1] == "(") != (found[5] == ")") or (found[1] and found[3]):
        return math.nan, UNREAD
    digits, mark = found[2], {None: BARE, "%": 100}.get(found[4], 10_000)
    if thousands in digits:
        grouped = re.fullmatch(rf"[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{likely}\d*)?", digits)
        if decimal:
            digits = digits.replace(thousands, "") if grouped else ""
        elif grouped:  # only in basis points is a yield large enough to have thousands
            mark = {BARE: GROUPED, 100: 100}.get(mark, UNREAD)
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        return math.nan, UNREAD
    return -value if found[1] not in ("", "+") or found[3] else value, mark


def parse_numbers(lines: Sequence[str], width: int, dates: int, options: Options) -> Any:
    """Return the number in each cell, or NaN, and each cell's mark. The dates are passed over."""
    import pandas as pd

    values = np.full((len(lines), width), np.nan, order="F")  # a column at a time, as in pandas
    marks = np.zeros(values.shape, np.int16, order="F")
    missing, decimal = {*VOCABULARY["missing"], *options["missing"]}, options["decimal"]
    columns, step = np.delete(np.arange(width), dates), 1 + 1_000_000 // width

    def fill(start: int) -> None:
        rows = slice(start, start + step)
        text = "\n".join([SEP.join(map(str, range(width))), *lines[rows]])
        likely = decimal or ".,"["," in text and bool(_DECIMAL_COMMA.search(text))]
        part = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=SEP,
            usecols=columns,
            dtype=object if values.size < SMALL else None,
            decimal=likely,
            na_values=[*missing, *map(str.upper, missing), "NaN"],
            keep_default_na=False,
            skipinitialspace=True,
            quoting=csv.QUOTE_NONE,
            low_memory=False,
        )
        read = np.array([dtype.kind in "if" for dtype in part.dtypes])
        values[rows, columns[read]] = part.loc[:, read].to_numpy(float)
        # What pandas could not read tends to repeat, so each spelling is parsed once.
        codes, spellings = pd.factorize(part.loc[:, ~read].to_numpy(object).ravel())
        texts = [*(plain(str(spelling)) for spelling in spellings), ""]
        table = [(math.nan, BARE) if x in missing else _parse(x, decimal, likely) for x in texts]
        rest = np.array(table)[codes.reshape(len(part), -1)]
        values[rows, columns[~read]], marks[rows, columns[~read]] = rest[..., 0], rest[..., 1]

    with ThreadPoolExecutor(2) as pool:  # pandas parses without the interpreter's lock
        list((pool.map if len(lines) > step else map)(fill, range(0, len(lines), step)))
    # A spreadsheet keeps -999.00 as -999.
    for mark in options["missing"]:
        values[values == _parse(mark, None, ".")[0]] = np.nan
    return values, marks


def to_yields(
    values: Array, marks: Any, units: Sequence[str | None], tenors: Array, said: str, refuse: Refuse
) -> Array:
    """Scale by what the cell, the file or the caller says, and refuse what cannot be a yield.

    `said` is the text above the columns. `refuse` raises for the first cell of a mask, with that
    cell's text in place of "{}".
    """
    as_missing = "pass missing=[{}] to read it as a missing value"
    refuse(marks == UNREAD, f"is not a number; correct it, or {as_missing}")
    marked, scales = marks > GROUPED, np.array([PER_UNIT[unit] for unit in units], np.int16)
    ambiguous = "is ambiguous: its mark may set off thousands; pass decimal='.' or decimal=','"
    refuse((marks == GROUPED) & (scales == PER_UNIT["bp"]), ambiguous)
    yields = values / (np.where(marked, marks, scales) if marked.any() else scales.astype(float))
    yields += 0.0  # no negative zero
    nonzero = (yields > 0) | (yields < 0)
    bare = nonzero & ~marked & np.array([unit is None for unit in units])
    if bare.any() and (marked & nonzero).any():
        ratio = np.median(np.abs(yields[bare])) / np.median(np.abs(yields[marked & nonzero]))
        refuse(
            bare & (not 0.03 < ratio < 30),
            "has no unit, and as a percentage it is unlike the cells that have one; pass "
            "unit='decimal', unit='percent' or unit='bp' for such cells",
        )
    if (large := yields > 1).any():
        large &= (yields > 9) | bare | ((yields > 1.2) & (scales == 1) & ~marked)
    way_out = f"pass unit='bp' or unit='percent', or {as_missing}"
    refuse(large | (yields < -0.5), f"is out of range for a yield; {way_out}")
    if any(_discount_factors(x, tenors, said) for x in [yields, values][: 1 + bare.any()]):
        refuse(
            nonzero,
            "and the rest look like discount factors or prices, not yields; Curve.from_discounts "
            "takes those, and unit='percent' reads yields that happen to be near 1%",
        )
    # Nines, and a bare 50% or more, are yields only in the company of others like them.
    nines = (values >= 9) | (values <= -9)
    nines.T[nines.T] = np.isin(np.abs(values.T[nines.T]), _NINES)  # in the order of storage
    huge = bare & (yields >= 0.5)
    unusual = nines.any() or huge.any()
    ordinary = yields[~(nines | huge)] if unusual else yields
    low, high = (pick.reduce(ordinary, axis=None, initial=0.0) for pick in (np.fmin, np.fmax))
    if unusual:
        far = nines & ((yields < low - 0.05) | (yields > (high or 0.2) + 0.05))
        refuse(far | (huge & (0 < high < 0.2)), f"is far from the other yields; {as_missing}")
    if not any(units) and not marked.any() and 0 < max(high, -low) < 0.0025:
        caution(
            "the file states no unit and every value is below 0.25, so they may be decimals; they "
            "were read as percent. Pass unit='percent' or unit='decimal'"
        )
    return yields


def _discount_factors(values: Array, tenors: Array, said: str) -> bool:
    """Whether a sample of the rows starts near 1 and leaves it at plausible rates of interest."""
    sample = values[:: 1 + len(values) // 100, tenors > 0]
    logs = -np.log(np.maximum(sample, 1e-300))
    rates, growth = logs / tenors[tenors > 0], np.diff(np.abs(logs))
    odd = ((rates < -0.012) | (rates > 0.25) | (sample > 1.2)).any() or not (sample > 0.3).any()
    smooth = not (np.abs(np.diff(rates)) > 0.03).any()
    leaving = (growth > 0).sum() >= max(1, 2 * (growth <= 0).sum())
    return not odd and ("discount factor" in said or (smooth and leaving))
