"""The quantities that a model file's `derived` computes from the parameters. A fault there costs no run."""

from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.errors import InputError, ModelError
from abcstable.models.user.calls import Calls
from abcstable.models.user.isolation import Isolated
from abcstable.models.vectors import argument_of

RESERVED = ("weight", "chain", "draw")  # columns of samples.csv

_MOST = 1000


class Derived(NamedTuple):
    values: dict[str, Floats]  # each (rows,)
    checks: list[Check]  # for any that were left out


def derived_at(code: Isolated, theta: Floats) -> Derived:
    # A chain repeats its draws, and the function may be slow.
    distinct, place = np.unique(theta, axis=0, return_inverse=True)
    try:
        found = code.run(Calls.derived, distinct, rows=distinct)
    except (InputError, ModelError) as error:
        return Derived({}, [_warning(str(error).partition(". Correct")[0], "No derived quantity is")])
    faults = {
        name: fault
        for at, name in enumerate(found)
        if (fault := _fault(code, name, found[name], distinct, at))
    }
    values = {name: np.array(each)[place.ravel()] for name, each in found.items() if name not in faults}
    seen = "; ".join(f"for '{name}' it {fault}" for name, fault in [*faults.items()][:5])
    return Derived(
        values,
        [_warning(f"In {code.files.name}, derived has a fault: {seen}", "That is not")] if faults else [],
    )


def _fault(code: Isolated, name: Any, values: list[Any], theta: Floats, number: int) -> str:
    if not isinstance(name, str) or not name.strip():
        return "needs a name that is text"
    if argument_of(name) in (*map(argument_of, code.calls.names), *RESERVED):
        return "takes the name of a parameter or of another column of samples.csv"
    if number >= _MOST:
        return f"passes the limit of {_MOST:,} quantities"
    if words := next((value for value in values if isinstance(value, str)), ""):
        return words
    if (bad := ~np.isfinite(values)).any():
        first = code.calls.in_words(theta[bad][:1])
        return f"gave {values[bad.argmax()]} at {bad.sum():,} of {bad.size:,} draws, as {first}"
    return ""


def _warning(seen: str, what: str) -> Check:
    advice = "The posterior stands. Correct the function and run again, or compute it from samples.csv."
    return Check("derived", "warn", f"{seen}. {what} reported. {advice}")
