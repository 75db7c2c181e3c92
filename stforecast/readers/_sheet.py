"""A file as a table of cells, however it was saved."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from stforecast.common import require, some, warn
from stforecast.readers._encoding import decode
from stforecast.readers._files import JSON, File, check_unpacked
from stforecast.readers._header import SAMPLE, under_header
from stforecast.readers._header_names import Pairs
from stforecast.readers._json import is_json, json_rows
from stforecast.readers._numbers import is_number
from stforecast.readers._rows import Rows, is_data

_SEPARATORS = "\t;|,"  # the comma last: beside another one it is a decimal mark


@dataclass(frozen=True)
class Sheet:
    """Text cells, or typed ones from Parquet, indexed by their line in the file."""

    name: str
    cells: pd.DataFrame
    separator: str | None = None
    has_header: bool = True
    pairs: Pairs = field(default_factory=dict)  # from a header of several rows

    def names(self, *columns: str) -> pd.Series:
        """Columns that name nodes, as one text. Of several, some may be empty."""
        labels, *others = (_as_text(self.cells[column]) for column in columns)
        for other in others:
            both = (labels != "") & (other != "")
            labels = labels.mask(both, labels + " / ") + other
        if (empty := labels == "").any():
            raise ValueError(
                f"{self.name}, line {empty.idxmax()}: {some(columns)} is empty. Name the node, "
                "drop the row, or choose other columns with node."
            )
        distinct = pd.Series(labels.unique())
        alike = distinct.str.normalize("NFKC").str.casefold().str.rstrip(".").duplicated(keep=False)
        if alike.any():
            warn(
                f"{self.name}: {some(distinct[alike])} are read as different nodes. If they are "
                "one, spell them alike."
            )
        return labels


def _as_text(column: pd.Series) -> pd.Series:
    codes, uniques = pd.factorize(column)
    texts = [unicodedata.normalize("NFC", str(unique)) for unique in uniques]
    return pd.Series(pd.Index([*texts, ""])[codes], column.index)


def from_memory(table: Any, name: str = "The table") -> Sheet:
    """A frame or a series of pandas or polars."""
    table = table.collect() if type(table).__name__ == "LazyFrame" else table
    table = table.to_frame() if type(table).__name__ == "Series" else table
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame({column.name: _from_polars(column) for column in table})
    timed = any(dtype.kind == "M" for dtype in table.dtypes)
    counts_rows = table.index.dtype.kind in "iu" and table.index.name is None
    counts_rows &= timed or not all(dtype.kind in "fiub" for dtype in table.dtypes)
    if not (isinstance(table.index, pd.RangeIndex) or counts_rows):
        table = table.reset_index(allow_duplicates=True)
    names = pd.Index(
        ".".join(filter(None, map(str, c))) if isinstance(c, tuple) else str(c) for c in table
    )
    if table.empty:
        raise ValueError(f"{name} is empty.")
    if names.has_duplicates:
        raise ValueError(f"{name} has {some(names[names.duplicated()])} twice. Rename one.")
    columns = {label: _plain(table.iloc[:, place]) for place, label in enumerate(names)}
    return Sheet(name, pd.DataFrame(columns).set_axis(range(1, len(table) + 1)))


def _from_polars(column: Any) -> pd.Series:
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _plain(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind in "fiubM":
        return column
    return _as_text(column).astype(object)


def read_sheet(
    file: File,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    sheet: str | None = None,
    square: bool = False,
) -> Sheet:
    """With ``square``, a table of numbers has a header just if it has a row more than columns."""
    content = file.read()
    if content[:4] == b"PAR1":
        require("pyarrow", "parquet")
        return from_memory(pd.read_parquet(io.BytesIO(content)), file.name)
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{file.name} is in the old Excel format. Save it as .xlsx or CSV.")
    if content[:4] == b"PK\x03\x04":
        rows, sep = _excel_rows(content, file.name, sheet), None
    elif is_json(text := _canonical(decode(content, file.name, encoding))) or file.suffix in JSON:
        (rows, is_named), sep = json_rows(text, file.name, sheet), None
        if is_named:
            return _from_named_rows(rows, file.name)
    else:
        rows, sep = _text_rows(text, file.name, sep, skip_rows)
    rows = [(line, cells) for line, cells in rows if line > skip_rows and any(cells)]
    if not rows:
        raise ValueError(f"{file.name} is empty.")
    if square and header is None and all(rows[0][1]) and is_data(rows[0][1]):
        header = len(rows) == len(rows[0][1]) + 1
    cells, has_header, pairs = under_header(rows, file.name, header, labelled=square)
    return Sheet(file.name, cells, sep, has_header, pairs)


def _from_named_rows(rows: Rows, name: str) -> Sheet:
    (_, names), *body = rows
    body = [(line, cells) for line, cells in body if any(cells)]
    if not body:
        raise ValueError(f"{name} is empty.")
    lines, cells = zip(*body, strict=True)
    return Sheet(name, pd.DataFrame([*cells], [*lines], names, dtype=object))


def _canonical(text: str) -> str:
    """One spelling for what looks the same: accents composed, and no padding with NUL.

    Files that were joined end to end keep their byte-order marks, which are dropped too.
    """
    return unicodedata.normalize("NFC", text).replace("\x00", "").replace("\ufeff", "")


def _text_rows(text: str, name: str, sep: str | None, skip_rows: int) -> tuple[Rows, str]:
    lines = io.StringIO(text.rstrip("\x1a"), newline=None).readlines()
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0])):  # Excel's own note
        sep, lines[0] = sep or hint[1], ""
    lines[:skip_rows] = [""] * len(lines[:skip_rows])
    sep = "\t" if sep == "\\t" else sep or _separator([x for x in lines[:SAMPLE] if x.strip()])
    if len(sep) != 1:
        raise ValueError(f"sep must be one character, not {sep!r}.")
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [*map(str.strip, cells)]) for cells in reader]
    except csv.Error as error:
        raise ValueError(
            f"{name}, line {reader.line_num}: {error}. Is a quote left open?"
        ) from error
    if sep == " ":  # the sign of a comment is no field of its own
        for _, cells in rows:
            if cells[:1] == ["#"]:
                cells[:2] = [" ".join(cells[:2])]
    return rows, sep


def _separator(lines: list[str]) -> str:
    lines = [line for line in lines if not line.startswith("#")] or lines
    for separator in _SEPARATORS:
        try:
            widths = [
                len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
            ]
        except csv.Error:
            continue
        if sum(width > 1 for width in widths) > len(widths) / 2:
            return separator
    last = lines[-1].split() if lines else []
    is_spaced = len(last) > 2 and "," not in lines[-1] and 2 * sum(map(is_number, last)) > len(last)
    return " " if last and (is_spaced or all(map(is_number, last))) else ","


def _excel_rows(content: bytes, name: str, sheet: str | None) -> Rows:
    openpyxl = require("openpyxl", "excel")
    try:
        with ZipFile(io.BytesIO(content)) as archive:
            check_unpacked(name, len(content), sum(item.file_size for item in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (BadZipFile, KeyError, OSError) as error:
        raise ValueError(f"{name} is no Excel workbook. An archive must end in .zip.") from error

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
