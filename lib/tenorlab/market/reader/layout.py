"""Find the table in a sheet and the curves in the table, and choose one of them."""

from collections.abc import Mapping
from dataclasses import dataclass

from tenorlab._inputs import warn
from tenorlab.market.reader import headings
from tenorlab.market.reader.cells import Sheet, plain
from tenorlab.market.reader.dates import date_column, is_date
from tenorlab.market.reader.values import is_number

HEAD = 300  # rows in which a table must start

Tenors = dict[int, tuple[float, str | None]]  # column: years and curve name, None to join any


@dataclass(frozen=True)
class Table:
    """Where the dates and the headings of a sheet are."""

    sheet: Sheet
    dates: int
    counts: bool  # the dates are years or serial numbers
    header: int  # -1 if there is none
    claimed: frozenset[int]  # the columns with a tenor, or that the caller has named
    certain: bool  # the tenors' unit is known

    def heading(self, column: int) -> str:
        row = self.sheet.rows[self.header] if self.header >= 0 else ()
        return row[column].strip() if column < len(row) else ""


@dataclass(frozen=True)
class Series:
    """The columns of one curve, with their tenors."""

    table: Table
    name: str
    kind: str | None
    tenors: dict[int, float]

    @property
    def reach(self) -> tuple[float, int]:
        return max(self.tenors.values()) - min(self.tenors.values()), len(self.tenors)


def find_curves(
    sheet: Sheet, named: Mapping[str, float | None], tenor_unit: str | None
) -> list[Series] | str:
    """Return the curves of a sheet, or the reason why it has none."""
    head = [[plain(cell) for cell in row] for row in sheet.rows[:HEAD]]
    found, dates, counts = date_column(head)
    if not found:
        return (
            f"no column of dates was found in the first {HEAD} rows; a table needs a date and "
            "its yields on each row, and date_format= reads unusual dates"
        )
    width = max(map(len, head))
    head = [row + [""] * (width - len(row)) for row in head]
    dated = [index for index, row in enumerate(head) if is_date(row[dates], counts)]
    # A date alone on its row may be part of the title.
    first = next((index for index in dated if any(map(is_number, head[index]))), dated[-1])

    best: tuple[tuple[int, bool], int, Tenors, bool] = ((0, False), -1, {}, True)
    for index, row in enumerate(head[:first]):
        tenors: Tenors = {}
        tenors |= {c: read for c, cell in enumerate(row) if (read := headings.tenor(cell))}
        worded = any(column != dates for column in tenors)
        above = " ".join(" ".join(earlier) for earlier in head[max(index - 5, 0) : index])
        bare, certain = headings.bare_tenors(row, row[dates], above, tenor_unit)
        # Under a header, numbers without a label are yields that have lost their date.
        if row[dates] or worded or best[0][0] < min(len(bare), 2):
            tenors |= {column: (years, "") for column, years in bare.items()}
        tenors.pop(dates, None)
        score = len(tenors.keys() | {c for c, cell in enumerate(row) if cell in named}), worded
        # The lowest of equals: a title may name a tenor too.
        if score[0] and score >= best[0]:
            best = score, index, tenors, certain
    _, header, tenors, certain = best

    claimed, used = set(tenors), set()
    for column in range(width):
        for key in {f"column {column + 1}", *(row[column] for row in head[:first])} & named.keys():
            used.add(key)
            claimed.add(column)
            tenors.pop(column, None)
            if (years := named[key]) is not None:
                tenors[column] = years, None
    shown = [cell for cell in sheet.rows[header if header >= 0 else max(first - 1, 0)] if cell]
    shown = [cell[:40] for cell in shown[:12]]
    if unknown := sorted(named.keys() - used):
        return f"tenors= names {unknown}, but the headings are {shown}"
    if not tenors:
        garbled = not "".join(shown).isascii()
        return (
            f"{sheet.place(max(first - 1, 0))}: none of the headings {shown} names a tenor, such "
            "as '3M' or '10 years'; each tenor needs a column, and tenors={'heading': 10} or "
            "tenors={'column 2': 10} gives its years"
            + "; pass encoding= if they are garbled"
            * garbled
        )
    certain = certain or all(name is None for _, name in tenors.values())
    return _curves(Table(sheet, dates, counts, header, frozenset(claimed), certain), head, tenors)


def _curves(table: Table, head: list[list[str]], tenors: Tenors) -> list[Series]:
    above = head[table.header - 1] if table.header > 0 else []
    repeats = len(set(tenors.values())) < len(tenors)
    grouped = sum(map(bool, above)) > 1 and (repeats or len(headings.kinds(" ".join(above))) > 1)
    groups: dict[str, dict[int, float]] = {}
    joining = {column: years for column, (years, name) in tenors.items() if name is None}
    for column, (years, name) in sorted(tenors.items()):
        if name is not None:
            # A merged cell holds its text in its first column only.
            group = next(filter(None, above[column::-1]), "") if grouped else ""
            groups.setdefault(f"{group} {name}".strip(), {})[column] = years
    title = " ".join(" ".join(row) for row in head[: max(table.header, 0)])
    curves = []
    for name, columns in (groups or {"": {}}).items():
        columns |= joining
        own = f"{name} {plain(table.heading(min(columns)))}"
        said = (headings.kinds(text) for text in (own, plain(table.sheet.name), title))
        kind = next((kinds[0] for kinds in said if len(kinds) == 1), None)
        full = ": ".join(filter(None, [table.sheet.name, name if len(groups) > 1 else ""]))
        curves.append(Series(table, full or name or "yields", kind, columns))
    return curves


def choose(curves: list[Series], wanted: str | None) -> Series:
    """Take the curve asked for, or else the zero curve; of several, the widest."""
    listing = ", ".join(f"{c.name!r}" + f" ({c.kind})" * bool(c.kind) for c in curves[:20])
    if wanted is None:
        ranks = (["zero"], ["par", None], ["forward"])
        choices = [[c for c in curves if c.kind in kinds] for kinds in ranks]
    else:
        key = plain(wanted)
        choices = [
            [c for c in curves if c.kind == {"spot": "zero"}.get(key, key)],
            [c for c in curves if plain(c.name) == key],
            [c for c in curves if key in plain(c.name)],
        ]
    if not any(choices):
        raise ValueError(f"curve={wanted!r} is not in the file, which holds {listing}")
    best, *others = sorted(next(filter(None, choices)), key=lambda c: c.reach, reverse=True)
    if others and others[0].reach == best.reach:
        raise ValueError(f"the file holds the curves {listing}; pick one by name with curve=")
    if others and wanted is None and best.kind != "zero":
        warn(f"took {best.name!r}, the widest of {listing}; pick one with curve=", UserWarning)
    if not best.table.certain:
        raise ValueError(
            f"{best.table.sheet.place(best.table.header)}: the tenors are plain numbers that may "
            "count months or years; pass tenors='months' or tenors='years'"
        )
    return best
