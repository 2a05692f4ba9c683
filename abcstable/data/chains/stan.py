"""The CSV that CmdStan and RStan write for one chain. Its comments say which rows are warm-up."""

import math
import re

import numpy as np

from abcstable.data.chains.plain import MIN_DRAWS, ChainFile, columns_as_chains
from abcstable.data.layout.table import Table
from abcstable.data.values.numbers import is_missing
from abcstable.errors import InputError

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
