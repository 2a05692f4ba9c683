"""Files of MCMC draws from any sampler, joined into one set of chains."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.chains import coda, stan
from abcstable.data.chains.plain import ChainFile, table_chains
from abcstable.data.layout.table import Table
from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import unpacked
from abcstable.data.readers.encoding import decode
from abcstable.data.readers.formats import grids_in
from abcstable.errors import InputError

_Index = tuple[list[coda.Entry], str]  # with its file's name


def read_chains(file: str) -> dict[str, Floats]:
    """Each quantity's draws, shape (chains, draws)."""
    return read_chain_files([file]).draws


def read_chain_files(files: Sequence[str]) -> ChainFile:
    """Each file holds a chain or several. A CODA index may be among them, or lie beside its chains."""
    contents, indexes, parts = [], [], []
    for file in files:
        with _naming(file):
            content = unpacked(file)
        if entries := coda.parse_index(_text(content)):
            indexes.append((entries, file))
        else:
            contents.append((file, content))
    for file, content in contents:
        with _naming(file):
            parts.append((file, _read(file, content, indexes)))
    if not parts:
        raise InputError(f"{files[0]} is a CODA index. Give the chains' files, such as CODAchain1.txt.")
    return _joined(parts)


def _read(file: str, content: bytes, indexes: list[_Index]) -> ChainFile:
    table, text = Table(grids_in(content, FileOptions())[0]), _text(content)
    if stan.is_stan(text):
        return stan.stan_chain(table, text)
    if not coda.may_be_coda(table):
        return table_chains(table)
    if len(indexes) == 1:
        return coda.coda_chain(table, *indexes[0])
    if beside := coda.index_beside(Path(file)):
        if not (entries := coda.parse_index(_text(unpacked(str(beside))))):
            raise InputError(
                f"its index, {beside}, is damaged: each line needs a name, a first row and a last row, "
                "with no rows left out. Write the CODA files again."
            )
        return coda.coda_chain(table, entries, beside.name)
    if coda.needs_index(table):
        raise InputError(
            "it looks like a CODA chain, but has no index. Put CODAindex.txt beside it, or give the "
            "index among the files."
        )
    return table_chains(table)


def _joined(parts: list[tuple[str, ChainFile]]) -> ChainFile:
    first_file, first = parts[0]
    seen: dict[bytes, str] = {}
    for file, part in parts:
        if differing := [
            name for name in first.draws | part.draws if (name in first.draws) != (name in part.draws)
        ]:
            raise InputError(
                f"Only one of {first_file} and {file} has '{differing[0]}'. Give chains of one model."
            )
        if part.shape[1] != first.shape[1]:
            raise InputError(
                f"{first_file} has {first.shape[1]:,} draws a chain, and {file} has {part.shape[1]:,}. "
                "Give chains of one length."
            )
        # Copies agree perfectly, so they would pass for chains that have converged.
        content = b"".join(part.draws[name].tobytes() for name in first.draws)
        if content in seen and any((draws != draws[0, 0]).any() for draws in part.draws.values()):
            raise InputError(
                f"{seen[content]} and {file} hold the same draws. Give each chain once, from its own seed."
            )
        seen[content] = file

    flags = [part.divergent for _, part in parts if part.divergent is not None]
    return ChainFile(
        {name: np.vstack([part.draws[name] for _, part in parts]) for name in first.draws},
        np.vstack(flags) if flags else None,
        tuple(dict.fromkeys(note for _, part in parts for note in part.notes)),
    )


def _text(content: bytes) -> str:
    """Empty for a workbook or an array."""
    try:
        return decode(content)
    except InputError:
        return ""


@contextlib.contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
