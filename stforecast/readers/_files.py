"""Paths, folders and archives as a list of files."""

import fnmatch
import glob
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePath

from stforecast.common import some, warn

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]
_TABLES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet", ".tsf"}
JSON = {".json", ".jsonl", ".ndjson"}  # beside other tables, these mostly describe them
ARRAYS = {".h5", ".hdf5", ".npz"}
_NOTES = re.compile(r"read_?me|licen[cs]e|meta_?dat|description|citation", re.I)
# An archive may unpack to this many times its size, or to the least in any case.
_RATIO, _LEAST, _MOST, _MOST_FILES = 300, 2**26, 2**31, 10_000


@dataclass(frozen=True)
class File:
    """A file on disk, or one ``member`` of the zip archive at ``path``."""

    path: Path
    member: str | None = None

    @property
    def name(self) -> str:
        return PurePath(self.member or self.path).name

    @property
    def stem(self) -> str:
        return PurePath(self.name.removesuffix(".gz")).stem

    @property
    def suffix(self) -> str:
        return PurePath(self.name.lower().removesuffix(".gz")).suffix

    def read(self) -> bytes:
        try:
            if self.member is None:
                content = self.path.read_bytes()
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as stream:
                    content = stream.read(archive.getinfo(self.member).file_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ValueError(
                f"{self.path.name} is damaged or locked ({error}). Copy it again, or unpack it."
            ) from error
        if content[:2] != b"\x1f\x8b":
            return content
        size = self.path.stat().st_size
        try:
            with gzip.open(io.BytesIO(content)) as unpacked:
                content = unpacked.read(_limit(size) + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(
                f"{self.name} is a damaged gzip file ({error}). Copy it again."
            ) from error
        check_unpacked(self.name, size, len(content))
        return content


def _limit(size: int) -> int:
    return min(max(_RATIO * size, _LEAST), _MOST)


def check_unpacked(name: str, size: int, unpacked: int) -> None:
    if unpacked > _limit(size):
        raise ValueError(
            f"{name} unpacks to more than {_limit(size) // 2**20:,} MiB. An archive may hold "
            f"{_RATIO} times its size, and {_MOST // 2**30} GiB at most. If you trust it, unpack "
            "it yourself."
        )


def find_files(path: Paths, member: str | None) -> list[File]:
    found: list[Path] = []
    for item in [path] if isinstance(path, str | PathLike) else path:
        given = Path(item).expanduser()
        if given.is_dir():
            listed = [p for p in given.iterdir() if p.name[0] not in ".~"]
            matches = [p for p in listed if p.suffix.lower() in _TABLES | ARRAYS]
            matches = matches or [p for p in listed if p.suffix.lower() == ".zip"]
            matches = matches or [p for p in listed if p.suffix.lower() in JSON]
        else:
            matches = [given] if given.exists() else [Path(p) for p in glob.glob(str(given))]
        if not matches:
            raise FileNotFoundError(f"There is no data file at {given}.")
        found += sorted(matches)
    if not found:
        raise ValueError("path is an empty list. Name at least one file.")
    return [file for path in found for file in _members(path, member)]


def _members(path: Path, wanted: str | None) -> list[File]:
    if path.suffix.lower() != ".zip":
        return [File(path)]
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {item.filename: item.file_size for item in archive.infolist()}
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path.name} is a damaged zip file. Copy it again.") from error
    if len(sizes) > _MOST_FILES:
        raise ValueError(f"{path.name} has over {_MOST_FILES:,} files. Unpack those you need.")
    files = [File(path, n) for n in sorted(sizes) if not re.search(r"(^|/)(\.|__MACOSX)|/$", n)]
    if wanted is not None:
        chosen = [
            file
            for file in files
            if wanted in (file.name, file.member) or fnmatch.fnmatch(file.name, wanted)
        ]
    else:
        tables = [file for file in files if PurePath(file.name.lower()).suffix in _TABLES]
        tables = (
            [file for file in tables if not _NOTES.search(file.name)]
            or [file for file in files if file.suffix in JSON]
            or tables
            or files
        )
        tables = [file for file in tables if not _NOTES.search(file.name)] or tables
        texts = {file.stem for file in tables if file.suffix == ".csv"}
        chosen = [file for file in tables if file.suffix != ".xlsx" or file.stem not in texts]
        if left := [file.name for file in files if file not in chosen]:
            warn(f"{path.name}: {some(left)} are not read. Choose a file with sheet.")
    if not chosen:
        raise ValueError(
            f"{path.name} holds {some(f.name for f in files) or 'nothing'}. Choose one with sheet."
        )
    check_unpacked(path.name, path.stat().st_size, sum(sizes[str(f.member)] for f in chosen))
    return chosen
