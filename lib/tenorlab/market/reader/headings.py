"""What a heading says: a tenor, the kind of curve, its unit and its compounding.

The text has been through `options.plain`, so it is in lower case.
"""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

_PER_YEAR = {
    1.0: r"years?|yrs?|y|jahre?n?|j|ans?|a[ñn]os?|ann[io]|års?|jaar|vuo(?:si|tta)|lat|yıl|[年년]",
    12.0: r"months?|mths?|mos?|m|monate?n?|mois|m[eê]s(?:es|[ei])?|mån(?:[ae]d(?:er)?)?|m[dn]r|mnd"
    r"|maand(?:en)?|[かヶケヵカ箇个個]?月|개월",
    365 / 7: r"weeks?|wks?|w|wochen?|semaines?|semanas?|veck(?:a|or)|u[gk]er?|週間?",
    365.0: r"days?|d|tage?|jours?|d[ií]as?|dag(?:ar|er?|en)?|giorni|日",
}
_UNITS = "|".join(_PER_YEAR.values())
_NUMBER = r"(?!0\d\d)\d{1,5}(?:[.,]\d+)?"
# A tenor in words stands free of other letters and digits. "1-3 years" is a band.
_TENOR = re.compile(
    rf"(?<![a-z\d])(?<!\d[.,/-])({_NUMBER})[-_ ]?({_UNITS})(?:\([a-z]+\))?"
    r"(?:(?<=[yrs年]) ?(1[01]|0?\d)[- ]?(?:m|months?|[かヶ]月))?(?![a-zà-ÿ\d])"
)
# Each code, and what it says in words. A number after other letters is no tenor: see DTB3, BETA1.
_CODES = {
    r"\b([dw]?gs|[dw]?fii|sven(?:y|py|1?f)|threefy|tipsp?y)(\d\d?)\b": r"\1 \2y",  # Federal Reserve
    r"\briflgfc([my])(\d\d)(?:(_xii)|)_n\b\S*": r"riflgfc\3 \2\1",  # its release H.15
    r"\bzc(\d\d?)(\d\d)yr\b": r"zc \1.\2y",  # Bank of Canada
    r"\b(fcmygbag)(\d\d?)d?\b": r"\1 \2y",  # Reserve Bank of Australia
    r"^(bbsis\S*)\.r(\d\d)(?:x|(5))x\.": r"\1 \2.\g<3>0y ",  # Bundesbank
    r"^(maturity|tenor|yield|zero|spot|par|forward)[_ ]?([\d.,]+)(?= ?[(\[]|$)": r"\1 \2y",
    rf"^(?![dj]\d)({_UNITS})[-_ ]?({_NUMBER})(?= ?[(\[]|$)": r"\2\1",
    r"\b(sofr|[a-z]*ibor|bbsw|cp)(\d+d)\b": r"\1 \2",  # money-market rates, in days
    # A ticker that ends in a tenor. In "P1M" it is the frequency, and "2D" may mean 2, daily.
    rf"(?<![a-z\d])(?!p\d)([a-z]+)((?:\d\d?(?:\.\d+)?[- ]?(?!d\b)|\d{{3}}(?=[md])|[69]\d)"
    rf"(?:{_UNITS}))(?![a-z\d])": r"\1 \2",
}
_WORDS = "one two three four five six seven eight nine ten eleven twelve"
_SPELT = {w: str(n) for n, w in enumerate(_WORDS.split(), 1)} | {"twenty": "20", "thirty": "30"}
_SPELT_OUT = re.compile(rf"(?<![a-z-])(?<!ty )({'|'.join(_SPELT)})(?=[- ](?:year|month|week))")
NO_YIELD = re.compile(
    r"(?<![a-z])(?:change|chg|spreads?|slope|minus|flags?|status|volume|vol|volatility|prices?"
    r"|factors?|df|premium|returns?|break-?even|inflation(?!.(?:index|link|prot)))(?![a-z])"
    # Forwards and spreads as traders write them.
    rf"|\d[- ]?(?:{_UNITS})(?:[-,/_ ]+\d+[- ]?(?:y|yrs?|years?)\b| ?x ?\d)"
    r"|^10[- ]?y\w*? ?3[- ]?m\w*$|\b\d+m[-/_ ]\d+m\b"
)
_FILLER = re.compile(
    r"yields?|rates?|bills?|notes?|bonds?|treasury|t|maturity|in|p|a|percent|pct|bps?|basis|"
    r"points|decimals?|value|物|債|利回り|.*\d\d.*|v\d"  # series keys differ by tenor
)
REAL = re.compile(r"(?<![a-z])(?:real|tips\w*|[dw]?fii|xii|indexed|linked|linkers?)(?![a-z])")

