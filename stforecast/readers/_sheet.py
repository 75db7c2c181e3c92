"""A file as a table of cells, however it was saved."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from stforecast.common import require, some
from stforecast.readers._numbers import MISSING, is_number
from stforecast.readers._times import is_time

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SEPARATORS = "\t;|,"  # the comma last: beside another one it is a decimal mark
_SAMPLE = 500  # lines that settle the separator and the header

Rows = list[tuple[int, list[str]]]  # each with its line number


@dataclass(frozen=True)
class Sheet:
    """Text cells, or typed ones from Parquet, indexed by their line in the file."""

    name: str
    cells: pd.DataFrame
    separator: str | None = None
    has_header: bool = True

    def names(self, column: str) -> pd.Series:
        """A column that names nodes, as text."""
        labels = self.cells[column].fillna("").astype(str).str.normalize("NFC")
        if (empty := labels == "").any():
            raise ValueError(
                f"{self.name}, line {empty.idxmax()}: {column!r} is empty. Name the node, or drop "
                "the row."
            )
        distinct = pd.Series(labels.unique())
        alike = distinct.str.normalize("NFKC").str.casefold().str.rstrip(".").duplicated(keep=False)
        if alike.any():
            warnings.warn(
                f"{self.name}: {some(distinct[alike])} are read as different nodes. If they are "
                "one, spell them alike.",
                stacklevel=4,
            )
        return labels


def read_sheet(
    path: Path,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
    square: bool = False,
) -> Sheet:
    """With ``square``, a table of numbers has a header just if it has a row more than columns."""
    content = path.read_bytes()
    try:
        content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path.name} is a damaged gzip file ({error}). Copy it again.") from error
    if content[:4] == b"PAR1":
        require("pyarrow", "parquet")
        frame = pd.read_parquet(io.BytesIO(content))
        frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index()
        frame.columns = [
            ".".join(filter(None, map(str, c))) if isinstance(c, tuple) else str(c) for c in frame
        ]
        return Sheet(path.name, frame.set_axis(range(1, len(frame) + 1)))
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path.name} is in the old Excel format. Save it as .xlsx or CSV.")
    if content[:4] == b"PK\x03\x04":
        rows, sep = _excel_rows(content, path.name, sheet), None
    else:
        rows, sep = _text_rows(_decode(content, path.name, encoding), path.name, sep, skip_rows)
    rows = [(line, cells) for line, cells in rows if line > skip_rows and any(cells)]
    if not rows:
        raise ValueError(f"{path.name} is empty.")
    if square and header is None and all(rows[0][1]) and _is_data(rows[0][1]):
        header = len(rows) == len(rows[0][1]) + 1
    cells, has_header = _table(rows, path.name, header)
    return Sheet(path.name, cells, sep, has_header)


def _decode(content: bytes, name: str, encoding: str | None) -> str:
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(
            f"encoding={encoding!r} is not known. Use one such as 'cp1252'."
        ) from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"{name} is not {encoding or 'UTF-8'} text (line {line})"
        if not encoding and re.search(rb"\xc3[\x80-\xbf]|\xe2\x80", content):
            raise ValueError(f"{problem}, though other lines are. Correct that line.") from error
        # Western text has an accent here and there. Whole runs of such bytes are another script.
        if encoding or re.search(rb"[\x80-\xff]{4}|[\x00\x81\x8d\x8f\x90\x9d]", content):
            raise ValueError(f"{problem}. Name its code page, as in encoding='cp1251'.") from error
    warnings.warn(
        f"{problem}, and is read as cp1252. If names look wrong, set encoding.", stacklevel=5
    )
    return content.decode("cp1252")


def _canonical(text: str) -> str:
    """One spelling for what looks the same: accents composed, and no padding with NUL."""
    return unicodedata.normalize("NFC", text).replace("\x00", "")


def _text_rows(text: str, name: str, sep: str | None, skip_rows: int) -> tuple[Rows, str]:
    lines = io.StringIO(_canonical(text.rstrip("\x1a\x00")), newline=None).readlines()
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0])):  # Excel's own note
        sep, lines[0] = sep or hint[1], ""
    lines[:skip_rows] = [""] * len(lines[:skip_rows])
    sep = "\t" if sep == "\\t" else sep or _separator([x for x in lines[:_SAMPLE] if x.strip()])
    if len(sep) != 1:
        raise ValueError(f"sep must be one character, not {sep!r}.")
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    try:
        return [(reader.line_num, [*map(str.strip, cells)]) for cells in reader], sep
    except csv.Error as error:
        raise ValueError(
            f"{name}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from error


def _separator(lines: list[str]) -> str:
    for separator in _SEPARATORS:
        try:
            widths = [
                len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
            ]
        except csv.Error:
            continue
        if sum(width > 1 for width in widths) > len(widths) / 2:
            return separator
    return " " if lines and all(map(is_number, lines[-1].split())) else ","


def _excel_rows(content: bytes, name: str, sheet: str | None) -> Rows:
    openpyxl = require("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (BadZipFile, KeyError, OSError) as error:
        raise ValueError(f"{name} is no Excel workbook. If it is an archive, unpack it.") from error

    def text(value: Any) -> str:
        return "" if value is None else _canonical(str(value)).strip()

    pages = {}
    for page in book.worksheets:
        page.reset_dimensions()  # some programs write wrong ones
        rows = [
            (n, [text(v) for v in row]) for n, row in enumerate(page.iter_rows(values_only=True), 1)
        ]
        if width := max((len(cells) for _, cells in rows if any(cells)), default=0):
            pages[page.title] = [(n, cells + [""] * (width - len(cells))) for n, cells in rows]
    if sheet not in pages and (sheet is not None or len(pages) > 1):
        raise ValueError(f"{name} has the sheets {some(pages)}. Choose one with sheet.")
    return pages[sheet] if sheet else next(iter(pages.values()), [])


def _is_data(cells: list[str]) -> bool:
    return all(c.lower() in MISSING or is_number(c) or is_time(c) for c in cells)


def _table(rows: Rows, name: str, header: bool | None) -> tuple[pd.DataFrame, bool]:
    """The cells under the header, without titles above it and empty columns beside it."""
    rows = [row for row in rows if not re.match(r"#($|[ #!])", row[1][0]) or _is_full(row[1])]
    width = Counter(len(cells) for _, cells in rows[-_SAMPLE:][::-1]).most_common(1)[0][0]
    body = [cells for _, cells in rows[len(rows[:_SAMPLE]) // 2 : _SAMPLE] if len(cells) == width]
    used = [column for column in range(width) if any(cells[column] for cells in body)] or [0]

    def is_title(cells: list[str]) -> bool:
        """A header names every column but perhaps the index; a data row has only data."""
        blank = [column for column in used if column >= len(cells) or not cells[column]]
        if not blank or (blank == used[:1] and len(used) > 1):
            return False
        return len(cells) <= used[-1] or (len(used) - len(blank) <= 2 and not _is_data(cells))

    first = next((index for index, (_, cells) in enumerate(rows[:30]) if not is_title(cells)), 0)
    if first and any(sum(map(bool, c)) > 1 and _is_data(c) for _, c in rows[:first]):
        first = 0  # no title, but short rows: they are reported below
    line, names = rows[first]
    if header is None:
        header = _has_header(names, [cells for _, cells in rows[first + 1 : _SAMPLE]], name, line)
    if header:
        rows = [row for row in rows[first + 1 :] if row[1] != names or _is_data(names)]
        width = len(names)
    else:
        rows, names = rows[first:], [str(column) for column in range(width)]
    if not rows:
        raise ValueError(f"{name} has a header and no data.")
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(
                f"{name}, line {line}: {len(cells)} fields where {width} are expected. "
                "Quote numbers that hold the separator, or set sep or skip_rows."
            )
    if short := [line for line, cells in rows if len(cells) < max(used) + 1]:
        warnings.warn(
            f"{name}: the lines {some(short)} end early; the rest is missing.", stacklevel=5
        )
    grid = np.array(
        [cells[:width] + [""] * (width - len(cells)) for _, cells in rows], dtype=object
    )
    keep = [c for c in range(width) if (header and names[c]) or grid[:, c].any()]
    columns = pd.Index([names[c] for c in keep] if header else map(str, range(len(keep))))
    if columns.has_duplicates:
        raise ValueError(
            f"{name}: the header has {some(columns[columns.duplicated()].unique())} "
            "twice. Give each column its own name, or set header or skip_rows if this line is no "
            "header."
        )
    return pd.DataFrame(grid[:, keep], [line for line, _ in rows], columns, dtype=object), header


def _is_full(cells: list[str]) -> bool:
    """A header may start with "#", as NumPy writes it, but a comment has no fields."""
    return len(cells) > 1 and all(cells) and not any(" " in cell.lstrip("# ") for cell in cells)


def _has_header(first: list[str], below: list[list[str]], name: str, line: int) -> bool:
    """A line of distinct whole numbers may be sensor ids."""
    if not first[0] and not any(not row[0] for row in below):
        return True  # an index without a name
    if not _is_data(first):
        return True
    cells = [cell for cell in first if cell]
    if not all(map(str.isdecimal, cells)) or len(set(cells)) < len(cells) or not below:
        return False
    if cells == [str(number) for number in range(len(cells))] and len(cells) > 2:
        return True
    if len(cells) > 1 and not any(all(map(str.isdecimal, filter(None, row))) for row in below):
        return True
    raise ValueError(
        f"{name}, line {line}: these whole numbers may be node ids or data. Set header to true or "
        "false."
    )
