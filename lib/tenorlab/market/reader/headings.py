"""What a heading says: a tenor, the kind of curve, its unit and its compounding.

The text has been through `options.plain`, so it is in lower case.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from tenorlab.market.reader.options import VOCABULARY

_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0}
_TIME_UNITS, _NUMERALS = VOCABULARY["time_units"], VOCABULARY["numerals"]
_UNITS = "|".join(_TIME_UNITS.values())
_NUMBER = r"(?!0\d\d)\d{1,5}(?:[.,]\d+)?"
# A tenor in words stands free of other letters and digits. "1-3 years" is a band.
_TENOR = re.compile(
    rf"(?<![a-z\d])(?<!\d[.,/-])({_NUMBER})[-_ ]?({_UNITS})(?:\([a-z]+\))?"
    r"(?:(?<=[yrs年]) ?(1[01]|0?\d)[- ]?(?:m|months?|[かヶ]月))?(?![a-zà-ÿ\d])"
)
_SPELT_OUT = re.compile(rf"(?<![a-z-])(?<!ty )({'|'.join(_NUMERALS)})(?=[- ](?:year|month|week))")


def _pattern(*alternatives: str) -> str:
    return "|".join(alternatives).replace("<unit>", _UNITS).replace("<number>", _NUMBER)


_CODES = {_pattern(code): words for code, words in VOCABULARY["codes"].items()}
_FILLER = re.compile(_pattern(*VOCABULARY["filler"]))
NO_YIELD = re.compile(_pattern(*VOCABULARY["no_yield"]))
REAL = re.compile(r"(?<![a-z])(?:real|tips\w*|[dw]?fii|xii|indexed|linked|linkers?)(?![a-z])")
KINDS, _PUBLISHED = VOCABULARY["kinds"], VOCABULARY["publishers"]
PUBLISHERS = {(x.get("kind"), x["compounding"]): _pattern(*x["signs"]) for x in _PUBLISHED}
_COMPOUNDED = r"{0}(?:ly)?[-_ ]compound\w*|(?<!ly )compound\w*(?: \w+)?\W{{1,3}}{0}(?:ly)?"
COMPOUNDING = {float(n): _COMPOUNDED.format(word) for n, word in VOCABULARY["compounding"].items()}
COMPOUNDING[2.0] += "|(?:bond|coupon)[- ]equivalent"


class Tenor(NamedTuple):
    years: float
    name: str | None  # the words that tell one curve from another; None joins any curve
    worded: bool = False


def _years(number: str, unit: str) -> float:
    key = next(key for key, names in _TIME_UNITS.items() if re.fullmatch(names, unit))
    years = float(number.replace(",", ".")) / _PER_YEAR[key]
    # A spreadsheet's 0.08333333 is one month.
    months = round(12 * years)
    return months / 12 if abs(years - months / 12) < 1e-5 else years


def tenor(heading: str) -> Tenor | None:
    """Read the one tenor that a heading states in words, or failing that in a known code."""
    if len(heading) > 1000 or NO_YIELD.search(heading):
        return None
    heading = _SPELT_OUT.sub(lambda word: _NUMERALS[word[1]], heading)
    heading = re.sub(r"^(?:o/n|overnight)\b|^on$", "1d", heading)
    decoded = (re.sub(code, words, heading) for code, words in _CODES.items())
    text = heading if _TENOR.search(heading) else next(filter(_TENOR.search, decoded), "")
    found = {_years(n, unit) + int(months or 0) / 12 for n, unit, months in _TENOR.findall(text)}
    if len(found) != 1 or max(found) > 200:
        return None
    return Tenor(found.pop(), name(text), text == heading)


def name(text: str) -> str:
    """The words of a heading, without its tenor and those that any curve may have."""
    key = re.search(r"\byc\.\w\.\S+", text)  # the ECB words the titles of one curve in two ways
    words = re.findall(r"[^\W_]+", _TENOR.sub(" ", key[0] if key else text))
    return " ".join(word for word in words if not _FILLER.fullmatch(word))


def bare_tenors(
    row: Iterable[str], corner: str, above: str, unit: str | None
) -> tuple[dict[int, Tenor], bool]:
    """Read a row of plain numbers as tenors by column, and say whether their unit is certain."""
    corner = corner.replace("_", " ")
    labels = rf"dat[eoau]|time|period|maturit|tenor|term|laufzeit|日|年|\b(?:{_UNITS})\b"
    if corner and not re.search(labels, corner):
        return {}, True
    said = re.search(r"\b(years|months|weeks|days)\b", corner)
    said = said or re.search(r"(?:\bin |\()(years|months|weeks|days)\b", above)
    unit = unit or (said[1] if said else None)
    found = {k: _years(x, unit or "y") for k, x in enumerate(row) if re.fullmatch(_NUMBER, x)}
    values = set(found.values())
    quarterly = 12 in values and all(value % 3 == 0 for value in values if value > 12)
    short = 6 in values and values <= {1, 2, 3, 6, 9}
    whole = all(value.is_integer() for value in values)
    like_months = whole and (max(values, default=0) > 50 or quarterly or short)
    return {k: Tenor(years, "") for k, years in found.items()}, bool(unit) or not like_months


def stated(table: Mapping[Any, str], text: str, lead: str = "(?<![a-z])") -> list[Any]:
    """The keys of a table whose words the text holds."""
    return [key for key, words in table.items() if re.search(rf"{lead}(?:{words})(?![a-z])", text)]


def first_stated(table: Mapping[Any, str], texts: Iterable[str]) -> Any:
    """The key from the first text that holds just one, or None."""
    return next((keys[0] for text in texts if len(keys := stated(table, text)) == 1), None)


def units(text: str, *, prose: bool) -> set[str]:
    """The units that the text states. In prose, a passing mention of one does not count."""
    lead = r"(?:^|[(\[,:] ?|\b(?:in|as|are|units?|einheit) )" if prose else "(?<![a-z])"
    return set(stated(VOCABULARY["scales"], text, lead))
