"""Read a file of yields as its publisher serves it, or as a person has typed it."""

import os
from collections.abc import Iterable, Mapping
from typing import IO, Any

from tenorlab._inputs import caution
from tenorlab.market.reader.cells import HEAD, HIDDEN, load
from tenorlab.market.reader.layout import NO_DATES, Series, choose, find_curves
from tenorlab.market.reader.options import checked
from tenorlab.market.reader.table import read_table


def read_yields(
    path: str | os.PathLike[str] | IO[Any],
    *,
    curve: str | None = None,
    unit: str | None = None,
    compounding: float | None = None,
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
    A tenor comes from a heading that states one in words, from a publisher's known code, or from
    `tenors`, and a warning names any other column of numbers. A long table, with a row for each
    date and tenor, is read too. The options are for what a file leaves open, and an error names
    the one that is needed. The how-to "Use your own data" shows them at work.

    Parameters
    ----------
    path : str, path or open file
        At most 128 MiB (also when unpacked), 10 million cells and 1,048,576 rows.
    curve : str, optional
        ``"zero"``, ``"par"``, ``"forward"``, or part of the name of a sheet or a series. By
        default the nominal zero curve with the widest range of tenors. A hidden sheet is read
        only if this is its name.
    unit : {"percent", "decimal", "bp"}, optional
        By default what the file states, or else percent. A cell such as ``4.2%`` keeps its own.
    compounding : float, optional
        How many times a year the yields are compounded, with ``inf`` for continuously. By default
        what the file states. It is recorded in ``attrs``, and changes no value.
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
        or a quarter stands as its first day. ``attrs["kind"]`` is ``"zero"``, ``"par"`` or
        ``"forward"``, and ``attrs["compounding"]`` the payments a year (``inf`` for continuous).
        Each is None unless the file says so or its publisher is recognised.

    Examples
    --------
    >>> import io, tenorlab as tl
    >>> tl.read_yields(io.StringIO("Datum;10 Jahre;6M\\n31.01.2024;2,25;3,75\\n"))
    tenor         0.5     10.0
    date
    2024-01-31  0.0375  0.0225
    """
    options = checked(**locals())
    curves: list[Series] = []
    reasons, skipped = [], options["skip_rows"]
    for sheet in (sheets := load(path, options)):
        found = find_curves(sheet.without(skipped), options)
        if found == NO_DATES and len(sheet.lines) <= HEAD:  # perhaps a column for each date
            found = find_curves(sheet.transposed().without(skipped), options)
        if isinstance(found, list):
            curves += found
        elif found != NO_DATES:  # which is all that a sheet of notes has to say
            reasons.append(found)
    if not curves:
        hidden = [sheet.name for sheet in sheets if sheet.lines == HIDDEN]
        cause = NO_DATES if any(sheet.lines for sheet in sheets) else "the file is empty"
        aside = f"; curve= can name one of the hidden sheets {hidden}" * bool(hidden)
        raise ValueError([*reasons, cause][0] + aside)
    if reasons and not curve and not options["named"]:
        caution(f"left out a sheet (curve= names the one to read): {reasons[0]}")
    return read_table(choose(curves, curve), options)
