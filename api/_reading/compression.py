"""Unpacking compressed files."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from heckzoo._errors import DataError, listed

ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".zip")
_OPENERS: dict[bytes, Callable[[Path], Any]] = {  # by a file's first bytes
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(path, compression="zstd"),
}


@dataclass(frozen=True)
class File:
    """Where the plain bytes are, the name for messages, and the ending that tells the format."""

    path: Path
    name: str
    ending: str


def _ending(name: str) -> str:
    path = PurePosixPath(name.lower())
    return PurePosixPath(path.stem).suffix if path.suffix in ENDINGS else path.suffix


def _only_table(archive: zipfile.ZipFile, source: str, endings: Collection[str]) -> str:
    """The one data file of an archive, which may also hold documents and what macOS adds."""
    files = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX/|\.[^./])", name)]
    tables = [name for name in files if _ending(name) in endings]
    if len(tables) > 1:
        tables = [name for name in tables if not re.search(r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*$", name)]
    if len(tables) != 1:
        held = listed(files) or "nothing"
        raise DataError(f"{source} must hold one data file, but holds {held}; unpack the one to read")
    return tables[0]


def _copy(stream: Any, target: Path) -> Path:
    with stream, target.open("wb") as plain:
        shutil.copyfileobj(stream, plain)
    return target


def _opener(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as stream:
        start = stream.read(10)
    return next((opener for pattern, opener in _OPENERS.items() if re.match(pattern, start)), None)


@contextmanager
def unpacked(path: Path, endings: Collection[str]) -> Iterator[File]:
    """The file itself, or a temporary copy of what it holds. ``endings`` are those of data files."""
    source = path.name
    ending = _ending(source)
    is_archive = path.suffix.lower() == ".zip"
    if not is_archive and _opener(path) is None:
        yield File(path, source, ending)
        return
    with tempfile.TemporaryDirectory() as folder:
        if is_archive:
            with zipfile.ZipFile(path) as archive:
                member = _only_table(archive, source, endings)
                path = _copy(archive.open(member), Path(folder, "member"))
            ending = _ending(member) or ending
        if opener := _opener(path):
            path = _copy(opener(path), Path(folder, "plain"))
        yield File(path, source, ending)
