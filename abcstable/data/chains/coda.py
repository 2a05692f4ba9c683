"""The CODA files of JAGS and BUGS: a chain's rows of iteration and value, and an index to those rows."""

import contextlib
import re
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.data.chains.plain import MIN_DRAWS, ChainFile, finite_values, values
from abcstable.data.layout.table import Table
from abcstable.errors import InputError

_ENTRY = re.compile(r'\s*"?([^\W\d].*?)"?\s+([0-9]{1,12})\s+([0-9]{1,12})\s*')


class Entry(NamedTuple):
    name: str
    first: int  # row, from 1
    last: int


def parse_index(text: str) -> list[Entry]:
    """Empty unless the text is an index: names, whose ranges of rows follow one another from 1."""
    entries: list[Entry] = []
    for line in re.finditer(r".*\S.*", text):
        match = _ENTRY.fullmatch(line[0][:500])
        if not match or not (entries[-1].last if entries else 0) + 1 == int(match[2]) <= int(match[3]):
            return []
        entries.append(Entry(match[1], int(match[2]), int(match[3])))
    return entries


def index_beside(file: Path) -> Path | None:
    """CODAindex.txt for CODAchain1.txt, codaIndex.txt for coda1.txt, and jags.ind for jags.out."""
    stem = file.name.lower().removesuffix(".gz").rsplit(".", 1)[0]
    common = re.sub(r"(chain)?[ _.-]?\d*$", "", stem)
    with contextlib.suppress(OSError):
        beside = {path.name.lower().removesuffix(".gz"): path for path in sorted(file.parent.iterdir())}
        for name in (f"{stem}.ind", f"{common}index.txt", f"{common}.ind", f"{common}index", "codaindex.txt"):
            if name in beside and (name != "codaindex.txt" or common in ("", "coda")):
                return beside[name]
    return None


def may_be_coda(table: Table) -> bool:
    return len(table.columns) == 2 and not any(column.names for column in table.columns)


def needs_index(table: Table) -> bool:
    """Whether the first column counts iterations and then starts again, as for a second quantity."""
    steps = np.diff(values(table, table.columns[0]))
    usual = np.median(steps) if steps.size else 0
    return bool(usual >= 1 and np.mean(steps == usual) > 0.85 and (steps < 0).any())


def coda_chain(table: Table, index: list[Entry], index_name: str) -> ChainFile:
    iterations, draws = finite_values(table, table.columns[0]), values(table, table.columns[1])
    blocks = {entry.name: slice(entry.first - 1, entry.last) for entry in index}
    if len(blocks) < len(index):
        raise InputError(f"{index_name} names a quantity twice. Monitor each one once.")
    remedy = "Give the index that was written with this chain."
    if index[-1].last != draws.size:
        raise InputError(f"it has {draws.size:,} rows, and {index_name} lists {index[-1].last:,}. {remedy}")
    for name, block in blocks.items():
        if (falls := np.flatnonzero(np.diff(iterations[block]) <= 0)).size:
            row = table.numbers[block.start + falls[0] + 1]
            raise InputError(
                f"row {row}: the iterations start again within '{name}' of {index_name}. {remedy}"
            )

    shared = reduce(np.intersect1d, (iterations[block] for block in blocks.values()))
    if shared.size < MIN_DRAWS:
        raise InputError(
            f"only {shared.size} iterations have a draw of every quantity, and {MIN_DRAWS} are needed. "
            "Monitor them all over the same iterations."
        )
    note = f"Only the {shared.size:,} iterations at which every quantity was monitored are used."
    return ChainFile(
        {name: draws[block][np.isin(iterations[block], shared)][None] for name, block in blocks.items()},
        notes=(note,) if shared.size * len(blocks) < draws.size else (),
    )
