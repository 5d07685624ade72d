"""Writing the files that users ask for, so that none is lost or left half written."""

import os
import tempfile
from pathlib import Path

from .errors import InputError


def require_writable(path: str | os.PathLike[str], make_folders: bool = False) -> None:
    """Fail now, rather than after hours of search."""
    target = Path(path)
    folder = target.parent
    while make_folders and not folder.exists():
        folder = folder.parent
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file to write.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{target} is read-only. Name another file, or allow writing.")
        if not _is_stream(target):
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror}). "
            "Name a file in a folder that exists and is writable."
        ) from None


def _is_stream(target: Path) -> bool:
    return target.exists() and not target.is_file()


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    data = content.encode() if isinstance(content, str) else content
    if _is_stream(Path(path)):
        Path(path).write_bytes(data)
        return
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
