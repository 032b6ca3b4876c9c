"""The folder of compiled code. No fault in it reaches the caller: what cannot be read or written is a miss."""

import logging
import os
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

MOST_BYTES = 250_000_000
_SUFFIXES = (".program", ".partial")


@cache
def _mention(message: str) -> None:
    """Once, and not as a warning, which a filter could turn into an error."""
    logging.getLogger("heckzoo").warning("heckzoo keeps no compiled code: %s; see HECKZOO_CACHE", message)


def _is_private(path: Path, status: os.stat_result) -> bool:
    """Loading a program runs it, so nobody else may be able to put one there.

    Windows has no such modes. There only the user's own profile is closed to others by default.
    """
    if hasattr(os, "getuid"):
        return status.st_uid == os.getuid() and not status.st_mode & 0o077
    own = (Path.home(), Path(platformdirs.user_cache_dir()))
    return any(path.resolve().is_relative_to(place.resolve()) for place in own)


def folder() -> Path | None:
    """None if the cache is off, or cannot be used."""
    setting = os.environ.get("HECKZOO_CACHE", "")
    if setting.strip().lower() == "off":
        return None
    try:
        path = (
            Path(setting or platformdirs.user_cache_dir("heckzoo", appauthor=False)).expanduser() / "compiled"
        )
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.mkdir(mode=0o700, exist_ok=True)
        if _is_private(path, path.stat()):
            return path
        _mention(f"other users may have access to {path}")
    except (OSError, RuntimeError) as error:  # the latter if there is no home folder
        _mention(str(error))
    return None


def read(place: Path, key: str) -> bytes | None:
    path = place / f"{key}.program"
    try:
        with path.open("rb") as file:
            if not _is_private(path, os.fstat(file.fileno())):
                return None
            contents = zlib.decompress(file.read())  # which checks a checksum
    except (OSError, zlib.error):
        return None
    with suppress(OSError):
        path.touch()  # so that it is the last to be dropped
    return contents.removeprefix(key.encode()) if contents.startswith(key.encode()) else None


def write(place: Path, key: str, program: bytes) -> None:
    """Another process sees the whole file or none of it."""
    try:
        descriptor, partial = tempfile.mkstemp(".partial", dir=place)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(zlib.compress(key.encode() + program, 1))
            os.replace(partial, place / f"{key}.program")
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim(place)
    except OSError as error:
        _mention(f"cannot write in {place}: {error.strerror}")


def _trim(place: Path) -> None:
    """Drop the files that were used longest ago."""
    files = []
    for path in place.iterdir():
        with suppress(FileNotFoundError):  # another process may be trimming too
            if path.suffix in _SUFFIXES:
                status = path.stat()
                files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
