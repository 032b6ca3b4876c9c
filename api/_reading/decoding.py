"""From a text file's bytes to UTF-8 with plain line ends."""

import codecs
import re

import pyarrow as pa

from heckzoo._errors import DataError, DataWarning, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _evident_encoding(raw: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    start = raw[:200]
    if start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return None


def as_one_cell(data: bytes) -> pa.Array:
    """Without a copy, so that Arrow can check a large file quickly."""
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(data)])


def _is_utf8(raw: bytes) -> bool:
    try:
        as_one_cell(raw).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _with_windows_letters(raw: bytes) -> str:
    """Only the bytes that are not UTF-8 change, so that one stray byte does not spoil the rest."""

    def letter(escaped: re.Match[str]) -> str:
        byte = ord(escaped[0]) - 0xDC00
        return bytes([byte]).decode("cp1252", "ignore") or chr(byte)

    return re.sub("[\udc80-\udcff]", letter, raw.decode("utf-8", "surrogateescape"))


def _decoded(raw: bytes, encoding: str | None, source: str) -> str:
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    if encoding or b"\0" in raw:
        raise DataError(f"line {line} of {source} is not {encoding or 'text'}")
    warn(
        f"line {line} of {source} is not UTF-8, so such bytes were read as Windows-1252; set encoding if letters look wrong",
        DataWarning,
    )
    return _with_windows_letters(raw)


def as_utf8(raw: bytes, encoding: str | None, source: str) -> bytes:
    """Every line of the result ends in a line feed."""
    encoding = encoding or _evident_encoding(raw)
    if encoding not in (None, "utf-8") or not _is_utf8(raw):
        raw = _decoded(raw, encoding, source).encode()
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw.removeprefix(codecs.BOM_UTF8)
    raw = raw.rstrip(b"\x1a\0")  # how DOS and some exports end a file
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw if raw.endswith(b"\n") else raw + b"\n"
