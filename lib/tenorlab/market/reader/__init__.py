"""Read a file of yields as its publisher serves it, or as a person has typed it."""

import dataclasses
import datetime
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import IO, Any

from tenorlab._inputs import NONNEGATIVE, number
from tenorlab.market.reader.cells import Sheet, load, plain
from tenorlab.market.reader.layout import HEAD, Series, choose, find_curves
from tenorlab.market.reader.table import read_table

__all__ = ["read_yields"]

_UNIT_NAMES = {"%": "percent", "decimals": "decimal", "bps": "bp", "basis points": "bp"}


def read_yields(
    path: str | os.PathLike[str] | IO[Any],
    *,
    curve: str | None = None,
    unit: str | None = None,
    tenors: Mapping[str, float | None] | str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    duplicates: str | None = None,
    missing: Iterable[str | float] | str | float = (),
    decimal: str | None = None,
    skip_rows: Iterable[int] = (),
    encoding: str | None = None,
) -> Any:
    """Read a CSV or xlsx file of yields by date and tenor.

    The encoding, the separator, the header, the dates and the tenors are found from the content.
    The options are for what a file leaves open, and an error names the one that is needed. The
    how-to "Use your own data" shows them at work.

    Parameters
    ----------
    path : str, path or open file
        At most 128 MiB (also when unpacked), 10 million cells and 1,048,576 rows.
    curve : str, optional
        ``"zero"``, ``"par"``, ``"forward"``, or part of the name of a sheet or a series. By
        default the zero curve with the widest range of tenors.
    unit : {"percent", "decimal", "bp"}, optional
        By default what the file states, or else percent. A cell such as ``4.2%`` keeps its own.
    tenors : dict or {"years", "months", "weeks", "days"}, optional
        The years of a column, by its heading or as ``"column 3"``; None ignores the column. A word
        says what headings that are plain numbers count.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only if no date in the file shows it.
    date_format : str, optional
        A ``strptime`` format, for dates that are not recognised.
    duplicates : {"first", "last"}, optional
        Which row to keep when a date repeats with other values.
    missing : list, optional
        Marks for a missing value, beyond the usual ``-``, ``.``, ``NA``, ``ND`` and the like.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if numbers have thousands separators.
    skip_rows : list of int, optional
        Rows to leave out, counted from 1 as in the error messages.
    encoding : str, optional
        For text that is not in UTF-8, UTF-16, cp932 or cp1252.

    Returns
    -------
    pandas.DataFrame
        Decimals, in the file's own compounding, with the dates ascending and the tenors in years,
        ascending, as columns. A missing value is NaN, so a listed holiday is a row of NaN. A month
        stands as its first day. ``attrs["kind"]`` is ``"zero"``, ``"par"`` or ``"forward"`` if the
        file says so, and None otherwise.

    Examples
    --------
    >>> import io, tenorlab as tl
    >>> tl.read_yields(io.StringIO("Datum;10 Jahre;6M\\n31.01.2024;2,25;3,75\\n"))
    tenor         0.5     10.0
    date
    2024-01-31  0.0375  0.0225
    """
    texts = {"curve": curve, "unit": unit, "date_format": date_format, "encoding": encoding}
    for name, text in texts.items():
        if text is not None and not isinstance(text, str):
            raise TypeError(f"{name}={text!r} must be a string")
    unit = unit and _UNIT_NAMES.get(plain(unit), plain(unit))
    _one_of("unit", unit, "percent", "decimal", "bp")
    _one_of("dayfirst", dayfirst, True, False)
    _one_of("duplicates", duplicates, "first", "last")
    _one_of("decimal", decimal, ".", ",")
    named, tenor_unit = {}, None
    if isinstance(tenors, Mapping):
        for key, years in tenors.items():
            label = f"tenors[{key!r}]"
            named[plain(str(key))] = None if years is None else number(label, years, NONNEGATIVE)
    else:
        _one_of("tenors", tenors, "years", "months", "weeks", "days")
        tenor_unit = tenors
    skipped = set(_listed(skip_rows))
    if not all(isinstance(row, numbers.Integral) and int(row) > 0 for row in skipped) or (
        not isinstance(skip_rows, Iterable)
    ):
        raise TypeError(f"skip_rows={skip_rows!r} must be a list of row numbers, counted from 1")

    curves: list[Series] = []
    reasons = []
    for sheet in load(path, encoding):
        found = find_curves(_prepared(sheet, skipped, date_format), named, tenor_unit)
        if isinstance(found, str) and len(sheet.rows) <= HEAD:  # perhaps a column for each date
            turned = _prepared(sheet.transposed(), skipped, date_format)
            found = (
                across
                if isinstance(across := find_curves(turned, named, tenor_unit), list)
                else found
            )
        if isinstance(found, list):
            curves += found
        elif sheet.rows:
            reasons.append(found)
    if not curves:
        # A sheet of notes has no dates; the reason from the sheet with the table is the useful one.
        raise ValueError(
            min(reasons, key=lambda r: r.startswith("no column"), default="the file is empty")
        )
    chosen = choose(curves, curve)
    frame = read_table(
        chosen,
        alone=sum(other.table is chosen.table for other in curves) == 1,
        unit=unit,
        dayfirst=dayfirst,
        decimal=decimal,
        missing=frozenset(plain(str(mark)) for mark in _listed(missing)),
        duplicates=duplicates,
    )
    frame.attrs["kind"] = chosen.kind
    return frame


def _one_of(name: str, value: Any, *choices: Any) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name}={value!r} must be one of {', '.join(map(repr, choices))}")


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _prepared(sheet: Sheet, skipped: set[int], date_format: str | None) -> Sheet:
    """Drop the skipped rows, and respell dates of the given format as ISO dates."""
    if not skipped and date_format is None:
        return sheet

    def iso(cell: str) -> str:
        try:
            return datetime.datetime.strptime(cell.strip(), date_format or "").date().isoformat()
        except ValueError:
            return cell

    kept = [index for index, row in enumerate(sheet.numbers) if row not in skipped]
    rows = [list(sheet.rows[index]) for index in kept]
    if date_format:
        hits = (k for row in rows[:HEAD] for k, cell in enumerate(row) if iso(cell) != cell)
        column = next(hits, 0)
        for row in rows:
            row[column : column + 1] = map(iso, row[column : column + 1])
    return dataclasses.replace(sheet, rows=rows, numbers=[sheet.numbers[index] for index in kept])
