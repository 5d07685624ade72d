"""Users' files: read in whatever encoding they come, and never left half written."""

import codecs
import gzip
import json
import os
import tempfile
import zlib
from pathlib import Path
from typing import Any

from .errors import InputError


def read_text(path: Path, most_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        data = bytearray()
        with gzip.open(path) if zipped else path.open("rb") as file:
            while len(data) <= most_bytes and (chunk := file.read(1 << 20)):
                data += chunk
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read ({reason}). Check that it is there, whole and readable."
        ) from None
    if len(data) > most_bytes:
        raise InputError(
            f"{path} unpacks to more than {most_bytes / 2**20:g} MiB. "
            "If that is intended, raise --max-file-size."
        )
    return _decode(data)


def _decode(data: bytearray) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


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


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    write_atomically(path, json.dumps(content, indent=1, allow_nan=False) + "\n")
