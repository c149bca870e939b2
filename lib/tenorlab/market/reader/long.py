"""Rearrange a long table, with a row for each date and tenor, to have a column for each tenor."""

import re
from collections import defaultdict
from typing import Any

from tenorlab._inputs import warn
from tenorlab.market.reader import headings
from tenorlab.market.reader.cells import SEP, Sheet
from tenorlab.market.reader.options import Options
from tenorlab.market.reader.values import is_number

_LABEL = re.compile(r"tenor|matur|term(?!.*pre)|laufzeit|tau$|ttm|(year|month|week|day)s")
_VALUE = re.compile(r"val[uoe]|yield|rate|wert|rendite|zero|spot|forward|\bpar\b")
# Such columns describe one observation, and not its series.
_ASIDE = re.compile(r"status|flag|comment|note|obs.(?!val)|decimals|mult|date|time|day$|^year$")


def widened(sheet: Sheet, head: list[list[str]], top: int, dates: int, options: Options) -> Any:
    """Return the rearranged sheet, or None if the table under the row `top` is not a long one."""
    width, sample, named = len(sheet.row(top)), head[top + 1 :], options["named"]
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
        warn(f"left out {left}; pass tenors={{{left[0]!r}: None}} to ignore a column", UserWarning)

    keys = [k for k in columns if k != label and k not in numeric]
    series: dict[tuple[str, ...], int] = {}
    found: dict[str, dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for index in range(top + 1, len(sheet.lines)):
        row = [cell.strip() for cell in sheet.row(index, max(width, dates + 1))]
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
    return Sheet(sheet.name, lines, numbers, moved=moved)
