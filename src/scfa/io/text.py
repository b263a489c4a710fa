"""Text files, in whatever encoding an editor or a spreadsheet saved them."""

import codecs

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# From the characters that "surrogateescape" gives for bytes that are not UTF-8, to those of the Western code page.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and any other bytes in the Western code page. A byte-order mark is dropped."""
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        return data.decode("utf-8-sig", errors="surrogateescape").translate(_WESTERN)


def is_unicode(data: bytes) -> bool:
    """Whether `decode` can read this without assuming a code page."""
    try:
        data.decode(_encoding(data))
    except UnicodeDecodeError:
        return False
    return True


def _encoding(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and data.count(0) > len(data) / 4:
        return "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    return encoding
