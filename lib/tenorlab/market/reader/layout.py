"""Find the table in a sheet, whether wide or long, and the curves in it, and choose one of them."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

from tenorlab._inputs import caution
from tenorlab.market.reader import headings
from tenorlab.market.reader.cells import HEAD, SEP, Sheet
from tenorlab.market.reader.dates import date_column, readings
from tenorlab.market.reader.headings import KINDS, PUBLISHERS, REAL, Tenor, first_stated
from tenorlab.market.reader.options import Options, plain
from tenorlab.market.reader.values import is_number

Rows = list[list[str]]

NO_DATES = (
    f"no column of dates with numbers beside them was found in the first {HEAD} rows; a table "
    "needs a date and its yields on each row, and date_format= reads unusual dates"
)
# The headings of a long table, which has a row for each date and tenor.
_LABEL = re.compile(r"tenor|matur|term(?!.*pre)|laufzeit|tau$|ttm|(year|month|week|day)s")
_VALUE = re.compile(r"val[uoe]|yield|rate|wert|rendite|zero|spot|forward|\bpar\b")
# Such columns describe one observation, and not its series.
_ASIDE = re.compile(r"status|flag|comment|note|obs.(?!val)|decimals|mult|date|time|day$|^year$")


class Series(NamedTuple):
    """The columns of one curve, and the table that they stand in."""

    sheet: Sheet
    dates: int
    counts: bool  # the dates are years or serial numbers
    header: int  # -1 if there is none
    headings: list[str]
    claimed: set[int]  # the columns of any curve, and those that the caller has named
    certain: bool  # the tenors' unit is known
    name: str
    tenors: dict[int, float]
    said: tuple[str, ...]  # what the file says of the curve, the most specific first
    kind: str | None
    compounding: float | None  # as its publisher is known to use

    def __str__(self) -> str:
        columns = [self.headings[k][:30] for k in self.tenors]
        shown = columns if len(columns) < 7 else [columns[0], "...", columns[-1]]
        return f"{self.name!r}{f' ({self.kind})' * bool(self.kind)} in {shown}"


def find_curves(sheet: Sheet, options: Options) -> list[Series] | str:
    """Return the curves of a sheet, or the reason why it has none."""
    head = [list(map(plain, sheet.row(k))) for k in range(len(sheet.lines[:HEAD]))]
    found, dates, counts = date_column(head, options)
    if not found:
        return NO_DATES
    dated = [k for k, row in enumerate(head) if readings(row[dates], counts, options)]
    # A date alone on its row may be part of the title.
    numbers = ((k, cell) for k in dated for cell in head[k] if is_number(cell))
    filled = next((k for k, cell in numbers if not readings(cell, counts, options)), None)
    first, named = dated[-1] if filled is None else filled, options["named"]
    top = max(set(range(first)) - set(dated), default=-1)
    keys = [{f"column {k + 1}", *(row[k] for row in head[:first])} for k in range(sheet.width)]
    given = {k: named[key] for k, names in enumerate(keys) for key in names & named.keys()}
    unknown = {key: years for key, years in named.items() if key not in set().union(*keys)}
    labelled = any(is_number(cell) or headings.tenor(cell) for cell in head[top])
    may_be_long = not (labelled or sheet.moved or set(given.values()) - {None})
    if may_be_long and (wide := _widened(sheet, head, top, dates, options)):
        return find_curves(wide, {**options, "named": unknown})

    above = _with_legend(head[: top + 1], dates)
    header, tenors, certain = _header(above, dates, options)
    tenors |= {k: Tenor(years, None) for k, years in given.items() if years is not None}
    claimed = {*tenors, *given}
    tenors = {k: tenors[k] for k in sorted(tenors) if given.get(k, 0) is not None}
    titles = [cell.strip() if header >= 0 else "" for cell in sheet.row(header)]
    shown = [cell[:40] for cell in sheet.row(max(header if tenors else top, 0)) if cell][:12]
    if filled is None and (unknown or not tenors):
        return NO_DATES
    if unknown:
        return f"tenors= names {sorted(unknown)}, but the headings are {shown}"
    if not tenors:
        return (
            f"{sheet.place(max(top, 0))}: none of the headings {shown} names a tenor of a yield, "
            "such as '3M' or '10 years' (spreads, prices and discount factors do not count); "
            "tenors={'column 2': 10} gives a column's years, and encoding= mends garbled text"
        )

    table = sheet, dates, counts, header, titles, claimed, certain or tenors.keys() <= given.keys()
    curves = []
    groups = _groups(above[header - 1] if header > 0 else [], tenors, bool(sheet.moved))
    for name, columns in groups.items():
        stack, others = [row[min(columns)] for row in above], claimed - columns.keys()
        title = (x for row in above[: max(header, 0)] for k, x in enumerate(row) if k not in others)
        own = " ".join([name, *stack[header:][:1]])
        said = own, " ".join(stack), plain(sheet.name), plain(" ".join(title))
        usual, often = first_stated(PUBLISHERS, [*said, plain(" ".join(titles))]) or (None, None)
        kind = first_stated(KINDS, said) or usual
        full = ": ".join(filter(None, [sheet.name, name * (len(groups) > 1)])) or name or "yields"
        often = often if usual in (None, kind) else None
        curves.append(Series(*table, full, columns, said, kind, often))
    return curves


def _with_legend(above: Rows, dates: int) -> Rows:
    """Replace the ids in the last row by what a legend says of them, and blank the legend."""
    ids, legend, entries = above[-1] if above else [], {}, []
    for row in above[:-1]:
        parts = [part for cell in row if cell for part in re.split(" ?[:=] ", cell.lstrip("# "))]
        for key in parts[:2]:
            text = ", ".join(part for part in parts if part != key)
            pairs = [key, text], [text, key]
            # A cell that is repeated down its own column is a heading, and no id.
            apart = ids.count(key) == 1 and (row[ids.index(key)] != key or row[:2] in pairs)
            if apart and key != ids[dates] and not key[:1].isdigit() and headings.tenor(text):
                legend[key] = text
                entries.append(row)
    if not legend:
        return above
    # The other lines stay as a title, in one cell, where they cannot pass for headings.
    lines = [[" ".join(row) * (row not in entries)] + [""] * (len(ids) - 1) for row in above[:-1]]
    return [*lines, [legend.get(cell, cell) for cell in ids]]


def _header(above: Rows, dates: int, options: Options) -> tuple[int, dict[int, Tenor], bool]:
    """Return the row that names most tenors, those tenors, and whether their unit is known."""
    best: tuple[tuple[int, ...], int, dict[int, Tenor], bool] = (0,), -1, {}, True
    worded: set[tuple[int, float]] = set()
    for index, row in enumerate(above):
        if row[dates].startswith("freq"):
            continue
        tenors = {k: read for k, x in enumerate(row) if k != dates and (read := headings.tenor(x))}
        words = {(k, tenor.years) for k, tenor in tenors.items() if tenor.worded}
        earlier = " ".join(" ".join(line) for line in above[max(index - 5, 0) : index])
        bare, certain = headings.bare_tenors(row, row[dates], earlier, options["tenors"])
        rank = len(words), len(tenors)
        # Under a header, numbers without a label are yields that have lost their date.
        if row[dates] or tenors or best[0][0] < min(len(bare), 2):
            tenors |= bare
        count = len(tenors.keys() | {k for k, x in enumerate(row) if x in options["named"]})
        # Words beat codes, and the lowest of equals wins: a title may name a tenor too.
        if count and (count, *rank) >= best[0]:
            best = (count, *rank), index, tenors, certain
        worded |= words
    _, header, tenors, certain = best
    # Words above a column may dispute its tenor, unless a clear heading stands right over it.
    clear = {k for k, t in tenors.items() if (t.worded or not t.name) and header == len(above) - 1}
    disputed = {k for k, years in worded if k in tenors and tenors[k].years != years} - clear
    return header, {k: tenor for k, tenor in tenors.items() if k not in disputed}, certain


def _groups(above: list[str], tenors: dict[int, Tenor], long: bool) -> dict[str, dict[int, float]]:
    """Sort the columns into curves by their headings and, if it tells them apart, the row above."""
    repeats = len({tenor[:2] for tenor in tenors.values()}) < len(tenors)
    sorts = {(*headings.stated(KINDS, cell), bool(REAL.search(cell))) for cell in above[1:] if cell}
    grouped = sum(map(bool, above)) > 1 and (long or repeats or len(sorts) > 1)
    groups: dict[str, dict[int, float]] = {}
    for column, (years, name, _) in tenors.items():
        if name is not None:
            # A merged cell holds its text in its first column only.
            group = next(filter(None, above[column::-1]), "") if grouped else ""
            group = headings.name(group) or group * repeats
            groups.setdefault(f"{group} {name}".strip(), {})[column] = years
    joining = {column: years for column, (years, name, _) in tenors.items() if name is None}
    return {name: columns | joining for name, columns in (groups or {"": {}}).items()}


def choose(curves: list[Series], wanted: str | None) -> Series:
    """Take the curve asked for, or else nominal before real, zero before par, and the widest."""
    listing, key = ", ".join(map(str, curves[:20])), plain(wanted or "")
    choices = [
        [c for c in curves if c.kind == {"spot": "zero"}.get(key, key)],
        [c for c in curves if key and plain(c.name) == key],
        [c for c in curves if key in plain(c.name)],
        [c for c in curves if key in c.said[1]],
    ]
    if not any(choices):
        raise ValueError(f"curve={wanted!r} is not in the file, which holds {listing}")

    def rank(c: Series) -> tuple[bool, bool, bool, float, int]:
        reach = max(c.tenors.values()) - min(c.tenors.values()), len(c.tenors)
        return not REAL.search(plain(c.name)), c.kind != "forward", c.kind == "zero", *reach

    best, *others = sorted(next(filter(None, choices)), key=rank, reverse=True)
    if others and rank(others[0]) == rank(best):
        raise ValueError(f"the file holds the curves {listing}; pick one by name with curve=")
    # The same curve as forwards or par yields, or its short end in detail, is no loss.
    kinds = {"zero", "par", "forward"} - {best.kind} if best.kind else set()
    lost = [c for c in others if c.kind not in kinds or len(c.tenors) < 2 or not rank(c)[0]]
    if any("short end" not in c.name.lower() for c in lost):
        caution(f"took {best.name!r} of {listing}; pick one with curve=")
    if not best.certain:
        raise ValueError(
            f"{best.sheet.place(best.header)}: the tenors are plain numbers that may count months "
            "or years; pass tenors='months' or tenors='years'"
        )
    return best


def _widened(sheet: Sheet, head: Rows, top: int, dates: int, options: Options) -> Any:
    """Give each tenor a column, or return None if the table under the row `top` is not long."""
    width, sample, named = sheet.lines[top].count(SEP) + 1, head[top + 1 :], options["named"]
    names = [cell or f"column {k + 1}" for k, cell in enumerate(head[top][:width])]
    columns = {
        k: cells
        for k, name in enumerate(names)
        if k != dates and name not in named and not _ASIDE.search(name)
        if (cells := [row[k] for row in sample if row[k]])
    }
    repeats = 2 * len({row[dates] for row in sample}) <= len(sample)

    def tenors(k: int) -> tuple[bool, bool, int]:
        """How well a column serves as the tenors: it states some, or it tells rows apart."""
        states = 2 * sum(x in named or bool(headings.tenor(x)) for x in columns[k]) > len(sample)
        parts = repeats and len(columns[k]) == len(sample) and not is_number(columns[k][0])
        return states or bool(_LABEL.match(names[k])), parts, -len(columns[k][0])

    label = max(columns, key=tenors, default=None)
    numeric = [k for k in columns if k != label and any(map(is_number, columns[k]))]
    values = [k for k in numeric if not headings.NO_YIELD.search(names[k])]
    values = [k for k in values if _VALUE.search(names[k])] or values
    if label is None or not any(tenors(label)[:2]) or not values:
        return None
    if left := [names[k] for k in numeric if k not in values]:
        caution(f"left out {left}; pass tenors={{{left[0]!r}: None}} to ignore a column")

    keys = [k for k in columns if k != label and k not in numeric]
    series: dict[tuple[str, ...], int] = {}
    found: dict[str, dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for index in range(top + 1, len(sheet.lines)):
        row = [cell.strip() for cell in sheet.row(index)]
        if any(row[width:]):
            raise ValueError(f"{sheet.place(index)}: the row has more cells than the header")
        for k in values:
            column = series.setdefault((row[label], *(row[j] for j in keys), names[k]), len(series))
            found[row[dates]][column].append((row[k], sheet.numbers[index], k))

    # What every series shares becomes the title, and the rest a row above the tenors.
    shared = [len(set(cells) - {""}) == 1 for cells in zip(*series, strict=True)]
    lines = [line.replace(SEP, ", ") for line in sheet.lines[:top]]
    lines += [f"series: {cell}" for k, cell in enumerate([*series][0]) if k and shared[k]]
    groups = (", ".join(x for k, x in enumerate(key) if k and not shared[k]) for key in series)
    lines.append(SEP.join(["date", *(group or "-" for group in groups)]))
    lines.append(SEP.join([f"tenor: {names[label]}", *(key[0] for key in series)]))
    numbers = [sheet.numbers[top]] * len(lines)
    moved: dict[Any, Any] = {}
    for date, day in found.items():
        for repeat in range(max(map(len, day.values()))):
            taken = {k: entries[min(repeat, len(entries) - 1)] for k, entries in day.items()}
            moved |= {(len(lines), k + 1): entry[1:] for k, entry in taken.items()}
            lines.append(SEP.join([date, *(taken.get(k, [""])[0] for k in range(len(series)))]))
            numbers.append(max(entry[1] for entry in taken.values()))
    return Sheet(sheet.name, "", lines, numbers, len(series) + 1, moved=moved)
