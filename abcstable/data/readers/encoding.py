"""Bytes to text, for configs and data alike."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

from abcstable.errors import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EAST_ASIAN = ("cp932", "gb18030", "cp949", "cp950", "euc_jp")
_CODE_PAGES = ("cp1252", *_EAST_ASIAN, "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850")
# Dates and the commonest headings. No wrong code page makes these by chance.
_EAST_ASIAN_WORDS = (
    r"\d ?[年년] ?第?\d|\d ?[月월] ?\d+ ?[日일]|日付|日時|日期|年月|時刻|時間|时间|終値|收盘|收盤|価格|价格|"
    r"날짜|일자|일시|시간|종가|가격"
)
_HEAD_BYTES = 2**16


def decode(content: bytes, encoding: str | None = None, expected: Sequence[str] = ()) -> str:
    """Text with plain line ends.

    What is not Unicode is read in the code page that shows the `expected` words, or East Asian dates
    and headings; failing that, as Windows-1252. A wrong guess can garble a name but not a digit.
    """
    try:
        text = content.decode(encoding or _unicode_form(content))
    except LookupError:
        raise InputError(f"there is no encoding called '{encoding}'. Correct data.encoding.") from None
    except ValueError as error:
        if encoding or _unicode_form(content) != "utf-8":
            raise InputError(f"it cannot be decoded ({error}). Save it as UTF-8.") from None
        content = content.removeprefix(codecs.BOM_UTF8)
        text = content.decode(_code_page(content, expected), errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is not a text file. Save it as UTF-8 text.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(content: bytes, encoding: str | None = None, expected: Sequence[str] = ()) -> bytes:
    """What `decode` gives, encoded. A large file that is UTF-8 already is spared the copies."""
    if encoding or b"\0" in content or b"\x1a" in content or not _is_utf8(content):
        return decode(content, encoding, expected).encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.isascii() else content.replace(codecs.BOM_UTF8, b"")


def _is_utf8(content: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _HEAD_BYTES):
            decoder.decode(content[start : start + _HEAD_BYTES], final=start + _HEAD_BYTES >= len(content))
    except UnicodeError:
        return False
    return True


def _code_page(content: bytes, expected: Sequence[str]) -> str:
    for page in _CODE_PAGES if (words := [word for word in expected if not word.isascii()]) else ():
        text = unicodedata.normalize("NFKC", content.decode(page, errors="replace")).casefold()
        if all(unicodedata.normalize("NFKC", word).casefold() in text for word in words):
            return page
    head = content[:_HEAD_BYTES]
    found = {page: len(re.findall(_EAST_ASIAN_WORDS, head.decode(page, "replace"))) for page in _EAST_ASIAN}
    return max(found, key=found.__getitem__) if any(found.values()) else "cp1252"


def _unicode_form(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:  # UTF-16 without its mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
