"""Turn a text file or a workbook into sheets of text cells."""

import codecs
import csv
import datetime
import io
import itertools
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from tenorlab.market.reader.dates import STARTS_WITH_DATE, date_column

MAX_BYTES = 128 * 2**20
MAX_CELLS = 10_000_000
MAX_ROWS = 2**20

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, each with its number in the file."""

    name: str
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int]
    separator: str = ""
    turned: Sequence[int] = ()  # the numbers of the file's rows, once they have become columns

    def place(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is, as an editor or a spreadsheet counts."""
        along, across = ("column", "row") if self.turned else ("row", "column")
        parts = [f"sheet {self.name!r}"] * bool(self.name) + [f"{along} {self.numbers[row]}"]
        if column is not None:
            parts.append(f"{across} {self.turned[column] if self.turned else column + 1}")
        return ", ".join(parts)

    def transposed(self) -> "Sheet":
        columns = list(itertools.zip_longest(*self.rows, fillvalue=""))
        return Sheet(self.name, columns, range(1, len(columns) + 1), turned=self.numbers)


def plain(text: str) -> str:
    """Remove the differences that a reader does not see: width, case, spaces and dash styles."""
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u200b-\u200f\ufeff]", "", text)
    return " ".join(text.lower().split())


def load(source: Any, encoding: str | None) -> list[Sheet]:
    """Read a path or an open file. Its content decides the format, never its name."""
    if hasattr(source, "read"):
        content = source.read(MAX_BYTES + 1)
    elif isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            _limit(size := os.fstat(file.fileno()).st_size, MAX_BYTES, "bytes")
            content = file.read(size or MAX_BYTES + 1)  # a pipe has no size
    else:
        raise TypeError(f"path={source!r} must be the path of a file, or an open file")
    _limit(len(content), MAX_BYTES, "bytes")
    if isinstance(content, str):
        return [_text(content)]
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
        raise ValueError("this is an xls, PDF or gzip file; save the table as xlsx or CSV")
    return [_text(_decode(content, encoding))]


def _limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"the file is over the size limit of {limit:,} {what}; split it in parts")


def _collect(name: str, rows: Rows, separator: str = "", used: int = 0) -> Sheet:
    kept, numbers, width = [], [], 0
    spellings: dict[str, str] = {}
    for number, row in rows:
        _limit(number, MAX_ROWS, "rows")
        used += len(row)
        if any(map(str.strip, row)):
            # Quotes repeat, so one copy of each serves; the garbage collector skips tuples.
            kept.append(tuple(map(spellings.setdefault, row, row)))
            numbers.append(number)
            width = max(width, len(row))
        # One wide row among many short ones makes a table far larger than the file.
        _limit(max(used, width * len(kept)), MAX_CELLS, "cells")
    return Sheet(name, kept, numbers, separator)


def _decode(content: bytes, encoding: str | None) -> str:
    if encoding is None:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif content[:200].count(0) > len(content[:200]) / 4:
            big = content[:200:2].count(0) > content[1:200:2].count(0)
            encoding = "utf-16-be" if big else "utf-16-le"
    for candidate in [encoding] if encoding else ["utf-8", "cp932", "cp1252"]:
        try:
            text = content.decode(candidate)
        except LookupError:
            raise ValueError(f"encoding={encoding!r} is not the name of an encoding") from None
        except UnicodeError:
            continue
        # An accented letter and the one after it can pass for a lone kanji, but not for Japanese.
        if encoding or candidate != "cp932" or re.search("[年月日％－]|[ぁ-ヶ一-龠]{2}", text):
            return text
    raise ValueError(
        f"the file is not text in {encoding or 'UTF-8, UTF-16, cp932 or cp1252'}; "
        "name its encoding with encoding="
    )


def _split(lines: Iterable[str], separator: str) -> Rows:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            # Columns set apart by wide gaps may hold single spaces, as in "10 Yr".
            gap = r"\s{2,}" if re.search(r"\d [^\W\d]", line) and "  " in line else r"\s+"
            yield number, re.split(gap, line.strip(), maxsplit=MAX_CELLS)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            later = "".join(row).splitlines()[1:] if reader.line_num > number else []
            if any(STARTS_WITH_DATE.match(plain(line)) for line in later):
                raise csv.Error("it runs over the rows below")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {number}: a quotation mark is not closed ({error})") from None


def _text(text: str) -> Sheet:
    text = text.lstrip("\ufeff")
    _limit(sum(map(text.count, ",;\t|")), MAX_CELLS, "cells")
    _limit(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    head = list(itertools.islice(io.StringIO(text[: 2**20], newline=None), 300))

    def dated_cells(separator: str) -> int:
        # Line by line, so that a stray quotation mark is reported later and not here.
        rows = [row for line in head for _, row in _split([line[:50_000]], separator)]
        rows = [[plain(cell) for cell in row] for row in rows if len(row) > 1]
        across = [[cell] for row in rows[:10] for cell in row[:20]]
        return max(date_column(rows)[0], date_column(across)[0] > 0)

    separator = max(",;\t| ", key=dated_cells)
    return _collect("", _split(io.StringIO(text, newline=None), separator), separator)


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    # A percent format shows a hundred times what the cell holds; a quoted percent sign does not.
    if type(value) in (int, float) and "%" in (style := cell.number_format):
        shown = Decimal(repr(value)) * (100 if "%" in re.sub(r'"[^"]*"|[\\_*].', "", style) else 1)
        return f"{shown:f}%"
    return str(value)


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    sheets, used = [], 0
    try:
        # zipfile never unpacks more than the size that an entry declares.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        _limit(unpacked, MAX_BYTES, "bytes when unpacked")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # a wrong declared size would cut or pad the table
                rows = ([_shown(cell) for cell in row] for row in page.iter_rows())
                sheets.append(_collect(page.title, enumerate(rows, 1), used=used))
                used += sum(map(len, sheets[-1].rows))
    except Exception as error:  # a damaged workbook fails in zlib, the XML parser or openpyxl
        if "size limit" in str(error):
            raise
        raise ValueError(
            f"this is a zip file but no readable xlsx workbook ({error}); unpack it, download it "
            "again, or save the table as xlsx or CSV"
        ) from error
    return sheets
