"""What a heading says: a tenor, the kind of curve, the unit. The text is in lower case."""

import re
from collections.abc import Iterable

_PER_YEAR = {
    1.0: r"years?|yrs?|y|jahre?n?|j|ans?|años?|anni|年",
    12.0: r"months?|mths?|mos?|m|monate?n?|mois|mes(?:es|i)?|[かヶケヵカ箇]?月",
    365 / 7: r"weeks?|wks?|w|wochen?|週間?",
    365.0: r"days?|d|tage?|日",
}
_UNITS = "|".join(_PER_YEAR.values())
_NUMBER = r"\d{1,5}(?:[.,]\d+)?"
# "P1D" is the spacing of the observations and "1-3 years" a band: neither is a tenor.
_TENOR = re.compile(
    rf"(?<!\d)(?<!\d[.,/-])(?<!\bp)({_NUMBER})[-_ ]?({_UNITS})(?:\([a-z]+\))?(?![a-zà-ÿ])"
    r"(?:(?<=[y年]) ?(\d\d?) ?(?:m|[かヶ]月)(?![a-z]))?"
)
# A number after a code counts years only for some codes: DGS10 does, DTB3 and BETA1 do not.
_CODE = re.compile(
    r"([dw]?gs|[dw]?fii|sven(?:y|py|1?f)|threefy|tipsy|maturity|tenor|yield|zero|spot|par|forward)"
    rf"[_ ]?({_NUMBER})"
)
_UNIT_FIRST = re.compile(rf"({_UNITS})[-_ ]?({_NUMBER})")
_WORDS = "one two three four five six seven eight nine ten eleven twelve"
_SPELT = {w: str(n) for n, w in enumerate(_WORDS.split(), 1)} | {"twenty": "20", "thirty": "30"}
_SPELT_OUT = re.compile(rf"(?<![a-z-])(?<!ty )({'|'.join(_SPELT)})(?=[- ](?:year|month|week))")
_NO_YIELD = re.compile(
    r"(?<![a-z])(?:change|chg|spread|flags?|status|volume|vol|volatility|price|factors?)(?![a-z])"
)
_FILLER = re.compile(
    r"yields?|rates?|bills?|notes?|bonds?|treasury|t|maturity|in|p|a|percent|pct|bps?|basis|"
    r"points|decimals?|物|債|利回り"
)
_KINDS = {
    "forward": r"forwards?|fwds?|sven1?f|if",
    "par": r"par|svenpy|py",
    "zero": r"zeros?|spot|sveny|sr|zc",
}
_SCALES = {
    "percent": r"%|per ?cent(?:age)?|pct|prozent",
    "bp": r"bps?|basis[ -]?points?|basispunkte?n?",
    "decimal": r"decimals?(?! ?(?:places?|points?|commas?|sep|mark|\W*\d))|fractions?",
}


def _years(number: str, unit: str) -> float:
    per_year = next(n for n, names in _PER_YEAR.items() if re.fullmatch(names, unit))
    years = float(number.replace(",", ".")) / per_year
    # A spreadsheet's 0.08333333 is one month.
    months = round(12 * years)
    return months / 12 if abs(years - months / 12) < 1e-5 else years


def tenor(heading: str) -> tuple[float, str] | None:
    """Return the tenor in years and the words left, which tell one curve from another."""
    if len(heading) > 1000 or _NO_YIELD.search(heading):
        return None
    heading = _SPELT_OUT.sub(lambda word: _SPELT[word[1]], heading)
    heading = re.sub(r"^(?:o/n|overnight)\b|^on$", "1d", heading)
    found = {
        _years(number, unit) + int(months or 0) / 12
        for number, unit, months in _TENOR.findall(heading)
    }
    rest = _TENOR.sub(" ", heading)
    if not found:
        short = re.sub(r" ?[(\[].*", "", heading)
        if code := _UNIT_FIRST.fullmatch(short):
            found, rest = {_years(code[2], code[1])}, ""
        elif code := _CODE.fullmatch(short):
            found, rest = {_years(code[2], "y")}, code[1]
    if len(found) != 1 or max(found) > 200:
        return None
    # Series keys differ by tenor in ways of their own, so words with digits inside are left out.
    words = [word for word in re.findall(r"[^\W_]+", rest) if not _FILLER.fullmatch(word)]
    return found.pop(), " ".join(word for word in words if not re.search(r"\d\d", word))


def bare_tenors(
    row: Iterable[str], corner: str, above: str, unit: str | None
) -> tuple[dict[int, float], bool]:
    """Read a row of plain numbers as tenors by column, and say whether their unit is certain."""
    if corner and not re.search(
        rf"dat[eu]|time|period|maturit|tenor|term|laufzeit|日|年|\b(?:{_UNITS})\b", corner
    ):
        return {}, True
    cells = {column: cell for column, cell in enumerate(row) if re.fullmatch(_NUMBER, cell)}
    said = re.search(r"\b(years|months|weeks|days)\b", corner) or re.search(
        r"(?:\bin |\()(years|months|weeks|days)\b", above
    )
    unit = unit or (said[1] if said else None)
    tenors = {column: _years(cell, unit or "y") for column, cell in cells.items()}
    values = set(tenors.values())
    like_months = all(value.is_integer() for value in values) and (
        max(values, default=0) > 50
        or (12 in values and all(value % 3 == 0 for value in values if value > 12))
        or (6 in values and values <= {1, 2, 3, 6, 9})
    )
    return tenors, unit is not None or not like_months


def kinds(text: str) -> list[str]:
    """The kinds of curve that the text names."""
    # The ECB's two-letter codes mean something only inside a series key, where "_" follows.
    text = re.sub(r"\b(?:if|py|sr)\b", "", text)
    return [
        kind
        for kind, words in _KINDS.items()
        if re.search(rf"(?<![a-z])(?:{words})(?![a-z])", text)
    ]


def units(text: str, *, prose: bool) -> set[str]:
    """The units that the text states. In prose, a passing mention of one does not count."""
    lead = r"(?:^|[(\[,:] ?|\b(?:in|as|are|units?|einheit) )" if prose else "(?<![a-z])"
    return {
        unit for unit, words in _SCALES.items() if re.search(rf"{lead}(?:{words})(?![a-z])", text)
    }
