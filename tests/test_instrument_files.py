"""MATLAB and WAV files."""

import io
import wave

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from reading import OTHERS, PRICES, RETURNS, SIZE, doubts, read
from scipy.io import savemat, wavfile

from abcstable.errors import InputError

SOUND = np.random.default_rng(0).integers(-30_000, 30_000, (SIZE, 2))


def saved(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("variables", "column"),
    [
        ({"x": PRICES, "fs": 8000, "note": "some words"}, None),
        ({"x": np.array(PRICES)[:, None]}, None),
        ({"time": np.arange(SIZE)[::-1] / 8, "x": PRICES[::-1]}, None),
        ({"short": OTHERS[:20], "x": PRICES}, "x"),
        ({"m": np.array([OTHERS, PRICES])}, "m_2"),
        ({"m": np.array([OTHERS, PRICES]).T}, 2),
        ({"run": {"rate": 2, "x": PRICES}}, None),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_matlab(variables, column, packed):
    content = saved(savemat, variables, do_compression=packed)
    assert read(content, column=column, transform="log-returns").values.tolist() == RETURNS


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (saved(savemat, {"a": OTHERS[:20], "b": PRICES}), "several variables: a, b"),
        (saved(savemat, {"a": OTHERS, "b": PRICES}), "several numeric columns: a, b"),
        (saved(savemat, {"z": np.array(PRICES) * 1j}), "--column real --column imag"),
        (saved(savemat, {"x": PRICES})[:300], "cannot be read"),
        (saved(wavfile.write, 8000, SOUND.astype(np.int16)), "several numeric columns: left, right"),
        (saved(wavfile.write, 8000, SOUND.astype(np.int16))[:30], "cannot be read"),
    ],
    ids=range(6),
)
def test_refusals(content, said):
    with pytest.raises(InputError, match=said):
        read(content)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_sound_keeps_its_own_units(width):
    file = io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((2, width, 8000, 0, "NONE", ""))
        sound.writeframes(b"".join(x.to_bytes(width, "little", signed=True) for x in SOUND.ravel().tolist()))
    assert read(file.getvalue(), column="right").values.tolist() == SOUND[:, 1].tolist()


def test_sound_in_floating_point():
    assert read(saved(wavfile.write, 8000, np.float32(SOUND[:, 0] / 2**15))).values.tolist() == [
        *SOUND[:, 0] / 2**15
    ]


def sound(name):
    return (ROOT / "tests/faults/sounds" / name).read_bytes()


@pytest.mark.parametrize(("name", "plain"), [("bext16.wav", "s16.wav"), ("ext24in32.wav", "s24.wav")])
def test_sound_reads_the_same_whatever_its_header(name, plain):
    found = read(sound(name))
    assert (found.values.tolist(), doubts(found)) == (read(sound(plain)).values.tolist(), [])


@given(st.integers(100, 5999))
def test_sound_that_is_cut_anywhere_gives_its_beginning_and_a_warning(length):
    whole, cut = read(sound("s24.wav")), read(sound("s24.wav")[: 44 + length])
    assert cut.values.tolist() == whole.values[: length // 3].tolist()
    assert f"{length // 3:,} of the 2,000" in cut.checks[0].message


def test_a_cut_file_warns_and_one_from_a_pipe_does_not():
    assert doubts(read(sound("cut.wav"))) == ["cut-short"]
    unsized = sound("s16.wav")[:40] + b"\xff" * 4 + sound("s16.wav")[44:]
    assert (read(unsized).values.size, doubts(read(unsized))) == (2000, [])


def test_matlab_4():
    assert read(sound("v4.mat")).values.size == 2000
    assert read(saved(savemat, {"x": PRICES, "fs": 8000.0}, format="4")).values.tolist() == PRICES


def test_matlab_variables_that_are_left_out_are_named():
    with pytest.raises(InputError, match="several variables: t, y"):
        read(sound("short.mat"))
    with pytest.raises(InputError, match="it gives 5 values"):
        read(sound("short.mat"), column="y")
    content = saved(savemat, {"x": PRICES, "few": [1.0, 2, 3], "z": np.array(OTHERS) * 1j})
    assert "variables left out: few, z" in read(content).description
    with pytest.raises(InputError, match="--column real --column imag"):
        read(content, column="z")
