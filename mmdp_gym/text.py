"""This module handles text from outside the program: it detects a file's encoding, and makes names safe to print."""

import codecs
import re


def unicode_encoding(head: bytes) -> str | None:
    """Return the Unicode encoding of a file that starts with ``head``, or None if it uses a legacy code page.

    UTF-16 is recognised without a byte order mark too, because digits and separators leave every other byte zero.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 5:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    return "utf-8-sig"


def printable(text: str) -> str:
    """Return the text as one line with control characters escaped, so that it cannot command or reorder a terminal."""
    return re.sub("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda match: ascii(match[0])[1:-1], text)
