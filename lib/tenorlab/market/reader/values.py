"""Turn a block of text cells into yields in decimals."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tenorlab._inputs import Array
from tenorlab.market.reader.cells import plain

PER_UNIT = {"percent": 100.0, "bp": 10_000.0, "decimal": 1.0}
MISSING = frozenset(
    ["", "-", "--", "---", ".", "..", "...", ":", "ー", "na", "n/a", "n.a.", "n.a", "#n/a", "#na"]
    + ["#n/a n/a", "<na>", "#nv", "nan", "nd", "n.d.", "n/d", "nc", "null", "none", "missing"]
)
_DIGITS = r"(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"'?([-+▲△(]?) ?({_DIGITS})(-?) ?(%|bps?)?(\)?)")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _parse(text: str, decimal: str | None) -> tuple[float, float] | None:
    """The number and, if the cell carries its own unit, what to divide it by."""
    found = _NUMBER.fullmatch(text)
    if not found or (found[1] == "(") != (found[5] == ")") or (found[1] and found[3]):
        return None
    digits = found[2]
    if decimal and (thousands := ",."[decimal == ","]) in digits:
        if not re.fullmatch(rf"[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?", digits):
            return None
        digits = digits.replace(thousands, "")
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        return None
    negative = found[1] not in ("", "+") or found[3]
    own = {None: math.nan, "%": 100.0}.get(found[4], 10_000.0)
    return -value if negative else value, own


def parse_yields(
    cells: Any,
    units: Sequence[str | None],
    missing: frozenset[str],
    decimal: str | None,
    place: Callable[[int, int], str],
) -> Array:
    """Convert an object array. `units` has what the file or the caller says of each column."""
    import pandas as pd

    # Quotes repeat, so each spelling is parsed once.
    codes, spellings = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    texts = [plain(text) for text in spellings]

    def refuse(where: Any, cause: str) -> None:
        if where.any():
            row, column = np.argwhere(where)[0]
            text = cells[row, column].strip()[:60]
            raise ValueError(f"{place(row, column)}: {text!r} " + cause.replace("{}", repr(text)))

    marks = MISSING | missing
    # A spreadsheet keeps -999.00 as -999.
    sentinels = {read[0] for mark in missing if (read := _parse(mark, None))}
    parsed = [(math.nan, math.nan) if text in marks else _parse(text, decimal) for text in texts]
    as_missing = "pass missing=[{}] to read it as a missing value"
    unread = np.array([read is None for read in parsed])
    hint = ""
    if unread.any() and is_number(texts[unread.argmax()]):
        hint = "name the decimal mark with decimal=, "
    refuse(unread[codes], f"is not a number; correct it, {hint}or {as_missing}")
    table = np.array(parsed)
    table[np.isin(table[:, 0], list(sentinels))] = math.nan
    values, own = table[codes, 0], table[codes, 1]
    marked = ~np.isnan(own)
    divisor = np.where(marked, own, [PER_UNIT[unit or "percent"] for unit in units])
    unstated = ~marked & np.array([unit is None for unit in units])

    # Only in basis points is a yield large enough for a thousands separator.
    if decimal is None and (divisor == PER_UNIT["bp"]).any():
        grouped = np.array([bool(re.match(r"\W?[1-9]\d{0,2}[.,]\d{3}(?!\d)", t)) for t in texts])
        comma = np.array(["," in text for text in texts])
        mark = comma != (comma & ~grouped).any()
        refuse(
            (grouped & mark)[codes] & (divisor == PER_UNIT["bp"]),
            "is ambiguous: its mark may set off thousands; pass decimal='.' or decimal=','",
        )
    yields = values / divisor
    bare, signed = (np.abs(yields[part & (np.abs(yields) > 0)]) for part in (unstated, marked))
    if bare.size and signed.size and not 0.03 < np.median(bare) / np.median(signed) < 30:
        refuse(
            unstated & (np.abs(yields) > 0),
            "has no unit, and as a percentage it is unlike the cells that have one; pass "
            "unit='decimal', unit='percent' or unit='bp' for such cells",
        )
    refuse(
        (yields < -0.5) | np.isinf(yields) | ((yields > 1) & unstated) | (yields > 9),
        f"is out of range for a yield; pass unit='bp' or unit='percent', or {as_missing}",
    )
    return yields + 0.0  # no negative zero
