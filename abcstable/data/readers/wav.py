"""Uncompressed sound: a column for each channel, in the file's own units."""

import io
import struct
import warnings
from typing import NamedTuple

from scipy.io import wavfile

from abcstable.checks import Check
from abcstable.data.options import FileOptions
from abcstable.data.values.grid import ArrayGrid, Grid
from abcstable.errors import InputError

_EXTENSIBLE = 0xFFFE  # a format whose samples may have fewer bits than the room that each is given
_UNKNOWN_SIZE = 0x7FFF0000  # a program that writes to a pipe cannot know the size, and gives at least this


class _Layout(NamedTuple):
    bits: int  # that a sample really has
    frame: int  # the bytes of one sample of every channel
    start: int  # of the samples
    size: int  # in bytes, as the header announces it


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    try:
        layout = _layout(content)
        present = len(content) - layout.start
        if present < layout.size:  # a file may be cut in the middle of a frame
            content = content[: layout.start + present - present % layout.frame]
        with warnings.catch_warnings(action="ignore"):  # about tags that it passes over
            _, samples = wavfile.read(io.BytesIO(content))
    except Exception as error:  # SciPy fails on a damaged file in many ways
        raise InputError(f"the WAV file cannot be read ({error}). Save it as PCM or float WAV.") from None
    if samples.dtype.kind == "i":  # the bits lie at the top of each number
        samples = samples >> max(8 * samples.itemsize - layout.bits, 0)
    channels = [samples] if samples.ndim == 1 else list(samples.T)
    names = (
        ("left", "right") if len(channels) == 2 else tuple(f"channel {at + 1}" for at in range(len(channels)))
    )
    grid = ArrayGrid(channels, [names])
    if layout.size < _UNKNOWN_SIZE and len(samples) < (announced := layout.size // layout.frame):
        seen = (
            f"The file is cut short: it has {len(samples):,} of the {announced:,} samples that it announces."
        )
        advice = "Only those are fitted. If the recording was longer, copy the file again."
        grid.checks = [Check("cut-short", "warn", f"{seen} {advice}")]
    return [grid]


def _layout(content: bytes) -> _Layout:
    """From the chunks, walked in turn: a chunk's name may also occur in the text of another."""
    order, at = ">" if content.startswith(b"RIFX") else "<", 12
    bits = frame = long_size = 0
    while True:
        name, size = struct.unpack_from(f"{order}4sI", content, at)
        at += 8
        if name == b"data":
            return _Layout(bits, frame, at, long_size or size)
        if name == b"ds64":  # RF64 keeps its sizes here
            (long_size,) = struct.unpack_from("<8xQ", content, at)
        elif name == b"fmt ":
            kind, frame, bits = struct.unpack_from(f"{order}H10xHH", content, at)
            if kind == _EXTENSIBLE:
                bits = struct.unpack_from(f"{order}18xH", content, at)[0] or bits
        at += size + size % 2
