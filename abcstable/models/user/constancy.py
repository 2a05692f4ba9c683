"""Making sure that all the work in one folder is done by one and the same model file."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.errors import InputError, ModelError
from abcstable.models.user.files import MANIFEST
from abcstable.models.user.isolation import Isolated
from abcstable.models.user.probe import Probe, libraries

_CAUSE = "A file or a program that it uses, or its environment, has changed."


def recorded(code: Isolated) -> Probe | None:
    return Probe(**code.files.probe) if code.files.probe else None


def probed_again(code: Isolated, observed: Floats, warn: Callable[[str], None]) -> Probe | None:
    """The calls that a folder recorded, made again. It refuses a model that now answers them otherwise."""
    for file in code.files.changed():
        raise InputError(
            f"{file} has changed since the run began, and the model reads it. Put the old one back, or copy "
            "the one to use into the run folder."
        )
    if not (first := recorded(code)):
        return None
    try:
        later = first.again(code, observed)
        changed = first.changed_in(later, code, observed)
    except ModelError:  # the work itself meets the same fault, and reports it
        return None
    if changed and first.libraries != libraries():
        warn(f"{_seen(code, changed)} The cause may be that it began with {first.libraries}.")
    elif changed and first.subject != later.subject:
        raise InputError(
            f"{_seen(code, changed)} The run's copy of it was edited, and two models must not be mixed. "
            "Undo that, or run the folder's config.yaml anew."
        )
    elif changed:
        raise InputError(
            f"{_seen(code, changed)} {_CAUSE} Put that back, or start a new run from "
            f"{Path(code.files.home, code.files.name)}. If only the machine is another, set probe to null in "
            f"the folder's {MANIFEST}."
        )
    return later


def constancy_checks(code: Isolated, observed: Floats) -> list[Check]:
    """At the end of a run: a model that reads a file in every call may have changed under it."""
    if (first := recorded(code)) and (changed := changed_since(first, code, observed)):
        advice = "The posterior mixes two models. Run it again while nothing changes."
        return [Check("model-changed", "fail", f"{_seen(code, changed)} {_CAUSE} {advice}")]
    return []


def changed_since(first: Probe, code: Isolated, observed: Floats) -> list[str]:
    """The functions that answer otherwise now. A fault in them is left for the work itself to report."""
    with contextlib.suppress(ModelError):
        return first.changed_in(first.again(code, observed), code, observed)
    return []


def _seen(code: Isolated, changed: list[str]) -> str:
    return (
        f"{code.files.name} is not the model that the run began with: for the same arguments, "
        f"{changed[0]} gives other values."
    )
