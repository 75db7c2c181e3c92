"""Bytes as text.

A mark at the start, or valid UTF-8, settles the encoding. Other text is Western if it has an accent
here and there. For other scripts nothing is assumed: the error shows how the likeliest code pages
would read the file.
"""

import codecs
import re

from stforecast.common import warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The bytes of each code page's everyday characters. Each standard sets these apart from the rare
# ones. A range that lies within another comes first, and so wins a tie.
_EVERYDAY = {
    "cp932": rb"[\x81-\x98][\x40-\xfc]",  # Japanese
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",  # Korean
    "gbk": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",  # simplified Chinese
    "cp950": rb"[\xa1-\xc6][\x40-\xfe]",  # traditional Chinese
    "cp1251": rb"[\xa8\xb8\xc0-\xff]",  # Cyrillic
    "cp1253": rb"[\xb6-\xfe]",  # Greek
}
_JUDGED = 100_000  # bytes, from the line of the first one beyond ASCII
_SHOWN = 3  # code pages


def decode(content: bytes, name: str, encoding: str | None) -> str:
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
            raise ValueError(f"{problem}. {_advice(content)}") from error
    warn(f"{problem}, and is read as cp1252. If names look wrong, set encoding.")
    return content.decode("cp1252")


def _advice(content: bytes) -> str:
    """The code pages that can read the text, the likeliest first, each with a word as it reads."""
    beyond_ascii = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, beyond_ascii.start()) + 1 if beyond_ascii else 0
    part = content[start : start + _JUDGED]
    words = {}
    for codec in _EVERYDAY:
        try:
            # The incremental decoder bears a character that is cut off at the end.
            text = codecs.getincrementaldecoder(codec)().decode(part)
        except UnicodeDecodeError:
            continue
        if word := re.search(r"[^\x00-\x7f]{1,12}", text):
            words[codec] = word[0]

    def unexplained(codec: str) -> int:
        return len(re.findall(rb"[\x80-\xff]", re.sub(_EVERYDAY[codec], b"", part)))

    likeliest = sorted(words, key=unexplained)[:_SHOWN]
    shown = [f"encoding={codec!r} reads {words[codec]!r}" for codec in likeliest]
    return (
        f"Name its code page: {'; '.join(shown)}." if shown else "Name its code page with encoding."
    )
