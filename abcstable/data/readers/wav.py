"""Uncompressed sound: a column for each channel, in the file's own units."""

import io
import warnings

from scipy.io import wavfile

from abcstable.data.options import FileOptions
from abcstable.data.values.grid import ArrayGrid, Grid
from abcstable.errors import InputError


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about tags that it passes over
            _, samples = wavfile.read(io.BytesIO(content))
    except Exception as error:  # SciPy fails on a damaged file in many ways
        raise InputError(f"the WAV file cannot be read ({error}). Save it as PCM or float WAV.") from None
    if samples.dtype.kind == "i":  # SciPy puts 24 bits at the top of 32
        depth_at = content.index(b"fmt ") + 22
        bits = int.from_bytes(content[depth_at : depth_at + 2], "big" if content[3:4] == b"X" else "little")
        samples = samples >> max(8 * samples.itemsize - bits, 0)
    channels = [samples] if samples.ndim == 1 else list(samples.T)
    names = (
        ("left", "right") if len(channels) == 2 else tuple(f"channel {at + 1}" for at in range(len(channels)))
    )
    return [ArrayGrid(channels, [names])]
