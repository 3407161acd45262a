"""A file's bytes and text, however it was compressed or encoded."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path
from typing import IO, Any, TypeAlias

from backends.errors import DataError

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def source_name(source: Source) -> str:
    """What messages call a path or an open file."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", "the input"))


def read_bytes(source: Source) -> bytes:
    """The contents of a path or an open file, unpacked if they are gzipped."""
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise TypeError(f"expected a path or an open file, not {type(source).__name__}")
    raw = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    if isinstance(raw, str):
        return raw.encode()
    try:
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"the gzip data is damaged ({error})") from None


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with every line end as a newline, and whether a code page had to be assumed.

    Bytes that are not UTF-8 are taken as Windows-1252. Digits and separators are the same in every code page,
    so a wrong guess can only misspell a label.
    """
    encoding, assumed = encoding or _marked_encoding(raw), False
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"{encoding!r} is not the name of a text encoding") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"the file is not valid {encoding} text ({error})") from None
        text, assumed = re.sub("[\udc80-\udcff]", _as_western, raw.decode(errors="surrogateescape")), True
    if len(re.findall("[\x00-\x08\x0e-\x19]", text[:4096])) > 2 + len(text[:4096]) // 20:
        raise DataError("the file holds binary data, not text")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a"), assumed


def read_text(source: Source) -> str:
    return decode(read_bytes(source))[0]


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: every other byte of a number is zero.
    even, odd = raw[0:400:2], raw[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
