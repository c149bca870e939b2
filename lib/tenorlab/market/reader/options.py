"""What the reader is told: the caller's options, and the words in `vocabulary.toml`."""

import numbers
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tenorlab._inputs import NONNEGATIVE, number, require_choice, require_type

VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))

Options = Mapping[str, Any]

_UNIT_NAMES = {"%": "percent", "decimals": "decimal", "bps": "bp", "basis points": "bp"}
_CHOICES: dict[str, Any] = {
    "unit": ("percent", "decimal", "bp"),
    "dayfirst": (True, False),
    "duplicates": ("first", "last"),
    "decimal": (".", ","),
    "tenors": ("years", "months", "weeks", "days"),
}


def plain(text: str) -> str:
    """Remove the differences that a reader does not see: width, case, spaces and dash styles."""
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u200b-\u200f\ufeff]", "", text)
    return " ".join(text.lower().split())


def checked(**options: Any) -> Options:
    """Return the options of `read_yields`. A dict of `tenors` moves to the entry "named"."""
    for name in "curve", "unit", "date_format", "encoding":
        require_type(name, options[name], str | None, "a string")
    unit, rows, marks = options["unit"], options["skip_rows"], options["missing"]
    options |= {"unit": unit and _UNIT_NAMES.get(plain(unit), plain(unit)), "named": {}}
    if isinstance(options["tenors"], Mapping):
        for key, years in options.pop("tenors").items():
            years = years if years is None else number(f"tenors[{key!r}]", years, NONNEGATIVE)
            options["named"][plain(str(key))] = years
    for name, choices in _CHOICES.items():
        require_choice(name, options.setdefault(name), *choices, None)
    skipped = set(rows) if isinstance(rows, Iterable) else {0}
    if not all(isinstance(row, numbers.Integral) and int(row) > 0 for row in skipped):
        raise TypeError(f"skip_rows={rows!r} must be a list of row numbers, counted from 1")
    marks = marks if isinstance(marks, Iterable) and not isinstance(marks, str) else [marks]
    return options | {"skip_rows": skipped, "missing": {plain(str(mark)) for mark in marks}}
