"""Numbers as people write them."""

import re
from typing import NoReturn

import numpy as np
import pandas as pd

from stforecast.common import ERROR_CODES, some, warn

_WORDS = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nil", "missing", "<na>", "\\n"}
_WORDS |= {"no data", "nodata", "no value", "not available", "n/e", "n/d", "nd", "n.d.", "nat"}
_WORDS |= {"#div/0!", "#value!", "#ref!", "#num!", "#null!"}
MISSING = frozenset({"", "-", "--", "---", "–", "—", "?", ".", ":", *_WORDS})
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
# These error codes are everyday readings too, so it takes more to suspect them: this many other
# readings, and a distance from them of their whole range.
_EVERYDAY_CODES, _ENOUGH_READINGS = (-1, 99, 255), 10
# Statistical offices put letters behind a number, such as p for provisional and e for estimated.
_FLAG = re.compile(r"(?<=\d) [bcdefnprsuz]{1,3}$")
_MOST_MARKERS = 2  # words that one column has for a missing reading
_WIDE = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
_WITH_UNIT = re.compile(r"([$€£¥]? ?)([-+]?\d[\d.,]*)( ?[%°€].?| [^\W\d][\w/²³]{0,7}|)")
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(\D|$))")


def _written_with(decimal: str, group: str) -> re.Pattern[str]:
    d, g = re.escape(decimal), re.escape(group)
    whole = rf"(\d+|[1-9]\d{{0,2}}({g}\d{{3}})+|[1-9]\d?({g}\d\d)+{g}\d{{3}})"
    return re.compile(rf"[-+]?(({whole}({d}\d*)?|{d}\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)


_STYLES = {".": _written_with(".", ","), ",": _written_with(",", ".")}


def _tidy(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    return _FLAG.sub("", _SPACED.sub("", cell.translate(_WIDE)))


def _is_marker(cell: str) -> bool:
    """Whether a cell may be a word for a missing reading. A single letter is more often a typo."""
    return cell in ("M", "*", "x", "X") or (len(cell) > 1 and not re.search(r"\d", cell))


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_NUMBER.fullmatch(cell)) and any(s.fullmatch(cell) for s in _STYLES.values())


def is_numeric(column: pd.Series) -> bool:
    """Whether most cells are numbers, or all but those with a word for a missing reading."""
    if column.dtype != object:
        return column.dtype.kind in "fiub"
    spread = column.to_numpy()[:: max(len(column) // 5000, 1)]
    given = spread[spread != ""]
    cells = [str(cell) for cell in given[:: max(len(given) // 200, 1)]]
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    if 2 * sum(map(is_number, cells)) >= len(cells):
        return True
    markers = {cell for cell in set(cells) if not is_number(cell)}
    if len(markers) > _MOST_MARKERS or not all(map(_is_marker, markers)):
        return False
    # The readings may be so rare that the sample has none.
    others = [c for c in map(str, column.unique()) if c not in markers and c.lower() not in MISSING]
    is_plain = len(others) > len(markers) or markers <= {"MM", "M"}
    return bool(others) and is_plain and all(map(is_number, others))


def without_unit(column: pd.Series) -> pd.Series | None:
    """The numbers of a column in which each has the same unit, as in 12.5 kWh; else ``None``."""
    first = next((str(c) for c in column.iloc[:20] if str(c).lower() not in MISSING), "")
    if not (match := _WITH_UNIT.fullmatch(first)) or not (match[1] or match[3]):
        return None
    bare = {c: c.removeprefix(match[1]).removesuffix(match[3]) for c in column.unique()}
    written = {cell: text for cell, text in bare.items() if cell.lower() not in MISSING}
    if all(cell != text and is_number(text) for cell, text in written.items()):
        return column.map(bare).astype(object)
    return None


def as_numbers(column: pd.Series) -> pd.Series:
    """A rough reading, to tell what a column is for."""
    codes, uniques = pd.factorize(column, use_na_sentinel=False)
    numbers = pd.to_numeric(pd.Series(uniques), errors="coerce").astype(float)
    return pd.Series(numbers.to_numpy()[codes], column.index)


def without_codes(numbers: pd.DataFrame, codes: list[float], name: str) -> pd.DataFrame:
    """Empty the cells that hold these codes, and warn of values that look like other ones."""
    if codes:
        held = np.array(codes, np.result_type(np.float32, *set(numbers.dtypes)))
        numbers = numbers.mask(np.isin(numbers, held))
    ends, found = (numbers.min().to_numpy(), numbers.max().to_numpy()), set()
    for place in np.flatnonzero(np.isin(ends, ERROR_CODES).any(0)):
        values = numbers.iloc[:, place].dropna().to_numpy()
        rest = values[~np.isin(values, ERROR_CODES)]
        for code in set(values[np.isin(values, ERROR_CODES)]):
            gap = max(rest.min() - code, code - rest.max()) if len(rest) else np.inf
            if code in _EVERYDAY_CODES:
                is_apart = len(rest) >= _ENOUGH_READINGS and gap > np.ptp(rest) > 0
            else:
                is_apart = not len(rest) or gap > np.ptp(rest) / 2 or code < 0 <= rest.min()
            if is_apart:
                found.add(f"{code:.10g}")
    if found:
        listed = ", ".join(sorted(found))
        warn(
            f"{name}: {listed} looks like a code for a missing value, and is read as a number. "
            f"If it is one, set na_values=[{listed}]."
        )
    return numbers


def parse_numbers(
    cells: pd.DataFrame, name: str, separator: str | None, decimal: str | None
) -> pd.DataFrame:
    """The cells as floats. One way of writing numbers holds for all of them."""
    if decimal not in (None, *_STYLES):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if all(dtype.kind in "fiub" for dtype in cells.dtypes):
        return cells.astype(np.float64)
    typed = cells.columns[[dtype.kind in "fiub" for dtype in cells.dtypes]]
    if len(typed):
        rest = parse_numbers(cells.drop(columns=typed), name, separator, decimal)
        return pd.concat([cells[typed].astype(np.float64), rest], axis=1)[cells.columns]
    codes, uniques = pd.factorize(cells.to_numpy(object).ravel(), use_na_sentinel=False)
    tokens = {i: _tidy(str(x)) for i, x in enumerate(uniques) if str(x).lower() not in MISSING}

    def refuse(code: int, problem: str) -> NoReturn:
        row, column = divmod(int(np.argmax(codes == code)), cells.shape[1])
        raise ValueError(
            f"{name}, line {cells.index[row]}, column {cells.columns[column]!r}: "
            f"{uniques[code]!r} {problem}"
        )

    misfits = {
        mark: [code for code, token in tokens.items() if not style.fullmatch(token)]
        for mark, style in _STYLES.items()
    }
    neither = set(misfits["."]) & set(misfits[","])
    words = {code for code in neither if _is_marker(tokens[code])}
    if wrong := neither if len(neither) == len(tokens) else neither - words:
        refuse(min(wrong), "is no number. Correct it, or list it in na_values if it is missing.")
    if words:
        warn(f"{name}: {some(tokens[code] for code in sorted(words))} is read as missing.")
        tokens = {code: token for code, token in tokens.items() if code not in words}
        misfits = {mark: [c for c in found if c not in words] for mark, found in misfits.items()}
    if flagged := [text for text in map(str, uniques) if " " in text and _FLAG.search(text)]:
        warn(f"{name}: the letters in {some(flagged, 3)} are taken for flags, and are dropped.")
    if decimal is None and any(misfits.values()):
        decimal = min(misfits, key=lambda mark: len(misfits[mark]) or -1)
    elif decimal is None:
        marked = {code: token for code, token in tokens.items() if "." in token or "," in token}
        decimal = (
            _settle(list(marked.values()), list(tokens.values()), separator) if marked else "."
        )
        if decimal is None:
            refuse(min(marked), "may have a decimal mark or a thousands separator. Set decimal.")
    if misfits[decimal]:
        refuse(
            misfits[decimal][0],
            f"does not go with the decimal mark {decimal!r} of the rest. Correct it, or list it "
            "in na_values.",
        )
    values = np.full(len(uniques), np.nan)
    group = "," if decimal == "." else "."
    values[list(tokens)] = [float(t.replace(group, "").replace(",", ".")) for t in tokens.values()]
    if np.isinf(values).any():
        refuse(
            int(np.isinf(values).argmax()), "is infinite. List it in na_values to have it masked."
        )
    return pd.DataFrame(values[codes].reshape(cells.shape), cells.index, cells.columns)


def _settle(marked: list[str], tokens: list[str], separator: str | None) -> str | None:
    """The decimal mark, where every mark has three digits after it, as in 1,234."""
    marks = {"." if "." in token else "," for token in marked}
    if len(marks) > 1:
        return None
    (mark,) = marks
    if mark == "." and separator != ";":
        return "."
    plain = [abs(float(token)) for token in tokens if mark not in token]
    if any(value >= 1000 for value in plain):
        return mark
    # Three fixed decimals would stand on every number, and trimmed ones never end in 0.
    if any(plain) and (len(marked) >= 30 or any(token.endswith("0") for token in marked)):
        return "," if mark == "." else "."
    return "." if mark == separator == "," and any(plain) else None
