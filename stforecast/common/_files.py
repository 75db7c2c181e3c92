"""Writing files so that a failure loses nothing."""

import os
import shutil
import uuid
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
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Make it first.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is a folder or a device. Name a file.")
