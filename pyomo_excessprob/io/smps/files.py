"""Finding the three files of an SMPS set."""

from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, some_of
from ...files import read_text

_KINDS = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
    "list": (".smps",),
}


@dataclass(frozen=True)
class FileSet:
    core: Path
    time: Path
    stoch: Path


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _kind(path: Path) -> str | None:
    suffix = _unzipped(path).suffix.lower()
    return next((kind for kind, suffixes in _KINDS.items() if suffix in suffixes), None)


def _stem(path: Path) -> str:
    return _unzipped(path).stem


def find_files(path: Path, most_bytes: int) -> FileSet:
    """`path` is a folder with one set, a stem, a list file, or one file of the set."""
    try:
        if path.is_dir():
            return _in_folder(path, most_bytes)
        if not path.is_file():
            return _by_stem(path, most_bytes)
        if _kind(path) == "list":
            return _listed(path, most_bytes)
        if _kind(path) is None:
            raise InputError(
                f"{path} is not named like an SMPS file. Use the endings .cor, .tim and .sto."
            )
        return _beside(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None


def _files(folder: Path, kind: str) -> list[Path]:
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    files = sorted(path for path in visible if _kind(path) == kind and path.is_file())
    # An .mps file beside a .cor file is most often the extensive form.
    return [path for path in files if _unzipped(path).suffix.lower() != ".mps"] or files


def _only(files: list[Path], kind: str, where: Path) -> Path:
    if not files:
        raise InputError(
            f"No {kind} file ({', '.join(_KINDS[kind])}) was found for {where}. "
            "Put the core, time and stoch files in one folder."
        )
    if len(files) > 1:
        raise InputError(
            f"There are several SMPS sets at {where} ({some_of(file.name for file in files)}). "
            "Name the stoch file of the one to solve, or list its three files in a .smps file."
        )
    return files[0]


def _in_folder(folder: Path, most_bytes: int) -> FileSet:
    lists = _files(folder, "list")
    if lists and len(_files(folder, "stoch")) <= 1:
        return _listed(_only(lists, "list", folder), most_bytes)
    return FileSet(*(_only(_files(folder, k), k, folder) for k in ("core", "time", "stoch")))


def _by_stem(stem: Path, most_bytes: int) -> FileSet:
    for kind in ("list", "stoch", "core") if stem.parent.is_dir() else ():
        for file in _files(stem.parent, kind):
            if _stem(file) == stem.name:
                return find_files(file, most_bytes)
    raise InputError(
        f"There is no SMPS set at {stem}. Give its folder, its stem or one of its files."
    )


def _beside(file: Path) -> FileSet:
    found = {kind: _files(file.parent, kind) for kind in ("core", "time", "stoch")}
    # Stems may differ within a set, but a file that matches another core belongs to that one.
    cores = {_stem(core) for core in found["core"]}
    taken = cores - {_stem(file)} if _stem(file) in cores else set()
    chosen = []
    for kind, files in found.items():
        same = [other for other in files if _stem(other) == _stem(file)]
        free = [other for other in files if _stem(other) not in taken]
        chosen.append(file if kind == _kind(file) else _only(same or free, kind, file))
    return FileSet(*chosen)


def _listed(listing: Path, most_bytes: int) -> FileSet:
    text = read_text(listing, most_bytes, (".", "\n"), rb"(?m)^[*#][^\r\n\0]*")
    lines = (line.strip() for line in text.splitlines())
    files = [listing.parent / line for line in lines if line and not line.startswith(("*", "#"))]
    if len(files) != 3:
        raise InputError(
            f"{listing} names {len(files)} files. List the core, time and stoch file, one a line."
        )
    by_kind = {_kind(file): file for file in files}
    if set(by_kind) == {"core", "time", "stoch"}:
        return FileSet(by_kind["core"], by_kind["time"], by_kind["stoch"])
    return FileSet(*files)
