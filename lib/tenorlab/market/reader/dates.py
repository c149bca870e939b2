"""Recognise dates, and settle whether the day or the month comes first.

The cells have been through `cells.plain`, so they are in lower case.
"""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Sequence

Parts = tuple[int, int, int]

_ERAS = {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018}
_ERAS |= dict(zip(["明治", "大正", "昭和", "平成", "令和"], _ERAS.values(), strict=True))
_MONTHS = (
    "january januar", "february februar", "march märz mrz", "april", "may mai", "june juni",
    "july juli", "august", "september", "october oktober", "november", "december dezember",
)  # fmt: skip
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, len(name))
}
_GAP = r" ?[-/.年月 ] ?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_DECORATION = re.compile(
    rf"^'|^{_WEEKDAY}\.?,? | ?\([月火水木金土日]\)$|,? \(?{_WEEKDAY}\)?$"
    r"|(?:t|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:{_GAP}|m)(\d\d?)(?:{_GAP}(\d\d?)[日.]?|月)?")
_PACKED = re.compile(r"(1[789]\d\d|2[01]\d\d)(\d\d)(\d\d)?(?:\.0)?")
_ERA = re.compile(rf"({'|'.join(_ERAS)})\.? ?(\d\d?|元){_GAP}(\d\d?){_GAP}(\d\d?)日?")
_YEAR_LAST = re.compile(rf"(\d\d?){_GAP}(\d\d?){_GAP}(\d{{4}}|\d\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_NAME = r"(?P<m>[^\W\d]{3,9})"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_NAMED = [
    re.compile(r"[-/., ]{0,2}".join(order))
    for order in (
        (_DAY, _NAME, r"(?P<y>\d{4}|\d\d)"),
        (_NAME, r"(?P<y>\d{4})(?P<d>)"),
        (_NAME, _DAY + r"\b", r"(?P<y>\d{4}|\d\d)"),
        (r"(?P<y>\d{4})", _NAME, rf"(?:{_DAY})?"),
    )
]
_COUNT = re.compile(r"(1[789]\d\d|2[01]\d\d)|([1-6]\d{4})(?:\.\d+)?")
_DATE_HEADING = re.compile(r"dat[eu]|day|time|period|year|jahr|日|年")

STARTS_WITH_DATE = re.compile(r"\W?[a-z]?\d{1,4}([-/.])\d\d?\1\d")


def _year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    # Yields are history, so '62 is 1962, where the usual pivot would make it 2062.
    latest = datetime.date.today().year + 1
    return latest - (latest - int(digits)) % 100


def _readings(text: str, counts: bool = False) -> dict[str, Parts]:
    """Year, month and day under each order that the text allows; "" when it has but one."""
    if len(text) > 60:
        return {}
    text = _DECORATION.sub("", text)
    if found := _YEAR_FIRST.fullmatch(text) or _PACKED.fullmatch(text):
        # 1234.5 is a number.
        if found[3] or "." not in text:
            return {"": (int(found[1]), int(found[2]), int(found[3] or 1))}
    elif found := _ERA.fullmatch(text):
        year = _ERAS[found[1]] + int(found[2].replace("元", "1"))
        return {"": (year, int(found[3]), int(found[4]))}
    elif found := _YEAR_LAST.fullmatch(text):
        a, b, year = int(found[1]), int(found[2]), _year(found[3])
        readings = {"day": (year, b, a), "month": (year, a, b)}
        if len(found[1]) == len(found[3]):
            readings["year"] = (_year(found[1]), b, int(found[3]))
        return readings
    elif found := _MONTH_YEAR.fullmatch(text):
        return {"": (int(found[2]), int(found[1]), 1)}
    elif counts and (found := _COUNT.fullmatch(text)):
        if found[1]:
            return {"": (int(found[1]), 1, 1)}
        day = datetime.date(1899, 12, 30) + datetime.timedelta(int(found[2]))
        return {"": (day.year, day.month, day.day)}
    for pattern in _NAMED:
        if (found := pattern.fullmatch(text)) and found["m"] in _MONTH:
            return {"": (_year(found["y"]), _MONTH[found["m"]], int(found["d"] or 1))}
    return {}


