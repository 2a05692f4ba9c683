"""Standard output and error, which may be terminals, files or pipes, in any encoding."""

import codecs
import contextlib
import errno
import io
import os
import shutil
import stat
import sys
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TextIO

from abcstable.text import spelling

if TYPE_CHECKING:
    from rich.console import RenderableType

_PIPED_WIDTH = 120


class _ErrorFile(io.FileIO):
    """Standard error. A message that cannot be shown is no reason to stop the work."""

    def write(self, content: Any) -> int:
        with contextlib.suppress(OSError):
            if (written := super().write(content)) is not None:
                return written
        return len(content)


def make_harmless() -> None:
    """Let the command outlive its standard error: closed, full, or a terminal that has gone."""
    # The next file that we open would take the place of a closed stream, and receive its messages.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    if (plain := sys.__stderr__) and plain is sys.stderr and os.name == "posix":
        file = io.BufferedWriter(_ErrorFile(2, "w", closefd=False))
        sys.stderr = io.TextIOWrapper(file, plain.encoding, plain.errors, line_buffering=True)


def spell_out() -> None:
    """What the streams' encodings lack is then spelled in ASCII."""
    codecs.register_error("spelling", spelling)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelling")


def wrapped(text: str) -> str:
    """Broken between words on a terminal; left whole in logs, and for indented commands."""
    if sys.stderr is None or not sys.stderr.isatty():
        return text
    width = shutil.get_terminal_size().columns
    lines = (
        line
        if line.startswith(" ")
        else textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False)
        for line in text.split("\n")
    )
    return "\n".join(lines)


def rendered(parts: Iterable["RenderableType"], stream: TextIO | None) -> str:
    from rich.console import Console

    on_terminal = stream is not None and stream.isatty()
    buffer = io.StringIO()
    console = Console(
        file=buffer, force_terminal=on_terminal, width=None if on_terminal else _PIPED_WIDTH, highlight=False
    )
    for part in parts:
        console.print(part)
    return "".join(line.rstrip() + "\n" for line in buffer.getvalue().splitlines())


def write(stream: TextIO | None, text: str) -> bool:
    """False once the stream's reader has gone."""
    if stream is None:
        return False
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # A terminal that has gone gives EIO, and on Windows a closed pipe gives EINVAL.
        closed = error.errno in (errno.EPIPE, errno.EIO, errno.EINVAL) and not _is_file(stream)
        with contextlib.suppress(OSError):  # Python flushes again at exit, and would complain then
            descriptor = stream.fileno()
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        if not closed:
            raise
        return False
    return True


def _is_file(stream: TextIO) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False
