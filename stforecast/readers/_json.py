"""JSON and JSON Lines as the rows of text that the same table has in CSV.

A document may hold its table at any depth, beside notes on units or places. All of it is searched
for the usual forms of a table, and the one that has times is read.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from stforecast.common import plain, some
from stforecast.readers._names import time_like
from stforecast.readers._numbers import is_number
from stforecast.readers._rows import Rows
from stforecast.readers._times import is_time

# Numbers stay as they are written, so that they are judged as those of a CSV file are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_SPACE = re.compile(r"\s*")
_EPOCH_DIGITS = 9  # of the seconds since 1970, from 1973 on
_ROOT = "."  # the name of a table that is the whole document

Record = dict[str, Any]
Table = list[Record] | list[list[Any]]  # rows with names, or bare rows as in CSV


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def json_rows(text: str, name: str, sheet: str | None) -> tuple[Rows, bool]:
    """The rows, and whether the first is known to be their header.

    They are numbered by their line in JSON Lines, and else by their place in the table.
    """
    try:
        lines, values = _documents(text)
        tables = dict(_tables(values[0] if len(values) == 1 else values, ""))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{name}, line {error.lineno}: this is no valid JSON ({error.msg}, at column "
            f"{error.colno}). Correct it, or copy the file again."
        ) from error
    except RecursionError:
        raise ValueError(f"{name} is nested too deeply. Save its table alone.") from None
    table: Any = tables[chosen := _chosen(tables, name, sheet)]
    if chosen != _ROOT or len(lines) != len(table):
        lines = [*range(1, len(table) + 1)]
    if isinstance(table[0], list):
        return [(line, [*map(_text, row)]) for line, row in zip(lines, table, strict=True)], False
    names = [*dict.fromkeys(key for record in table for key in record)]
    rows = [
        (line, [_text(record.get(key)) for key in names])
        for line, record in zip(lines, table, strict=True)
    ]
    return [(0, names), *rows], True


def _documents(text: str) -> tuple[list[int], list[Any]]:
    """The values that follow each other in the text, and the line on which each starts."""
    lines, values = [], []
    line, counted, end = 1, 0, 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        value, end = _DECODER.raw_decode(text, start)
        line += text.count("\n", counted, start)
        counted = start
        lines.append(line)
        values.append(value)
    return lines, values


def _chosen(tables: dict[str, Table], name: str, sheet: str | None) -> str:
    if not tables:
        raise ValueError(
            f"{name} holds no table. Write a list of objects with a time in each, or an object "
            "with a list for each column."
        )
    if sheet in tables:
        return str(sheet)
    choices = [path for path, table in tables.items() if _has_times(table)] or [*tables]
    if sheet is not None or len(choices) > 1:
        raise ValueError(
            f"{name} has the tables {some(choices)}. Choose one, as in sheet={choices[0]!r}."
        )
    return choices[0]


def _has_times(table: Table) -> bool:
    last = table[-1]
    if isinstance(last, list):
        return _rank(map(_text, last[:1])) == 2
    is_named = any(plain(key) and time_like(key) for key in last)
    return is_named or any(_rank([_text(cell)]) == 2 for cell in last.values())


def _tables(value: Any, path: str) -> Iterator[tuple[str, Table]]:
    """Each table within a value, under its keys joined by dots."""
    if isinstance(value, list) and value:
        if all(isinstance(item, dict) for item in value):
            yield from _in_records(value, path)
        elif all(map(_is_flat_list, value)):
            yield path or _ROOT, value
    elif isinstance(value, dict) and value:
        if table := _from_split(value) or _from_columns(value) or _from_keyed(value):
            yield path or _ROOT, table
            return
        for key, item in value.items():
            yield from _tables(item, f"{path}.{key}" if path else key)


def _in_records(records: list[Record], path: str) -> Iterator[tuple[str, Table]]:
    """The records as a table, and the tables inside them, such as each station's readings."""
    flat = [_flat(record) for record in records]
    if any(flat):
        yield path or _ROOT, flat
    inner: dict[str, list[Record]] = {}
    for record, own in zip(records, flat, strict=True):
        if all(map(_is_cell, record.values())):
            continue
        for inner_path, table in _tables(record, path):
            rows = (own | row for row in table if isinstance(row, dict))
            inner.setdefault(inner_path, []).extend(rows)
    yield from ((inner_path, rows) for inner_path, rows in inner.items() if rows)


def _flat(record: Record) -> Record:
    """The cells of a record. Those of an inner object are named like ``wind.speed``."""
    if all(map(_is_cell, record.values())):
        return record
    cells = {}
    for key, item in record.items():
        if _is_cell(item):
            cells[key] = item
        elif isinstance(item, dict) and not _from_keyed(item):
            cells |= {f"{key}.{inner}": cell for inner, cell in _flat(item).items()}
    return cells


def _from_split(value: Record) -> list[Record]:
    """``{"columns": [names], "data": [rows]}``, perhaps with an ``"index"``."""
    names, rows = value.get("columns"), value.get("data", value.get("values"))
    if not (names and _is_flat_list(names) and isinstance(rows, list)):
        return []
    if not all(_is_flat_list(row) and len(row) == len(names) for row in rows):
        return []
    records = [dict(zip(map(_text, names), row, strict=True)) for row in rows]
    index = value.get("index", [])
    if _is_flat_list(index) and len(index) == len(rows):
        return [{"": label} | record for label, record in zip(index, records, strict=True)]
    return records


def _from_columns(value: Record) -> list[Record]:
    """``{"time": [...], "a": [...]}``. Lists of different lengths are no table."""
    columns = {key: item for key, item in value.items() if _is_flat_list(item) and item}
    is_alone = len(columns) == len(value)
    if len({len(column) for column in columns.values()}) != 1 or not (is_alone or len(columns) > 1):
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_keyed(value: Record) -> list[Record]:
    """``{time: reading}``, ``{time: {name: reading}}`` or ``{name: {time: reading}}``."""
    if all(map(_is_cell, value.values())):
        is_timed = _rank(value) == 2
        return [{"": key, "value": cell} for key, cell in value.items()] if is_timed else []
    items = [*value.values()]
    if not all(isinstance(item, dict) and all(map(_is_cell, item.values())) for item in items):
        return []
    outer, inner = _rank(value), _rank(items[0])
    if outer > inner:
        return [{"": key} | record for key, record in value.items()]
    labels = dict.fromkeys(label for item in items for label in item) if inner else {}
    return [{"": label} | {key: item.get(label) for key, item in value.items()} for label in labels]


def _rank(keys: Iterable[str]) -> int:
    """How well the first key labels a row: 2 for a time, 1 for another number, 0 for a name."""
    key = next(iter(keys), "")
    if is_time(key) or (key.isdecimal() and len(key) >= _EPOCH_DIGITS):
        return 2
    return int(is_number(key))


def _is_cell(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list) and all(map(_is_cell, value))


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()
