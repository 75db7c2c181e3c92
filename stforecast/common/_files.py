"""Writing files so that a failure loses nothing."""

import os
import shutil
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def atomic_write(path: str | Path, content: bytes) -> None:
    """The file has its old content or all of the new, whenever the process ends.

    A file that is replaced keeps its permissions.
    """
    path = Path(path).expanduser().resolve()
    check_writable(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            if path.exists():  # before the content is there, which may be private
                shutil.copymode(path, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException as error:
        _remove(partial, error)
        raise


def _remove(partial: Path, error: BaseException) -> None:
    """Delete what a failed write has left, without hiding the ``error`` that it failed with."""
    # Windows deletes no read-only file, and this one has the mode of the file it was to replace.
    with suppress(OSError):
        partial.chmod(stat.S_IRUSR | stat.S_IWUSR)
    try:
        partial.unlink(missing_ok=True)
    except OSError:  # nor one that is open, as in a virus scanner
        error.add_note(f"The unfinished file {partial} could not be deleted. Delete it.")


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Make it first.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is a folder or a device. Name a file.")
