"""Turning a text file's bytes into characters, whichever program saved it."""

import codecs

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def unicode_encoding(head: bytes) -> str | None:
    """The Unicode encoding of a file that starts with ``head``, or None for a legacy code page."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Digits and separators leave every other byte zero in UTF-16.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    return "utf-8-sig"
