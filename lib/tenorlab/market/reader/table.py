"""Read the rows under the headings, and account for every row and column that is left out."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np

from tenorlab._inputs import Index, caution
from tenorlab.market.conventions import payments_a_year
from tenorlab.market.reader import headings
from tenorlab.market.reader.cells import NO_VALUE, SEP
from tenorlab.market.reader.dates import STARTS_WITH_DATE, parse_dates
from tenorlab.market.reader.layout import Series
from tenorlab.market.reader.options import Options, plain
from tenorlab.market.reader.values import is_number, parse_numbers, to_yields

_SUMMARY = re.compile(r"total|sum|average|avg|me(di)?an|min|max|st\.? ?d|count|rows|obs|合計|平均")
_UNIT_NOTE = re.compile(r"\W*(unit|単位|in )")


def read_table(curve: Series, options: Options) -> Any:
    """Return the DataFrame of one curve."""
    import pandas as pd

    sheet, start, at = curve.sheet, curve.header + 1, curve.dates
    columns = sorted(curve.tenors, key=lambda k: (curve.tenors[k], k))
    cell = re.compile(f"(?:[^{SEP}]*{SEP}){{{at}}}([^{SEP}]*)").match
    labels = [plain(found[1]) if (found := cell(x)) else "" for x in sheet.lines[start:]]
    days = parse_dates(labels, curve.counts, options, lambda row: sheet.place(start + row))
    rows = [row for row, day in enumerate(days, start) if day]
    notes = [row for row, day in enumerate(days, start) if not day]
    for row in notes:
        _check_undated(curve, row, inside=rows[0] < row < rows[-1], below=row > rows[-1])
    values, marks = parse_numbers([sheet.lines[row] for row in rows], sheet.width, at, options)
    _check_shape(curve, ~np.isnan(values), np.array(rows))
    in_order = columns == [*range(columns[0], columns[-1] + 1)]  # then a view spares a copy
    taken = slice(columns[0], columns[-1] + 1) if in_order else columns
    values, marks = values[:, taken], marks[:, taken]

    def refuse(where: Any, cause: str) -> None:
        if where.any():
            row, k = np.unravel_index(where.argmax(), where.shape)
            text = sheet.row(rows[row])[columns[k]].strip()[:60]
            if text == NO_VALUE:
                cause = "stands here; open the workbook in a spreadsheet and save it again"
            elif "not a number" in cause and is_number(plain(text)):
                cause += ", or name the decimal mark with decimal="
            place = f"{sheet.place(rows[row], columns[k])} ({curve.headings[columns[k]][:40]})"
            raise ValueError(f"{place}: {text!r} " + cause.replace("{}", repr(text)))

    unit = options["unit"]
    units = [unit] * len(columns) if unit else _units(curve, columns, notes)
    tenors = pd.Index([curve.tenors[column] for column in columns], dtype=float, name="tenor")
    yields = to_yields(values, marks, units, tenors.to_numpy(), " ".join(curve.said), refuse)
    ordinals = np.array([day.toordinal() for day in days if day]) - date(1970, 1, 1).toordinal()
    index = pd.DatetimeIndex(ordinals.astype("M8[D]").astype("M8[us]"), name="date")
    frame = pd.DataFrame(yields, index, tenors, copy=False)

    def same_tenor(a: int, b: int) -> str:
        return (
            f"{sheet.place(max(curve.header, 0))}: columns {columns[a] + 1} and {columns[b] + 1} "
            f"are the same tenor but differ; pass tenors={{'column {columns[b] + 1}': None}}"
        )

    def same_date(a: int, b: int) -> str:
        return (
            f"{sheet.place(rows[b])}: the date {index[b]:%Y-%m-%d} repeats {sheet.place(rows[a])} "
            "with other values; keep one with duplicates='first' or duplicates='last'"
        )

    frame = frame if tenors.is_unique else _merged(frame.T, same_tenor).T
    frame = frame[~index.duplicated(options["duplicates"])] if options["duplicates"] else frame
    frame = frame.sort_index() if frame.index.is_unique else _merged(frame, same_date)
    remarks = " ".join(plain(sheet.lines[row]) for row in notes)
    often = headings.first_stated(headings.COMPOUNDING, [*curve.said, remarks]) or curve.compounding
    often = often if options["compounding"] is None else payments_a_year(options["compounding"])
    frame.attrs = {"kind": curve.kind, "compounding": often}
    return frame


def _check_undated(curve: Series, index: int, *, inside: bool, below: bool) -> None:
    """Let a note pass, but no row that may hold yields or change what the columns mean."""
    sheet, row = curve.sheet, list(map(plain, curve.sheet.row(index)))
    label, cells = row[curve.dates], [row[k] for k in curve.tenors]
    if cells == [plain(curve.headings[k]) for k in curve.tenors]:
        return
    way_out = f"correct it, or leave it out with skip_rows=[{sheet.numbers[index]}]"
    if inside and any(map(headings.tenor, cells)):
        raise ValueError(
            f"{sheet.place(index)}: a second table starts here, with other headings; give each "
            "table a file or a sheet of its own, or leave rows out with skip_rows="
        )
    numbers = list(filter(is_number, cells))
    if numbers and _SUMMARY.match(label):
        return caution(f"{sheet.place(index)}: left out the summary row {label!r}")
    # Only such as "Decimals, 2" above the table, and "Source: a bank, 2024" below it.
    years = all(re.fullmatch(r"(19|20)\d\d", number) for number in numbers)
    digits = not inside and not re.search(r"\d", label) and all(map(str.isdigit, numbers))
    remark = label[:1].isalpha() and (years if below else digits)
    line = " ".join(row).strip()
    unsplit = STARTS_WITH_DATE.match(line) and re.search(r"[;,|\s]\s*-?\d+[.,]\d", line)
    if (numbers and not remark) or unsplit:
        cause = f"{label[:60]!r} is not a date" if label else "the date is missing"
        raise ValueError(
            f"{sheet.place(index)}: {cause}, but the row holds numbers; {way_out} "
            "(date_format= reads unusual dates)"
        )


def _check_shape(curve: Series, filled: Any, rows: Index) -> None:
    """Look for values that have slipped sideways, or that stand in a column with no tenor."""
    sheet, titles = curve.sheet, dict(enumerate(curve.headings))
    stray = sorted(set(np.flatnonzero(filled.any(axis=0)).tolist()) - curve.claimed)
    last = max([*curve.claimed, curve.dates, *filter(titles.get, titles)])
    if stray and (column := stray[-1]) > last and curve.header >= 0:
        raise ValueError(
            f"{sheet.place(rows[filled[:, column].argmax()], column)}: a number stands under no "
            "heading, so the row has more cells than the header. If commas both separate and mark "
            "decimals, save the file with semicolons; otherwise pass "
            f"tenors={{'column {column + 1}': years}}, with None to ignore the column"
        )
    left = [titles.get(k) or f"column {k + 1}" for k in stray]
    # The Federal Reserve lists Svensson's parameters beside the curves that they give.
    if left := [x for x in left if not re.fullmatch(r"sven\w+ (BETA|TAU)\d", f"{curve.name} {x}")]:
        caution(
            f"left out {left}, which hold numbers but name no tenor of a yield; pass "
            f"tenors={{{left[0]!r}: years}}, with None to ignore a column"
        )
    gaps = rows[~filled[:, (end := max(curve.tenors))]] if sheet.separator else ()
    for row in [row for row in gaps if 0 < sheet.lines[row].count(SEP) < end][:1]:
        cause = f"{sheet.place(row)}: the row has fewer cells than the header"
        if sheet.separator == " ":
            raise ValueError(
                f"{cause}, and spaces do not show which is missing; mark it with '-', or leave "
                f"the row out with skip_rows=[{sheet.numbers[row]}]"
            )
        caution(f"{cause}; its last tenors are read as missing")


def _units(curve: Series, columns: Sequence[int], notes: Sequence[int]) -> list[str | None]:
    """The unit of each column: from its heading, a row of units, or a title or a note."""
    # For each column, and for all under None: the units that are stated, each with its last row.
    stated: dict[int | None, dict[str, int]] = {k: {} for k in [*columns, None]}
    for index in [*range(curve.header + 1), *notes]:
        row = list(map(plain, curve.sheet.row(index)))
        said = {
            k: dict.fromkeys(units, index)
            for k, cell in enumerate(row)
            if (units := headings.units(cell, prose=index != curve.header or k == curve.dates))
            # "Decimals" beside a number counts digits.
            if not (cell.startswith("decimal") and "".join(row[k + 1 :])[:1].isdigit())
        }
        per_column = index == curve.header or len(said) > 1
        for k, found in said.items():
            if per_column and k in stated:
                stated[k] |= found
            # The heading of some other column speaks for that column only.
            elif not per_column or k == curve.dates or _UNIT_NOTE.match(row[k]):
                stated[None] |= found
    for found in (chosen := [stated[column] or stated[None] for column in columns]):
        if len(found) > 1:
            raise ValueError(
                f"{curve.sheet.place(max(found.values()))}: the file speaks of both "
                f"{' and '.join(sorted(found))}; say which the yields are in with unit="
            )
    return [min(found, default=None) for found in chosen]


def _merged(frame: Any, clash: Callable[[int, int], str]) -> Any:
    """Merge the rows that share a label, or refuse the first two that differ.

    A missing value agrees with anything.
    """
    values, groups = frame.to_numpy(), frame.groupby(level=0)
    differs = np.abs(values - groups.transform("first").to_numpy()) > 1e-15
    for later, column in np.argwhere(differs)[:1]:
        earlier = (frame.index == frame.index[later]) & ~np.isnan(values[:, column])
        raise ValueError(clash(earlier.argmax(), later))
    return groups.first()
