"""A function as a model, so that a notebook needs no file. It is written to one, which workers then run."""

import base64
import contextlib
import inspect
import re
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from abcstable.errors import InputError

_FUNCTIONS = ("simulate", "summarise", "allowed", "derived", "log_likelihood")
_FILE = """\
# This model was given as functions, and runs from their pickled copy below.
# {verdict}
#
{sources}

import base64
import sys

import cloudpickle

if sys.version_info[:2] != ({major}, {minor}):
    raise RuntimeError("only Python {major}.{minor} can run this copy; make a model file of the source above")
PICKLED = {pickled!r}
globals().update(cloudpickle.loads(base64.b64decode(PICKLED)))
"""


@contextlib.contextmanager
def as_a_file(model: Any) -> Iterator[Any]:
    """A function, or a mapping with `simulate` and any others, gives way to the settings of a model file."""
    given = {"simulate": model} if callable(model) else model
    if not (isinstance(given, Mapping) and callable(given.get("simulate"))):
        yield model
        return
    functions = {name: given[name] for name in _FUNCTIONS if name in given}
    name = re.sub(r"\W", "", getattr(given["simulate"], "__name__", ""), flags=re.ASCII) or "simulate"
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, f"{name}_model.py")).write_text(_source(functions), "utf-8")
        yield {key: value for key, value in given.items() if key not in functions} | {"file": str(file)}


def _source(functions: dict[str, Callable[..., Any]]) -> str:
    import cloudpickle

    try:
        pickled = base64.b64encode(cloudpickle.dumps(functions))
    except Exception as error:
        raise InputError(
            f"model: the function cannot be sent to a worker ({error}). Make what it needs inside it, or put "
            "it in a model file."
        ) from None
    sources, lacking = [], set()
    for name, function in functions.items():
        try:
            sources.append(textwrap.dedent(inspect.getsource(function)))
            used = inspect.getclosurevars(function)
            lacking |= {
                key for key, x in {**used.globals, **used.nonlocals}.items() if not inspect.ismodule(x)
            }
        except (OSError, TypeError):
            lacking.add(f"the source of {name}")
    verdict = (
        f"The source alone is not enough to run it again: it lacks {', '.join(sorted(lacking))}."
        if lacking
        else "With its imports, the source is enough to run it again."
    )
    commented = "\n".join(f"# {line}".rstrip() for line in "\n".join(sources).splitlines())
    major, minor = sys.version_info[:2]
    return _FILE.format(verdict=verdict, sources=commented, major=major, minor=minor, pickled=pickled)
