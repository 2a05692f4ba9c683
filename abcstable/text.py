"""A user's words on their way to a screen, a file name or a shell, whatever the locale."""

import os
import re
import shlex
import sys
import unicodedata
from pathlib import Path

_RAW_BYTES = re.compile("[\udc80-\udcff]+")  # how Python holds bytes that the locale cannot decode
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ABSOLUTE_FOLDERS = re.compile(r"""(?<![^\s'"(])(?:[A-Za-z]:)?[/\\]+(?:[^/\\\s;'"][^/\\\n;'"]*[/\\]+)+""")
_SYMBOLS = {
    "±": "+/-",
    "−": "-",
    "–": "-",
    "—": "-",
    "─": "-",
    "…": "...",
    "×": "x",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "²": "^2",
    "√": "sqrt",
    "∞": "inf",
}


def readable(text: str) -> str:
    """An argument or a file name as its owner sees it: stray bytes are UTF-8, or else Windows-1252."""

    def decoded(match: re.Match[str]) -> str:
        raw = match[0].encode(errors="surrogateescape")
        try:
            return raw.decode()
        except UnicodeError:
            return raw.decode("cp1252", "replace")

    return _RAW_BYTES.sub(decoded, text)


def printable(text: str) -> str:
    """Control characters in a user's text could steer a terminal, and are not valid in SVG."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], readable(text))


def one_line(text: str) -> str:
    """For a cell or a label, where a tab or a line break would pose as part of the layout."""
    return printable(text).replace("\t", "\\t").replace("\n", "\\n")


def spelling(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler: α becomes alpha, and what has no spelling becomes an escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    greek = re.fullmatch(r"GREEK SMALL LETTER (\w+)", unicodedata.name(character, ""))
    return greek[1].lower() if greek else _SYMBOLS.get(character, ascii(character)[1:-1]), error.start + 1


def without_absolute_folders(text: str) -> str:
    """Each absolute path cut to its last part, for a file that may be sent on."""
    return _ABSOLUTE_FOLDERS.sub("", text)


def seen_from(folder: Path, path: str | os.PathLike[str]) -> str:
    """The way from that folder to the path. On another drive there is none, and only its name is kept."""
    try:
        return os.path.relpath(os.path.realpath(path), os.path.realpath(folder))
    except ValueError:
        return Path(path).name


def system_name(name: str) -> str:
    """The name by which to open a file. If the locale cannot spell it, it is in UTF-8 on the disk."""
    return name if fits_file_system(name) else os.fsdecode(name.encode(errors="surrogateescape"))


def fits_file_system(name: str) -> bool:
    return _fits(name, sys.getfilesystemencoding(), sys.getfilesystemencodeerrors())


def quoted(path: str | os.PathLike[str]) -> str:
    """A path as one word of a command that the user can paste into the shell in use.

    A stream that cannot carry it would respell it, so then the shell is given its bytes.
    """
    word = re.sub("^-", "./-", os.fspath(path))
    if sys.platform == "win32" and "MSYSTEM" not in os.environ:  # Git Bash sets it
        if not fits_streams(word):
            return "<that path>"
        if re.fullmatch(r"[\w.:\\/-]+", word):
            return word
        if re.search("[$`]", word) and "PROMPT" not in os.environ:  # cmd sets it; PowerShell expands these
            return "'" + word.replace("'", "''") + "'"
        return f'"{word}"'
    if one_line(word) == word and fits_streams(word):
        return shlex.quote(word)
    plain = set(range(32, 127)) - set(b"'\\%")
    escaped = "".join(chr(b) if b in plain else f"\\{b:03o}" for b in os.fsencode(word))
    # printf works in every shell, but would lose a last line break.
    return f"$'{escaped}'" if re.search("[\x00-\x1f]", word) else f"\"$(printf '{escaped}')\""


def fits_streams(text: str) -> bool:
    return all(
        _fits(text, getattr(stream, "encoding", None) or "utf-8") for stream in (sys.stdout, sys.stderr)
    )


def _fits(text: str, encoding: str, errors: str = "strict") -> bool:
    try:
        text.encode(encoding, errors)
    except UnicodeError:
        return False
    return True
