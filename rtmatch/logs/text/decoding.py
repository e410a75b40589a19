"""Bytes to text: byte-order marks, encodings and line endings."""

import codecs

from rtmatch.errors import RtmatchError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Return the text of a file, with plain newlines.

    Bytes that are neither marked nor UTF-8 are read as Windows-1252. Digits are the same in every
    such code page, so a wrong guess can garble a name but never a value.
    """
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise RtmatchError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise RtmatchError(
                f"{source} is not {encoding} text ({error}); save it as UTF-8"
            ) from None
        text = content.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: every other byte of a digit is zero.
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