# The two-letter codes are the ECB's, and mean something only inside a series key.
KINDS = {
    "forward": r"forwards?|fwds?|sven1?f|if(?=_)",
    "par": r"par(?! (?:an|mois|jour))|svenpy|py(?=_)",
    "zero": r"z[eé]ros?|spot|sveny|sr(?=_)|zc|nullkupon\w*|kassazins\w*",
}
# Files that leave their conventions unsaid: the kind, and the compounding.
PUBLISHERS = {
    ("par", 2.0): r"constant maturity|riflgfc|[dw]?(?:gs|fii)(?=\d)|svenpy|bc_\d+(?:month|year)"
    r"|1 yr 2 yr 3 yr 5 yr 7 yr 10 yr"  # the US Treasury
    r"|国債金利情報|interest rate(?: \(\w+ \d+\))? \(unit : %\)",  # Japan's Ministry of Finance
    ("zero", 1.0): r"bbsis\.\w\.i\.zst",
    ("par", 1.0): r"bbsis\.\w\.i\.zar",
    ("zero", math.inf): r"sveny|zc\d+yr",
    (None, math.inf): "sv_c_ym",  # the ECB
}
_OFTEN = {math.inf: "continuous", 1.0: "(?<!semi[- ])annual", 2.0: "semi[- ]?annual"}
COMPOUNDING = {
    count: rf"{word}(?:ly)?[-_ ]compound\w*|(?<!ly )compound\w*(?: \w+)?\W{{1,3}}{word}(?:ly)?"
    for count, word in (_OFTEN | {4.0: "quarter", 12.0: "month"}).items()
}
COMPOUNDING[2.0] += "|(?:bond|coupon)[- ]equivalent"
_SCALES = {
    "percent": r"%|per ?cent(?:age)?|pct|prozent|pcpa",
    "bp": r"bps?|basis[ -]?points?|basispunkte?n?",
    "decimal": r"decimals?(?! ?(?:places?|points?|commas?|sep|mark|\W*\d))|fractions?|zc\d+yr",
}


class Tenor(NamedTuple):
    years: float
    name: str | None  # the words that tell one curve from another; None joins any curve
    worded: bool = False


def _years(number: str, unit: str) -> float:
    per_year = next(n for n, names in _PER_YEAR.items() if re.fullmatch(names, unit))
    years = float(number.replace(",", ".")) / per_year
    # A spreadsheet's 0.08333333 is one month.
    months = round(12 * years)
    return months / 12 if abs(years - months / 12) < 1e-5 else years


def tenor(heading: str) -> Tenor | None:
    """Read the one tenor that a heading states in words, or failing that in a known code."""
    if len(heading) > 1000 or NO_YIELD.search(heading):
        return None
    heading = _SPELT_OUT.sub(lambda word: _SPELT[word[1]], heading)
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
    said = re.search(r"\b(years|months|weeks|days)\b", corner) or re.search(
        r"(?:\bin |\()(years|months|weeks|days)\b", above
    )
    unit = unit or (said[1] if said else None)
    found = {k: _years(x, unit or "y") for k, x in enumerate(row) if re.fullmatch(_NUMBER, x)}
    values = set(found.values())
    like_months = all(value.is_integer() for value in values) and (
        max(values, default=0) > 50
        or (12 in values and all(value % 3 == 0 for value in values if value > 12))
        or (6 in values and values <= {1, 2, 3, 6, 9})
    )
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
    return set(stated(_SCALES, text, lead))
