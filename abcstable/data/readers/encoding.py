"""Bytes to text, for configs and data alike."""

from codecs import BOM_UTF8

from abcstable.errors import InputError

# Left to choose among all code pages, the library takes the few accents of a header for another one's.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_REMEDY = "Save it as UTF-8, or set data.encoding."


def decode(content: bytes) -> str:
    return as_utf8(content).decode()


def as_utf8(content: bytes, encoding: str | None = None) -> bytes:
    """With plain line ends."""
    try:
        if encoding or not content.isascii():  # A large file of digits is spared two copies.
            content = content.decode(encoding or _detected(content)).encode(errors="replace")
    except LookupError:
        raise InputError(f"there is no encoding called '{encoding}'. Correct data.encoding.") from None
    except UnicodeError as error:
        raise InputError(f"it cannot be decoded ({error}). {_REMEDY}") from None
    if b"\0" in (content := content.rstrip(b"\0\x1a").replace(BOM_UTF8, b"")):
        raise InputError(f"it is not a text file. {_REMEDY}")
    return content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _detected(content: bytes) -> str:
    from charset_normalizer import from_bytes

    if not (readings := from_bytes(content, cp_isolation=_ENCODINGS, threshold=1)):
        raise InputError(f"it is not a text file in Unicode or Windows-1252. {_REMEDY}")
    # Windows-1252 can read nearly any bytes, but they hardly ever form UTF-8's sequences by chance.
    return max(readings, key=lambda reading: reading.multi_byte_usage).encoding
