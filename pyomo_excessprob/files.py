"""Users' files: read in whatever encoding they come, and never left half written."""

import gzip
import io
import json
import math
import os
import re
import sys
import tempfile
import uuid
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO, cast

import charset_normalizer
import safer

from .errors import InputError

# One 8-bit encoding only, so that a name reads the same in all the files of a model.
_USUAL = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Unpacked. The file is opened once, since it may be a pipe."""
    try:
        with path.open("rb") as raw:
            file = gzip.open(raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw  # noqa: SIM115
            data = io.BytesIO()
            while data.tell() <= most_bytes and (chunk := file.read(1 << 20)):
                data.write(chunk)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read ({reason}). Check that it is there, whole and readable."
        ) from None
    if data.tell() > most_bytes:
        raise InputError(
            f"{path} unpacks to more than {most_bytes / 2**20:g} MiB. "
            "If that is intended, raise --max-file-size."
        )
    return data.getvalue()


def decode(data: bytes, expected: Collection[str], any_code_page: bool = False) -> str:
    """Of the possible readings, the one with most of the `expected` words.

    A tie goes to the shortest in UTF-8, since a wrong reading makes rarer and longer characters.
    Names and numbers are not prose, so no reading is dropped for looking odd.
    """
    matches = charset_normalizer.from_bytes(
        data,
        threshold=math.inf,
        cp_isolation=None if any_code_page else _USUAL,
        cp_exclusion=["ascii"] if any_code_page else None,  # or it stops at the first likely one
        preemptive_behaviour=False,
    )
    readings = (str(each) for match in matches for each in (match, *match.submatch))
    return min(readings, key=lambda t: (sum(w not in t for w in expected), len(t.encode())))


def read_text(path: Path, most_bytes: int, expected: Collection[str], comment: bytes = b"") -> str:
    """What matches the pattern `comment` keeps only its ASCII, and has no say in the encoding."""
    data = read_bytes(path, most_bytes)
    if comment and not data.isascii():
        data = re.sub(comment, lambda found: re.sub(rb"[\x80-\xff]", b"", found[0]), data)
    return decode(data, expected)


def require_writable(path: str | os.PathLike[str], make_folders: bool = False) -> None:
    """Fail now, rather than after hours of search."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file to write.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{target} is read-only. Name another file, or allow writing.")
        folder = Path(os.path.realpath(target)).parent
        while make_folders and not folder.exists():
            folder = folder.parent
        if not is_stream(target):
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror}). "
            "Name a file in a folder that exists and is writable."
        ) from None


def is_stream(path: Path) -> bool:
    """Such as a pipe, or a log that the shell has opened: it is added to, and never replaced."""
    return path.exists() and (not path.is_file() or _descriptor(path) is not None)


def _descriptor(path: Path) -> int | None:
    """Of this process, if the path stands for one, as /dev/stdout does."""
    if path.name.isdecimal() and path.parent.resolve() == Path("/dev/fd").resolve():
        return int(path.name)
    return _descriptor(path.parent / path.readlink()) if path.is_symlink() else None


def write_atomically(path: str | os.PathLike[str], content: str | bytes, sync: bool = True) -> None:
    """`sync` waits for the disk, which takes too long for a file a scenario."""
    target, data = Path(path), content.encode() if isinstance(content, str) else content
    if is_stream(target):
        _append(target, data)
        return
    # With a name of ours, safer gives a new file the umask's mode.
    partial = Path(os.path.realpath(target)).with_name(f".{uuid.uuid4().hex}.partial")
    with safer.open(target, "wb", temp_file=partial) as file:
        file.write(data)
        if sync:
            file.flush()
            os.fsync(cast(BinaryIO, file).fileno())


def _append(stream: Path, data: bytes) -> None:
    """Through its own descriptor, or what is printed later would overwrite this."""
    descriptor = _descriptor(stream)
    if descriptor == 1:
        sys.stdout.flush()
    with open(stream if descriptor is None else descriptor, "ab", closefd=descriptor is None) as to:
        to.write(data)


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    write_atomically(path, json.dumps(content, indent=1, allow_nan=False) + "\n")