def is_date(text: str, counts: bool = False) -> bool:
    """Whether the text is shaped like a date. With `counts`, a year or a serial number is too."""
    return bool(_readings(text, counts))


def date_column(rows: Sequence[Sequence[str]]) -> tuple[int, int, bool]:
    """Return how many dates the best column has, its index, and whether they are plain numbers."""
    for counts in (False, True):
        hits: Counter[int] = Counter()
        headed = set()
        for row in rows:
            # Dates stand at an edge of the table, so a wide one need not be searched through.
            for column in {*range(min(len(row), 8)), *range(len(row))[-3:]}:
                if (column in headed or not counts) and is_date(row[column], counts):
                    hits[column] += 1
                elif counts and _DATE_HEADING.search(row[column]):
                    headed.add(column)
        if hits:
            # Not simply the most: a mistyped date must not hand the role to a later column.
            column = min(column for column in hits if 2 * hits[column] > max(hits.values()))
            return hits[column], column, counts
    return 0, 0, False


def _day(parts: Parts | None) -> datetime.date | None:
    try:
        return datetime.date(*parts) if parts else None
    except ValueError:
        return None


def parse_dates(
    texts: Sequence[str], counts: bool, dayfirst: bool | None, place: Callable[[int], str]
) -> list[datetime.date | None]:
    """Read a column in one order throughout. A cell not shaped like a date gives None."""
    readings = [_readings(text, counts) for text in texts]
    open_rows = [row for row, reading in enumerate(readings) if "day" in reading]
    order = "day" if dayfirst else "month"
    if open_rows and dayfirst is None:
        order = _order({row: readings[row] for row in open_rows}, texts, place)
    days = [_day(reading.get("") or reading.get(order)) for reading in readings]
    for row, day in enumerate(days):
        if day is None and readings[row]:
            how = f" with the {order} first (see dayfirst=)" * ("day" in readings[row])
            raise ValueError(
                f"{place(row)}: {texts[row]!r} is no date in the calendar{how}; correct it, or "
                "leave the row out with skip_rows="
            )
    return days


def _order(
    readings: dict[int, dict[str, Parts]], texts: Sequence[str], place: Callable[[int], str]
) -> str:
    days = {
        order: {row: _day(reading.get(order)) for row, reading in readings.items()}
        for order in ("day", "month", "year")
    }
    proof = {
        order: next((row for row in readings if days[order][row] and not days[other][row]), None)
        for order, other in (("day", "month"), ("month", "day"))
    }
    first = next(iter(readings))
    way_out = "pass dayfirst=True or dayfirst=False"
    if proof["day"] is not None and proof["month"] is not None:
        raise ValueError(
            f"{place(proof['day'])}: {texts[proof['day']]!r} has the day first, but "
            f"{place(proof['month'])}: {texts[proof['month']]!r} has the month first; correct "
            "one, or leave it out with skip_rows= and say which holds with dayfirst="
        )
    if proof["day"] is None and proof["month"] is None:
        for row in readings:
            if days["day"][row] != days["month"][row]:
                raise ValueError(
                    f"{place(row)}: {texts[row]!r} is ambiguous, as no date in the file shows "
                    f"whether the day or the month comes first; {way_out}"
                )
    order = "month" if proof["day"] is None else "day"
    chosen, other = ([day for day in days[key].values() if day] for key in (order, "year"))
    # Read in the wrong order, days become years and the dates scatter over decades.
    possible = chosen and len(other) == len(readings) and chosen != other
    if possible and max(other) - min(other) <= max(chosen) - min(chosen):
        raise ValueError(
            f"{place(first)}: {texts[first]!r} is ambiguous, as the year may come first or "
            f"last; {way_out}, or date_format='%y/%m/%d' with the file's separators"
        )
    return order
