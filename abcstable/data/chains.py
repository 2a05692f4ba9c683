"""Files of chains: plain tables, Stan's CSV, and the CODA files of JAGS and BUGS."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.layout.table import Column, Table
from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import unpacked
from abcstable.data.readers.encoding import decode
from abcstable.data.readers.formats import grids_in
from abcstable.data.values.date_columns import direction
from abcstable.data.values.numbers import is_missing
from abcstable.errors import InputError

# A table with a row for each draw and a column for each quantity.


MIN_DRAWS = 10

_CHAIN_NAMES = ("chain", "chain_id", "walker")
_DRAW_NAMES = ("iteration", "iter", "draw", "step", "sample")
_DIVERGENCE_NAMES = ("divergent__", "n_divergent__")


class ChainFile(NamedTuple):
    draws: dict[str, Floats]  # for each quantity, (chains, draws)
    divergent: np.ndarray | None = None  # (chains, draws), if the sampler says
    notes: tuple[str, ...] = ()  # on how they were read

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.draws.values())).shape


def table_chains(table: Table) -> ChainFile:
    """Without a `chain` column, or a counter that repeats, the rows are one chain."""
    if table.of_kind("date"):
        raise InputError("it has dates, so it looks like data and not chains. Use `abcstable fit` for it.")
    table.drop_rows_without_values()
    chain, draw, weights = (_named(table, names) for names in (_CHAIN_NAMES, _DRAW_NAMES, ("weight",)))
    chain_of = _chain_numbers(table, chain[:1])
    draw = [column for column in draw if _counts_draws(values(table, column), chain_of)]
    position = values(table, draw[0]) if draw else np.arange(chain_of.size)
    rows = _rows_by_chain(chain_of if chain else _occurrences(position), position)
    if weights and np.ptp(finite_values(table, weights[0])) > 0:
        raise InputError("its draws are weighted, so they are not chains. Give the run folder instead.")
    numeric = table.of_kind("number", "numeric time")
    columns = [column for column in numeric if column not in chain + draw + weights]
    return columns_as_chains(table, columns, rows, finite=not any(map(_is_bookkeeping, columns)))


def columns_as_chains(table: Table, columns: list[Column], rows: np.ndarray, *, finite: bool) -> ChainFile:
    """`rows` (chains, draws) says where each draw is. Stan's need not be `finite`: models generate NaN."""
    quantities = [column for column in columns if not _is_bookkeeping(column)]
    read = finite_values if finite else values
    draws = {column.label: read(table, column)[rows] for column in quantities}
    if not draws or len(draws) < len(quantities):
        raise InputError("it needs a numeric column for each parameter, each with a name of its own.")
    flags = [column for column in columns if column.label.lower() in _DIVERGENCE_NAMES]
    return ChainFile(draws, finite_values(table, flags[0])[rows] > 0 if flags else None)


def values(table: Table, column: Column) -> Floats:
    return table.values(column)[0]


def finite_values(table: Table, column: Column) -> Floats:
    found = values(table, column)
    if not np.isfinite(found).all():
        row = table.numbers[int(np.argmin(np.isfinite(found)))]
        raise InputError(f"row {row}: '{column.label}' is missing or not finite. Every draw needs a value.")
    return found


def _chain_numbers(table: Table, chain: list[Column]) -> Ints:
    labels = table.cells(chain[0]) if chain else [""] * len(table.rows)
    index = {label: at for at, label in enumerate(sorted(set(labels), key=lambda text: (len(text), text)))}
    return np.array([index[label] for label in labels])


def _counts_draws(numbers: Floats, chain_of: Ints) -> bool:
    """A parameter may be called step too. A counter is whole, and never repeats or mostly rises."""
    if not np.all(np.isfinite(numbers)) or np.any(numbers % 1):
        return False
    return len({*zip(chain_of, numbers, strict=True)}) == numbers.size or direction(np.diff(numbers)) > 0.8


def _occurrences(position: np.ndarray) -> Ints:
    """How often each has come before: where no column names the chain, a counter that repeats shows it."""
    order, before = np.argsort(position, kind="stable"), np.empty(position.size, int)
    before[order] = np.arange(position.size) - np.searchsorted(position[order], position[order])
    return before


def _rows_by_chain(chain_of: Ints, position: np.ndarray) -> Ints:
    counts = np.bincount(chain_of)
    if counts.min() != counts.max() or counts.min() < MIN_DRAWS:
        raise InputError(
            f"its chains have {counts.min():,} to {counts.max():,} draws. "
            f"Give chains of one length, at least {MIN_DRAWS}."
        )
    return np.lexsort((position, chain_of)).reshape(counts.size, -1)


def _is_bookkeeping(column: Column) -> bool:
    """Stan marks its own columns with a double underscore."""
    return column.label.endswith("__")


def _named(table: Table, names: tuple[str, ...]) -> list[Column]:
    return [column for name in names for column in table.columns if column.label.lower().strip("._") == name]


