"""Paths, folders and archives as a list of files, and each file's bytes."""

import fnmatch
import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

from stforecast.common import PathLike, check_memory, require, some, warn

JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
HDF5_SUFFIXES = {".h5", ".hdf5"}
NUMPY_SUFFIXES = {".npz", ".npy"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet", ".tsf"}
# Of these groups, the first that a folder has is read. JSON beside tables mostly describes them.
_SUFFIXES_IN_FOLDER = (_TABLE_SUFFIXES | HDF5_SUFFIXES | {".npz"}, {".zip"}, JSON_SUFFIXES)

_NAME_OF_NOTE = re.compile(
    r"""
    read_?me | licen[cs]e | citation    # README.txt
    | meta_?dat | description           # Metadaten_Geraete.txt
    """,
    re.VERBOSE | re.IGNORECASE,
)
_HIDDEN_OR_FOLDER = re.compile(
    r"""
    (?:^|/) (?:\.|__MACOSX)     # data/.DS_Store or __MACOSX/data.csv
    | /$                        # data/
    """,
    re.VERBOSE,
)
_GZIP_START = b"\x1f\x8b"

# A small archive may unpack to more than the memory holds. These limits refuse such a one, and
# leave room for tables that pack very well.
_MIB = 2**20
_GIB = 2**30
_MOST_GROWTH = 300  # times the archive's size
_ALWAYS_ALLOWED_BYTES = 64 * _MIB
_MOST_BYTES = 2 * _GIB
_MOST_MEMBERS = 10_000

# Reading takes at least so much memory. It is mostly more, but what may work must not be refused.
_BYTES_PER_BYTE_OF_TEXT = 5
_BYTES_PER_PARQUET_CELL = 16
_TEXT_SUFFIXES = {".csv", ".tsv", ".txt"} | JSON_SUFFIXES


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
        """``north``, for ``north.csv`` and for ``north.csv.gz``."""
        return PurePath(self.name.removesuffix(".gz")).stem

    @property
    def suffix(self) -> str:
        """``.csv``, for ``north.CSV`` and for ``north.csv.gz``."""
        return PurePath(self.name.lower().removesuffix(".gz")).suffix

    def read(self) -> bytes:
        """The content, unpacked."""
        content = self.path.read_bytes() if self.member is None else self._unzip(self.member)
        return self._gunzip(content) if content.startswith(_GZIP_START) else content

    def _unzip(self, member: str) -> bytes:
        try:
            with zipfile.ZipFile(self.path) as archive, archive.open(member) as stream:
                return stream.read(archive.getinfo(member).file_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ValueError(
                f"{self.path.name} is damaged or locked ({error}). Copy it again, or unpack it."
            ) from error

    def _gunzip(self, packed: bytes) -> bytes:
        size = self.path.stat().st_size
        try:
            with gzip.open(io.BytesIO(packed)) as stream:
                content = stream.read(_most_unpacked(size) + 1)  # one more shows an excess
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(
                f"{self.name} is a damaged gzip file ({error}). Copy it again."
            ) from error
        check_unpacked_size(self.name, packed=size, unpacked=len(content))
        return content


def _most_unpacked(packed: int) -> int:
    return min(max(_MOST_GROWTH * packed, _ALWAYS_ALLOWED_BYTES), _MOST_BYTES)


def check_unpacked_size(file_name: str, *, packed: int, unpacked: int) -> None:
    """Refuse an archive that grows too much. The sizes are in bytes."""
    limit = _most_unpacked(packed)
    if unpacked > limit:
        raise ValueError(
            f"{file_name} unpacks to more than {limit // _MIB:,} MiB. An archive may hold "
            f"{_MOST_GROWTH} times its size, and {_MOST_BYTES // _GIB} GiB at most. If you trust "
            "it, unpack it yourself."
        )


def check_sizes(files: list[File]) -> None:
    """Refuse files that cannot be read into the memory that is free."""
    paths = list(dict.fromkeys(file.path for file in files))
    check_memory(f"Reading {some([path.name for path in paths], 3)}", sum(map(_least_bytes, paths)))


def _least_bytes(path: Path) -> int:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        with suppress(ImportError, ValueError, OSError):  # those come again when it is read
            footer = require("pyarrow.parquet", "parquet").read_metadata(path)
            return _BYTES_PER_PARQUET_CELL * footer.num_rows * footer.num_columns
    return path.stat().st_size * (_BYTES_PER_BYTE_OF_TEXT if suffix in _TEXT_SUFFIXES else 1)


def find_files(path: PathLike | Sequence[PathLike], member: str | None) -> list[File]:
    """The files that paths, folders and patterns stand for.

    ``member`` is a name or a pattern that chooses among the files of a zip archive.
    """
    given = [path] if isinstance(path, str | os.PathLike) else path
    paths = [found for item in given for found in _paths_at(Path(item).expanduser())]
    if not paths:
        raise ValueError("path is an empty list. Name at least one file.")
    files = []
    for found in paths:
        files += _files_in_zip(found, member) if found.suffix.lower() == ".zip" else [File(found)]
    return files


def _paths_at(path: Path) -> list[Path]:
    if path.is_dir():
        matches = _paths_in_folder(path)
    elif path.exists():
        matches = [path]
    else:
        matches = [Path(match) for match in glob.glob(str(path))]
    if not matches:
        raise FileNotFoundError(f"There is no data file at {path}.")
    return sorted(matches)


def _paths_in_folder(folder: Path) -> list[Path]:
    # Hidden files start with a dot, and the lock files of Excel with a tilde.
    visible = [path for path in folder.iterdir() if not path.name.startswith((".", "~"))]
    for suffixes in _SUFFIXES_IN_FOLDER:
        matches = [path for path in visible if path.suffix.lower() in suffixes]
        if matches:
            return matches
    return []


def _files_in_zip(path: Path, wanted: str | None) -> list[File]:
    sizes = _sizes_of_members(path)
    files = [File(path, member) for member in sorted(sizes) if not _HIDDEN_OR_FOLDER.search(member)]
    if wanted is None:
        chosen = _likely_tables(files)
        left_out = [file.name for file in files if file not in chosen]
        if left_out:
            warn(f"{path.name}: {some(left_out)} are not read. Choose a file with sheet.")
    else:
        chosen = [file for file in files if _is_wanted(file, wanted)]
    if not chosen:
        names = some(file.name for file in files)
        raise ValueError(f"{path.name} holds {names or 'nothing'}. Choose one with sheet.")
    unpacked = sum(sizes[str(file.member)] for file in chosen)
    check_unpacked_size(path.name, packed=path.stat().st_size, unpacked=unpacked)
    return chosen


def _sizes_of_members(path: Path) -> dict[str, int]:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {item.filename: item.file_size for item in archive.infolist()}
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path.name} is a damaged zip file. Copy it again.") from error
    if len(sizes) > _MOST_MEMBERS:
        raise ValueError(f"{path.name} has over {_MOST_MEMBERS:,} files. Unpack those you need.")
    return sizes


def _is_wanted(file: File, wanted: str) -> bool:
    return wanted in (file.name, file.member) or fnmatch.fnmatch(file.name, wanted)


def _likely_tables(files: list[File]) -> list[File]:
    """The files of an archive that hold its data. Notes count only if there is nothing else."""
    tables = [file for file in files if PurePath(file.name.lower()).suffix in _TABLE_SUFFIXES]
    json_files = [file for file in files if file.suffix in JSON_SUFFIXES]
    chosen = _without_notes(tables) or json_files or tables or files
    chosen = _without_notes(chosen) or chosen
    # An archive may have one table both as CSV and for Excel.
    csv_stems = {file.stem for file in chosen if file.suffix == ".csv"}
    return [file for file in chosen if not (file.suffix == ".xlsx" and file.stem in csv_stems)]


def _without_notes(files: list[File]) -> list[File]:
    return [file for file in files if not _NAME_OF_NOTE.search(file.name)]
