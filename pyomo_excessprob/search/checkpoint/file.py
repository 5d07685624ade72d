"""The checkpoint's format: JSON with a version and a checksum, and arrays packed into strings."""

import base64
import hashlib
import json
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files import write_atomically
from ...problem import Vector

_FORMAT, _VERSION = "pyomo_excessprob checkpoint", 2
_MOST_NUMBERS = 1 << 25  # in an array whose length the problem does not give


def pack(values: ArrayLike) -> str:
    return base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes(), 1)).decode()


def unpack(text: str, length: int | None = None) -> Vector:
    unzip = zlib.decompressobj()
    try:
        data = unzip.decompress(base64.b64decode(text), 8 * (length or _MOST_NUMBERS) + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    values = np.frombuffer(data, "<f8").astype(float)
    if not unzip.eof or length not in (None, len(values)) or np.isnan(values).any():
        raise ValueError("an array is not whole")
    return values


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write(path: Path, content: dict[str, Any]) -> None:
    document = {"format": _FORMAT, "format_version": _VERSION, "sha256": _checksum(content)}
    try:
        write_atomically(path, json.dumps(document | {"content": content}))
    except OSError as error:  # a full disk is no reason to lose the run as well
        warnings.warn(f"The checkpoint {path} was not saved ({error.strerror}).", stacklevel=2)


def damaged(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is damaged or is no checkpoint ({reason}). It is left as it is: "
        "restore a copy, or name another file to start afresh."
    )


def read(path: Path) -> dict[str, Any] | InputError | None:
    """The error is returned, for the first rank to pass on to the others."""
    try:
        document = json.loads(path.read_bytes())
        if document["format"] != _FORMAT:
            return damaged(path, "another format")
        if document["format_version"] not in range(1, _VERSION + 1):
            return InputError(
                f"The checkpoint {path} has format version {document['format_version']}, and this "
                f"release reads up to {_VERSION}. Upgrade pyomo_excessprob."
            )
        content = document["content"]
        is_whole = isinstance(content, dict) and document["sha256"] == _checksum(content)
        return (
            content | {"version": document["format_version"]}
            if is_whole
            else damaged(path, "its checksum is wrong")
        )
    except FileNotFoundError:
        return None
    except OSError as error:
        return damaged(path, str(error.strerror))
    except (ValueError, KeyError, TypeError, RecursionError):
        return damaged(path, "not the JSON expected")