# The CODA files of JAGS and BUGS: a chain's rows of iteration and value, and an index to those rows.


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


# The CSV that CmdStan and RStan write for one chain. Its comments say which rows are warm-up.


_COMMENT = r'^[ \t"]*#[ \t]*'  # a spreadsheet may have quoted it
_SETTING = re.compile(_COMMENT + r"(\w+)[ \t]*=[ \t]*(\w+)", re.MULTILINE)
_WARMED_UP = re.compile(_COMMENT + "Adaptation terminated", re.MULTILINE)
_FINISHED = re.compile(_COMMENT + "Elapsed Time", re.MULTILINE)
_HEADER = re.compile(r"\blp__\b", re.IGNORECASE)
_SAMPLING = ("sample", "sampling", "generate_quantities")


def is_stan(text: str) -> bool:
    keys = {key for key, _ in _SETTING.findall(text)}
    has_arguments = keys & {"method", "save_warmup"} and _HEADER.search(text)
    return bool(has_arguments or "stan_version_major" in keys or _WARMED_UP.search(text))


def stan_chain(table: Table, text: str) -> ChainFile:
    # Of a repeated setting the first counts: later ones belong to another part of the command.
    settings = {key: value.lower() for key, value in reversed(_SETTING.findall(text))}
    if settings.get("method", "sample") not in _SAMPLING:
        raise InputError(
            f"it is the output of Stan's method {settings['method']}, whose rows are not a Markov chain. "
            "Give the output of the method sample."
        )
    if any(_HEADER.search(row[0]) for row in table.rows):
        raise InputError("it holds several of Stan's files, one after another. Give each as a file.")
    table.drop_rows_without_values()
    for row, number in zip(table.rows, table.numbers, strict=True):
        if len(row) != len(table.columns) or not all(row):
            raise InputError(
                f"row {number} has {sum(map(bool, row)):,} values where {len(table.columns):,} are "
                "expected. If Stan was stopped while writing that row, remove it."
            )

    planned = _kept(settings, "num_samples")
    warmup = _warmup_rows(table, text, settings, planned)
    rows = np.arange(warmup, len(table.rows))
    if rows.size < MIN_DRAWS:
        raise InputError(
            f"it has {rows.size} draws after its warm-up. Let the sampler make at least {MIN_DRAWS}."
        )
    notes = [f"The {warmup:,} saved warm-up draws of each chain are left out."] if warmup else []
    if rows.size < planned:
        notes.append(f"Stan had written only {rows.size:,} of the {planned:,} draws that it was asked for.")
    # A column of NaN is numeric too, though the table cannot tell.
    numeric = [c for c in table.columns if c.kind != "text" or is_missing(table.rows[-1][c.position])]
    return columns_as_chains(table, numeric, rows[None], finite=False)._replace(notes=tuple(notes))


def _warmup_rows(table: Table, text: str, settings: dict[str, str], planned: int) -> int:
    if mark := _WARMED_UP.search(text):
        return int(np.searchsorted(table.numbers, text.count("\n", 0, mark.start()) + 1))
    saved = settings.get("save_warmup") in ("1", "true") and settings.get("algorithm") != "fixed_param"
    removed = len(table.rows) == planned and _FINISHED.search(text)
    return _kept(settings, "num_warmup") or _kept(settings, "warmup") if saved and not removed else 0


def _kept(settings: dict[str, str], key: str) -> int:
    """The rows that so many iterations leave. Thinning keeps the first of every `thin`."""
    iterations, thin = (
        int(text) if re.fullmatch("[0-9]{1,18}", text := settings.get(name, "")) else 0
        for name in (key, "thin")
    )
    return math.ceil(iterations / (thin or 1))


# Files of MCMC draws from any sampler, joined into one set of chains.


_Index = tuple[list[Entry], str]  # with its file's name


def read_chains(file: str) -> dict[str, Floats]:
    """Each quantity's draws, shape (chains, draws)."""
    return read_chain_files([file]).draws


def read_chain_files(files: Sequence[str]) -> ChainFile:
    """Each file holds a chain or several. A CODA index may be among them, or lie beside its chains."""
    contents, indexes, parts = [], [], []
    for file in files:
        with _naming(file):
            content = unpacked(file)
        if entries := parse_index(_text(content)):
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
    if is_stan(text):
        return stan_chain(table, text)
    if not may_be_coda(table):
        return table_chains(table)
    if len(indexes) == 1:
        return coda_chain(table, *indexes[0])
    if beside := index_beside(Path(file)):
        if not (entries := parse_index(_text(unpacked(str(beside))))):
            raise InputError(
                f"its index, {beside}, is damaged: each line needs a name, a first row and a last row, "
                "with no rows left out. Write the CODA files again."
            )
        return coda_chain(table, entries, beside.name)
    if needs_index(table):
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
