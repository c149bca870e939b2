"""Read the rows under the headings, and account for every one that is left out."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from tenorlab._inputs import warn
from tenorlab.market.reader import headings
from tenorlab.market.reader.cells import plain
from tenorlab.market.reader.dates import STARTS_WITH_DATE, parse_dates
from tenorlab.market.reader.layout import Series
from tenorlab.market.reader.values import is_number, parse_yields

_SUMMARY = re.compile(
    r"(total|sum|average|avg|mean|median|min|max|st\.? ?d|count|rows|obs)|合計|平均"
)
_UNIT_NOTE = re.compile(r"\W*(unit|単位|in )")


def read_table(
    curve: Series,
    *,
    alone: bool,
    unit: str | None,
    dayfirst: bool | None,
    decimal: str | None,
    missing: frozenset[str],
    duplicates: str | None,
) -> Any:
    """Return the DataFrame of one curve. `alone` says that its sheet holds no other."""
    import pandas as pd

    table, sheet = curve.table, curve.table.sheet
    start, columns = table.header + 1, sorted(curve.tenors, key=lambda c: (curve.tenors[c], c))
    cells = np.full((len(sheet.rows) - start, max(map(len, sheet.rows))), "", dtype=object)
    for target, texts in zip(cells, sheet.rows[start:], strict=True):
        target[: len(texts)] = texts
    labels = [plain(cell) for cell in cells[:, table.dates]]
    days = parse_dates(labels, table.counts, dayfirst, lambda row: sheet.place(start + row))
    dated = np.array([day is not None for day in days])
    rows = start + np.flatnonzero(dated)
    notes = [int(row) for row in start + np.flatnonzero(~dated)]
    for row in notes:
        _check_undated(curve, row, inside=rows[0] < row < rows[-1], below=row > rows[-1])
    cells = cells[dated]
    _check_shape(curve, cells, rows, alone)

    stated = [unit] * len(columns) if unit else _units(curve, columns, notes)
    yields = parse_yields(
        cells[:, columns],
        stated,
        missing,
        decimal,
        lambda row, k: f"{sheet.place(rows[row], columns[k])} ({table.heading(columns[k])[:40]})",
    )
    index = pd.DatetimeIndex(np.array([day for day in days if day], "datetime64[D]"), name="date")
    tenors = pd.Index([curve.tenors[column] for column in columns], dtype=float, name="tenor")
    frame = pd.DataFrame(yields, index=index.as_unit("us"), columns=tenors)
    return _without_repeats(frame, curve, rows, columns, duplicates).sort_index()


def _check_undated(curve: Series, index: int, *, inside: bool, below: bool) -> None:
    """Let a note pass, but no row that may hold yields or change what the columns mean."""
    table, sheet = curve.table, curve.table.sheet
    row = [plain(cell) for cell in sheet.rows[index]]
    label = row[table.dates] if table.dates < len(row) else ""
    cells = {column: row[column] for column in curve.tenors if column < len(row)}
    if all(cell == plain(table.heading(column)) for column, cell in cells.items()) and (
        len(cells) == len(curve.tenors) and len(row) <= len(sheet.rows[table.header])
    ):
        return
    way_out = f"correct it, or leave it out with skip_rows=[{sheet.numbers[index]}]"
    if inside and any(map(headings.tenor, cells.values())):
        raise ValueError(
            f"{sheet.place(index)}: a second table starts here, with other headings; give each "
            "table a file or a sheet of its own, or leave rows out with skip_rows="
        )
    numbers = [cell for cell in cells.values() if is_number(cell)]
    if numbers and _SUMMARY.match(label):
        warn(f"{sheet.place(index)}: left out the summary row {label!r}", UserWarning)
        return
    # Only such as "Decimals, 2" above the table, and "Source: a bank, 2024" below it.
    if below:
        remark = all(re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
    else:
        remark = not inside and not re.search(r"\d", label) and all(map(str.isdigit, numbers))
    remark = remark and label[:1].isalpha()
    unsplit = STARTS_WITH_DATE.match(line := " ".join(row).strip()) and re.search(
        r"[;,|\s]\s*-?\d+[.,]\d", line
    )
    if (numbers and not remark) or unsplit:
        cause = f"{label[:60]!r} is not a date" if label else "the date is missing"
        raise ValueError(
            f"{sheet.place(index)}: {cause}, but the row holds numbers; {way_out} "
            "(date_format= reads unusual dates)"
        )


def _check_shape(curve: Series, cells: Any, rows: Any, alone: bool) -> None:
    """Look for values that have slipped sideways, or that stand in a column with no tenor."""
    table, sheet = curve.table, curve.table.sheet
    width = cells.shape[1]
    last = max([*table.claimed, table.dates, *(c for c in range(width) if table.heading(c))])
    ignored = []
    for column in sorted(set(range(width)) - table.claimed - {table.dates}):
        texts = cells[:, column]
        number = next((text for text in dict.fromkeys(texts) if is_number(plain(text))), None)
        if number is None:
            continue
        if column > last and table.header >= 0:
            raise ValueError(
                f"{sheet.place(rows[np.argmax(texts == number)], column)}: {number!r} stands "
                "under no heading, so the row has more cells than the header. If commas both "
                "separate and mark decimals, save the file with semicolons; otherwise pass "
                f"tenors={{'column {column + 1}': years}}, with None to ignore the column"
            )
        ignored.append(table.heading(column) or f"column {column + 1}")
    # Beside several curves stand their parameters; beside one, more likely a mistyped tenor.
    if ignored and alone:
        warn(
            f"left out {ignored}, which hold numbers but name no tenor; pass "
            f"tenors={{{ignored[0]!r}: years}}, with None to ignore a column",
            UserWarning,
        )
    if sheet.separator:
        needed = max(curve.tenors) + 1
        short = next((row for row in rows if 1 < len(sheet.rows[row]) < needed), None)
        if short is None:
            return
        cause = f"{sheet.place(short)}: the row has fewer cells than the header"
        if sheet.separator == " ":
            raise ValueError(
                f"{cause}, and spaces do not show which is missing; mark it with '-', or leave "
                f"the row out with skip_rows=[{sheet.numbers[short]}]"
            )
        warn(f"{cause}; its last tenors are read as missing", UserWarning)


def _units(curve: Series, columns: Sequence[int], notes: Sequence[int]) -> list[str | None]:
    """The unit of each column: from its heading, a row of units, or a title or a note."""
    table, sheet = curve.table, curve.table.sheet
    general: dict[str, int] = {}
    by_column: dict[int, set[str]] = {column: set() for column in columns}
    for index in [*range(table.header + 1), *notes]:
        row = [plain(cell) for cell in sheet.rows[index]]
        said = [
            headings.units(cell, prose=index != table.header or column == table.dates)
            # "Decimals" beside a number counts digits.
            if not (cell.startswith("decimal") and "".join(row[column + 1 :])[:1].isdigit())
            else set()
            for column, cell in enumerate(row)
        ]
        per_column = index == table.header or sum(map(bool, said)) > 1
        for column, units in enumerate(said):
            if per_column and column in by_column:
                by_column[column] |= units
            # The heading of some other column speaks for that column only.
            elif not per_column or column == table.dates or _UNIT_NOTE.match(row[column]):
                general |= dict.fromkeys(units - general.keys(), index)
    stated: list[str | None] = []
    for column in columns:
        units = by_column[column] or set(general)
        if len(units) > 1:
            at = max(table.header, 0) if by_column[column] else max(general.values())
            raise ValueError(
                f"{sheet.place(at)}: the file speaks of both {' and '.join(sorted(units))}; say "
                "which the yields are in with unit="
            )
        stated.append(min(units, default=None))
    return stated


def _without_repeats(
    frame: Any, curve: Series, rows: Any, columns: Sequence[int], duplicates: str | None
) -> Any:
    """Merge repeats that agree. A missing value agrees with anything."""
    sheet = curve.table.sheet
    if frame.columns.has_duplicates:
        if (clash := _clash(frame.T)) is not None:
            a, b = (columns[k] for k in clash)
            raise ValueError(
                f"{sheet.place(max(curve.table.header, 0))}: columns {a + 1} and {b + 1} "
                f"({curve.table.heading(a)!r} and {curve.table.heading(b)!r}) are the same tenor "
                f"with other values; leave one out with tenors={{'column {b + 1}': None}}"
            )
        frame = frame.T.groupby(level=0).first().T
    if not frame.index.has_duplicates:
        return frame
    if duplicates:
        return frame[~frame.index.duplicated(keep=duplicates)]
    if (clash := _clash(frame)) is not None:
        raise ValueError(
            f"{sheet.place(rows[clash[1]])}: the date {frame.index[clash[1]]:%Y-%m-%d} repeats "
            f"{sheet.place(rows[clash[0]])} with other values; keep one with duplicates='first' "
            "or duplicates='last'"
        )
    return frame.groupby(level=0).first()


def _clash(frame: Any) -> tuple[int, int] | None:
    """The positions of the first two rows that share a label and differ."""
    values = frame.to_numpy()
    differs = np.abs(values - frame.groupby(level=0).transform("first").to_numpy()) > 1e-15
    if not differs.any():
        return None
    later, column = np.argwhere(differs)[0]
    earlier = np.argmax((frame.index == frame.index[later]) & ~np.isnan(values[:, column]))
    return int(earlier), int(later)
