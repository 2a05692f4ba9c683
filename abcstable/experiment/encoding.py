"""Bytes to text, for configs and data alike."""

import codecs

from abcstable.errors import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text with plain line ends.

    What is not Unicode is read as Windows-1252. Digits and separators are the same in every legacy
    code page, so a wrong guess can garble a column's name but never a value.
    """
    try:
        text = content.decode(encoding or _unicode_form(content))
    except LookupError:
        raise InputError(f"there is no encoding called '{encoding}'. Correct data.encoding.") from None
    except UnicodeError as error:
        if encoding or _unicode_form(content) != "utf-8":
            raise InputError(f"it cannot be decoded ({error}). Save it as UTF-8.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is not a text file. Save it as UTF-8 text.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
