"""Turn a text file or a workbook into sheets of text cells."""

import codecs
import csv
import datetime
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from tenorlab.market.reader.dates import STARTS_WITH_DATE, date_column
from tenorlab.market.reader.options import Options, plain

MAX_BYTES = 128 * 2**20
MAX_CELLS = 10_000_000
MAX_ROWS = 2**20
HEAD = 300  # rows in which a table must start
SEP = "\x1f"
HIDDEN = ["(hidden)"]  # the lines of a sheet that is not read
NO_VALUE = "a formula with no stored value"

Lines = Iterator[tuple[int, str]]


class Sheet(NamedTuple):
    """The rows that are not empty, each with its number in the file.

    A row is one string, with SEP between its cells. That takes a tenth of the memory of a list,
    and pandas can parse it whatever the file was.
    """

    name: str
    separator: str = ""
    lines: Sequence[str] = ()
    numbers: Sequence[int] = ()
    width: int = 0  # the cells in the longest row
    turned: Sequence[int] = ()  # the numbers of the file's rows, once they have become columns
    moved: Mapping[Any, tuple[int, int]] = {}  # the row and the column of a long table's cells

    def holding(self, rows: Lines) -> "Sheet":
        """Return the sheet with these numbered rows, unless they are over the size limits."""
        lines, width = {}, 0
        for number, line in rows:
            if line.strip():  # SEP counts as white space
                lines[number], width = line, max(width, line.count(SEP) + 1)
            # One wide row among many short ones makes a table far larger than the file.
            _limit(width * len(lines), MAX_CELLS, "cells")
            _limit(number, MAX_ROWS, "rows")
        return self._replace(lines=[*lines.values()], numbers=[*lines], width=width)

    def row(self, index: int) -> list[str]:
        """Return a row's cells, padded to the sheet's width."""
        cells = self.lines[index].split(SEP)
        return cells + [""] * (self.width - len(cells))

    def place(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is, as an editor or a spreadsheet counts."""
        number, column = self.moved.get((row, column), (self.numbers[row], column))
        along, across = ("column", "row") if self.turned else ("row", "column")
        parts = [f"sheet {self.name!r}"] * bool(self.name) + [f"{along} {number}"]
        if column is not None:
            parts.append(f"{across} {self.turned[column] if self.turned else column + 1}")
        return ", ".join(parts)

    def without(self, skipped: set[int]) -> "Sheet":
        rows = zip(self.numbers, self.lines, strict=True)
        return self.holding(row for row in rows if row[0] not in skipped) if skipped else self

    def transposed(self) -> "Sheet":
        lines = [SEP.join(x) for x in zip(*map(self.row, range(len(self.lines))), strict=True)]
        return Sheet(self.name, "", lines, range(1, len(lines) + 1), len(self.lines), self.numbers)


def load(source: Any, options: Options, size: int = 0) -> list[Sheet]:
    """Read a path or an open file. Its content decides the format, never its name."""
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            return load(file, options, os.fstat(file.fileno()).st_size)
    if not hasattr(source, "read"):
        raise TypeError(f"path={source!r} must be the path of a file, or an open file")
    content = source.read(min(size or MAX_BYTES, MAX_BYTES) + 1)  # this much is reserved
    _limit(len(content), MAX_BYTES, "bytes")
    if not isinstance(content, str):
        if content.startswith(b"PK\x03\x04"):
            return _workbook(content, plain(options["curve"] or ""))
        if content.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
            raise ValueError("this is an xls, PDF or gzip file; save the table as xlsx or CSV")
        content = _decode(content, options["encoding"])
    if re.match(r'\W*(<(\?xml|!doctype|html)|\{\s*")', content[:99], re.IGNORECASE):
        raise ValueError("this is a web page, XML or JSON; download the table as xlsx or CSV")
    content = content.lstrip("\ufeff").replace("\0", "\ufffd")  # pandas ends a cell at a NUL
    content = content.replace("\r\n", "\n").replace("\r", "\n") if "\r" in content else content
    lines = content.split("\n", MAX_ROWS)

    def dated_cells(separator: str) -> int:
        # Line by line, so that a stray quotation mark is reported later and not here.
        head = [row for line in lines[:HEAD] for _, row in _split([line[:50_000]], separator)]
        rows = [[plain(cell) for cell in row.split(SEP)] for row in head if SEP in row]
        across = [[cell] for row in rows[:10] for cell in row[:20]]
        return max(date_column(rows, options)[0], date_column(across, options)[0] > 0)

    separator = max(",;\t| ", key=dated_cells)
    lines.reverse()  # so that each line is let go as it is split, and its memory used again
    rows = _split((lines.pop() for _ in range(len(lines))), separator)
    return [Sheet("", separator).holding(rows)]


def _limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"the file is over the size limit of {limit:,} {what}; split it in parts")


def _joined(cells: Iterable[str]) -> str:
    return SEP.join(cells).replace("\n", " ").replace("\r", " ")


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
    tried = encoding or "UTF-8, UTF-16, cp932 or cp1252"
    raise ValueError(f"the file is not text in {tried}; name its encoding with encoding=")


def _split(lines: Iterable[str], separator: str) -> Lines:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if separator == " ":
            # Columns set apart by wide gaps may hold single spaces, as in "10 Yr".
            gap = r"\s{2,}" if "  " in line and re.search(r"\d [^\W\d]", line) else r"\s+"
            yield number, re.sub(gap, SEP, line.strip())
        elif '"' not in line:
            yield number, line.replace(separator, SEP)
        else:  # a quoted cell may run on, and then takes its lines from the same iterator
            source = (text + "\n" for _, text in itertools.chain([(number, line)], numbered))
            try:
                row = next(csv.reader(source, delimiter=separator, skipinitialspace=True))
                if any(map(STARTS_WITH_DATE.match, "".join(row).lower().split("\n")[1:])):
                    raise csv.Error("it runs over the rows below")
            except csv.Error as error:
                raise ValueError(f"row {number}: a quotation mark is open ({error})") from None
            yield number, _joined(row)


def _shown(cell: Any, source: Any) -> str:
    """The text of a cell. `source` is the same cell, read for its formula."""
    value = cell.value
    if value is None:  # a formula that gave "" has the type "str"
        return NO_VALUE if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    # A percent format shows a hundred times what the cell holds; a quoted percent sign does not.
    if type(value) in (int, float) and "%" in (style := cell.number_format):
        shown = Decimal(repr(value)) * (100 if "%" in re.sub(r'"[^"]*"|[\\_*].', "", style) else 1)
        return f"{shown:f}%"
    return str(value)


def _workbook(content: bytes, wanted: str) -> list[Sheet]:
    """Read the visible sheets, and a hidden one only if it is `wanted` by name."""
    from openpyxl import load_workbook

    sheets, file = [], io.BytesIO(content)
    try:
        # zipfile never unpacks more than the size that an entry declares.
        with zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            entries = archive.infolist()
            _limit(sum(entry.file_size for entry in entries), MAX_BYTES, "bytes when unpacked")
            formulas = any(re.search(rb"[<:]f[ >]", archive.read(entry)) for entry in entries)
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            books = [load_workbook(file, read_only=True, data_only=only) for only in (True, False)]
            for page, twin in zip(books[0].worksheets, books[1].worksheets, strict=True):
                page.reset_dimensions()  # a wrong declared size would cut or pad the table
                twin.reset_dimensions()
                pairs = zip(page, twin, strict=True) if formulas else ((row, row) for row in page)
                rows = (_joined(map(_shown, *pair)) for pair in pairs)
                shown = page.sheet_state == "visible" or plain(page.title) == wanted
                sheets.append(Sheet(page.title).holding(enumerate(rows if shown else HIDDEN, 1)))
    except Exception as error:  # a damaged workbook fails in zlib, the XML parser or openpyxl
        if "size limit" in str(error):
            raise
        raise ValueError(
            f"this is a zip file but no readable xlsx workbook ({error}); unpack it, download it "
            "again, or save the table as xlsx or CSV"
        ) from error
    return sheets
