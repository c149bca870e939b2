"""Recognise dates, and settle whether the day or the month comes first.

The cells have been through `options.plain`, so they are in lower case.
"""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

from tenorlab.market.reader.options import VOCABULARY, Options

Parts = tuple[int, int, int]

_ERAS = VOCABULARY["eras"]
_MONTH = {
    name[:length]: number
    for number, names in enumerate(VOCABULARY["months"], 1)
    for name in names.split()
    for length in (3 + name.startswith("jui"), 4, len(name))
}
_GAP = r" ?[-/.年月 ] ?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_DECORATION = re.compile(
    rf"^'|^{_WEEKDAY}\.?,? | ?\([月火水木金土日]\)$|,? \(?{_WEEKDAY}\)?$"
    r"|(?:t|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_NAME, _DAY = r"(?P<m>[^\W\d]{3,9})", r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR, _SHORT, _BREAK = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", "[-/., ]{0,2}"
# The forms that have one reading. 1234.5 is a number.
_FORMS = [
    rf"(?!\d+\.\d+$){_YEAR}(?:{_GAP}|m)(?P<m>\d\d?)(?:{_GAP}(?P<d>\d\d?)[日.]?|月)?",
    r"(?P<y>1[789]\d\d|2[01]\d\d)(?P<m>\d\d)(?:(?P<d>\d\d)(?:\.0)?)?",
    rf"(?P<era>{'|'.join(_ERAS)})\.? ?(?P<y>\d\d?|元){_GAP}(?P<m>\d\d?){_GAP}{_DAY}日?",
    rf"(?P<m>\d\d?)[-/]{_YEAR}",
    rf"{_DAY}{_BREAK}{_NAME}{_BREAK}{_SHORT}",
    rf"{_NAME}{_BREAK}'?{_SHORT}",
    rf"{_NAME}{_BREAK}{_DAY}\b{_BREAK}{_SHORT}",
    rf"{_YEAR}{_BREAK}{_NAME}{_BREAK}(?:{_DAY})?",
]
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?){_GAP}(\d\d?){_GAP}(\d{{4}}|\d\d)")
_QUARTER = re.compile(r"(\d{4})[-: ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
_COUNT = re.compile(r"(1[789]\d\d|2[01]\d\d)|([1-6]\d{4})(?:\.\d+)?")
_NO_DATE = re.compile(r"-?\d{0,3}(?:[.,]\d*)?|.{61,}")
_DATE_TITLES = {"date", "observation_date", "time_period", "time period"}
_DATE_HEADING = re.compile(r"dat[eu]|day|time|period|year|jahr|日|年")

STARTS_WITH_DATE = re.compile(r"\W?[a-z]?\d{1,4}([-/.])\d\d?\1\d")


def _year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    # Yields are history, so '62 is 1962, where the usual pivot would make it 2062.
    latest = datetime.date.today().year + 1
    return latest - (latest - int(digits)) % 100


def readings(text: str, counts: bool, options: Options) -> dict[str, Parts]:
    """Year, month and day under each order that the text allows; "" when it has but one.

    The result is empty for what is no date. With `counts`, a year or a serial number is one.
    """
    if options["date_format"]:
        with suppress(ValueError):
            return {"": datetime.datetime.strptime(text, options["date_format"]).timetuple()[:3]}
    if found := _ISO.fullmatch(text):  # by far the commonest form, so it skips the search
        return {"": (int(found[1]), int(found[2]), int(found[3]))}
    if _NO_DATE.fullmatch(text):
        return {}
    text = _DECORATION.sub("", text) if text.strip("0123456789-/.") else text
    if found := _QUARTER.fullmatch(text):
        return {"": (int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1)}
    if found := _YEAR_LAST.fullmatch(text):
        a, b, year = int(found[1]), int(found[2]), _year(found[3])
        first = (_year(found[1]), b, int(found[3])) if len(found[1]) == len(found[3]) else (0, 0, 0)
        return {"day": (year, b, a), "month": (year, a, b), "year": first}
    if counts and (found := _COUNT.fullmatch(text)):
        day = datetime.date(1899, 12, 30) + datetime.timedelta(int(found[2] or 0))
        return {"": (int(found[1]), 1, 1) if found[1] else day.timetuple()[:3]}
    for form in _FORMS:
        if (found := re.fullmatch(form, text)) and (found["m"].isdigit() or found["m"] in _MONTH):
            part, digits = found.groupdict(), found["y"].replace("元", "1")
            year = _ERAS[part["era"]] + int(digits) if "era" in part else _year(digits)
            return {"": (year, _MONTH.get(part["m"]) or int(part["m"]), int(part.get("d") or 1))}
    return {}


def date_column(rows: Sequence[Sequence[str]], options: Options) -> tuple[int, int, bool]:
    """Return how many dates the best column has, its index, and whether they are plain numbers."""
    best = 0, 0, False
    titled = {k for row in rows for k, cell in enumerate(row) if cell in _DATE_TITLES}
    for counts in (False, True):
        hits: Counter[int] = Counter()
        headed = set()
        for row in rows:
            # Dates stand near an edge of the table, so a wide one need not be searched through.
            filled = [column for column, cell in enumerate(row) if cell]
            for column in {*filled[:40], *filled[-3:]}:
                if (column in headed or not counts) and readings(row[column], counts, options):
                    hits[column] += 1
                elif counts and _DATE_HEADING.search(row[column]):
                    headed.add(column)
        if (most := max(hits.values(), default=0)) > 2 * best[0]:
            # Not simply the most: a mistyped date must not hand the role to a later column.
            columns = {column for column in hits if 2 * hits[column] > most}
            best = most, min(columns & titled or columns), counts
    return best


def _day(parts: Parts | None) -> datetime.date | None:
    with suppress(ValueError):
        return datetime.date(*parts) if parts else None
    return None


def parse_dates(
    texts: Sequence[str], counts: bool, options: Options, place: Callable[[int], str]
) -> list[datetime.date | None]:
    """Read a column in one order throughout. A cell not shaped like a date gives None."""

    def cell(row: int) -> str:
        return f"{place(row)}: {texts[row]!r}"

    if not options["date_format"] and all(map(_ISO.fullmatch, texts)):
        with suppress(ValueError):  # the general route names the cell at fault
            return [*map(datetime.date.fromisoformat, texts)]
    found = [readings(text, counts, options) for text in texts]
    order = "day" if options["dayfirst"] else "month"
    if options["dayfirst"] is None:
        order = _order({row: parts for row, parts in enumerate(found) if "day" in parts}, cell)
    days = [_day(parts.get("") or parts.get(order)) for parts in found]
    for row, day in enumerate(days):
        if day is None and found[row]:
            how = f" with the {order} first (see dayfirst=)" * ("day" in found[row])
            way_out = "correct it, or leave the row out with skip_rows="
            raise ValueError(f"{cell(row)} is no date in the calendar{how}; {way_out}")
    # Jan-13, Jan-14 may be two years or two days. Jan-13, Feb-13 are two months.
    short = re.search(r"^([a-z]{3,9})([- ])(\d\d)\n\1\2(?!\3)[0-3]\d$", "\n".join(texts), re.M)
    if short and short[1] in _MONTH and not options["date_format"]:
        raise ValueError(
            f"{cell(texts.index(''.join(short.groups())))} is ambiguous, as it may end in a year "
            f"or in a day; add the year, or pass date_format='%b{short[2]}%y'"
        )
    return days


def _order(found: dict[int, dict[str, Parts]], cell: Callable[[int], str]) -> str:
    days = {
        order: {row: day for row, parts in found.items() if (day := _day(parts.get(order)))}
        for order in ("day", "month", "year")
    }
    only_day, only_month = days["day"].keys() - days["month"], days["month"].keys() - days["day"]
    way_out = "pass dayfirst=True or dayfirst=False"
    if only_day and only_month:
        raise ValueError(
            f"{cell(min(only_day))} has the day first, but {cell(min(only_month))} has the month "
            "first; correct one, or leave it out with skip_rows= and say which holds with dayfirst="
        )
    if not only_day and not only_month and days["day"] != days["month"]:
        row = next(row for row, day in days["day"].items() if day != days["month"][row])
        raise ValueError(
            f"{cell(row)} is ambiguous, as no date in the file shows whether the day or the month "
            f"comes first; {way_out}"
        )
    order = "day" if only_day else "month"
    chosen, other = list(days[order].values()), list(days["year"].values())
    # Read in the wrong order, days become years and the dates scatter over decades.
    possible = chosen and len(other) == len(found) and chosen != other
    if possible and max(other) - min(other) <= max(chosen) - min(chosen):
        raise ValueError(
            f"{cell(min(found))} is ambiguous, as the year may come first or last; {way_out}, or "
            "date_format='%y/%m/%d' with the file's separators"
        )
    return order
