"""A Parquet file, with the index and the header rows that pandas keeps in its metadata."""

import io
from typing import Any

from abcstable import limits
from abcstable.data.options import FileOptions
from abcstable.data.readers.archives import check_bytes
from abcstable.data.readers.frames import pandas_grid
from abcstable.data.values.grid import Grid, check_size
from abcstable.errors import InputError


def grids(content: bytes, options: FileOptions) -> list[Grid]:
    try:
        import pandas
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow and pandas. In abcstable's folder, run: pip install '.[parquet]'"
        ) from None
    try:
        columns, texts = _flat_columns(pyarrow.parquet.ParquetFile(io.BytesIO(content)))
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts)
        return [pandas_grid(file.read(columns).to_pandas(categories=texts), pandas, first_row=1)]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Write it again, or as CSV.") from None


def _flat_columns(file: Any) -> tuple[list[str], list[str]]:
    """Those to read; and those of text, which is held only once however often it repeats.

    A small file can unpack to gigabytes. So lists are not read, and the sizes are checked first.
    """
    about, flat = file.metadata, {field.name for field in file.schema_arrow if not field.type.num_fields}
    leaves = {at: leaf for at, leaf in enumerate(file.schema) if leaf.path in flat and leaf.length <= 16}
    check_size(about.num_rows, about.num_rows * len(leaves))
    chunks = [about.row_group(group).column(at) for group in range(about.num_row_groups) for at in leaves]
    check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks))
    # These encodings store only how a text differs from the last, so its size shows only in reading.
    if deltas := [chunk for chunk in chunks if any("DELTA" in each for each in chunk.encodings)]:
        rows = max(limits.FILE_BYTES // 4 // max(chunk.total_uncompressed_size for chunk in deltas), 16)
        total = 0
        for batch in file.iter_batches(rows, columns=sorted({chunk.path_in_schema for chunk in deltas})):
            check_bytes(total := total + batch.nbytes)
    texts = {leaf.path for leaf in leaves.values() if leaf.physical_type == "BYTE_ARRAY"}
    texts -= {chunk.path_in_schema for chunk in deltas}
    return [*dict.fromkeys(leaf.path for leaf in leaves.values())], sorted(texts)
