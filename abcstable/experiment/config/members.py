"""The members of a sweep: every combination of some settings, or a list of them as written."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abcstable import limits
from abcstable.errors import InputError
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.yaml_text import KeyPath

_SECTIONS = ("data", "priors", "budget")  # A listed member changes only the keys that it names in these.
_OF_THE_WHOLE = ("sweep", "replicates")


def is_swept(document: Document) -> bool:
    return document.values.get("sweep") not in (None, {}, [])


def members_of(document: Document) -> list[Document]:
    """Each can be validated alone. Without a sweep there is one."""
    base = document.with_value("sweep", None, "").with_value("replicates", None, "")
    if not is_swept(document):
        return [base]
    sweep, origin = document.values["sweep"], document.origin(("sweep",))
    if isinstance(sweep, dict) and all(isinstance(values, list) and values for values in sweep.values()):
        size, members = math.prod(map(len, sweep.values())), _combined
    elif isinstance(sweep, list) and all(isinstance(member, dict) for member in sweep):
        size, members = len(sweep), _listed
    else:
        raise InputError(
            f"{origin}: sweep: give each key a list of values, such as {{statistic: [S1, S4]}}; or list the "
            "members, such as [{statistic: S1}, {algorithm: likelihood}]."
        )
    if size > limits.SWEEP_MEMBERS:
        raise InputError(
            f"{origin}: sweep: {size:,} combinations is more than {limits.SWEEP_MEMBERS:,}. Split the sweep."
        )
    return members(document, base)


def _combined(document: Document, base: Document) -> list[Document]:
    axes = document.values["sweep"]
    return [
        _member(document, base, dict(zip(axes, values, strict=True)), ("sweep",), [*axes])
        for values in itertools.product(*axes.values())
    ]


def _listed(document: Document, base: Document) -> list[Document]:
    listed = [_spelled_out(member) for member in document.values["sweep"]]
    shared = [key for key in listed[0] if all(each.get(key) == listed[0][key] for each in listed)]
    members = [
        _member(document, base, each, ("sweep", at), [key for key in each if key not in shared] or [*each])
        for at, each in enumerate(listed)
    ]
    names: Counter[str] = Counter()
    for at, member in enumerate(members):
        names[name := str(member.values["name"])] += 1
        if names[name] > 1:
            raise InputError(
                f"{document.origin(('sweep', at))}: sweep: an earlier member is also '{name}'. Give this one "
                "a name of its own, or remove it."
            )
    return members


def _spelled_out(member: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in member.items():
        is_section = key in _SECTIONS and isinstance(value, dict)
        settings |= {f"{key}.{inner}": x for inner, x in value.items()} if is_section else {key: value}
    return settings


def _member(
    document: Document, base: Document, settings: Mapping[str, Any], at: KeyPath, telling: list[str]
) -> Document:
    """The `settings` stand in the document `at` that place. Those that are `telling` give its name."""
    name = " ".join(label(key, settings[key]) for key in telling)[:200] or "as given"
    member = base.with_value("name", name, document.origin(at))
    # `algorithm` must be set before `algorithm.particles`, whichever was written first.
    for key in sorted(settings, key=lambda key: key.count(".")):
        path = tuple(key.split("."))
        place = (*at, key) if (*at, key) in document.origins else (*at, *path)
        if key in _OF_THE_WHOLE:
            raise InputError(f"{document.origin(place)}: {key}: it is for all the members. Move it up.")
        member = member.with_value(key, settings[key], document.origin(place))
        inner = {
            rest[len(place) :]: line for rest, line in document.origins.items() if rest[: len(place)] == place
        }
        member.origins |= {path + rest: line for rest, line in inner.items() if len(at) > 1}
    return member


def label(key: str, value: Any) -> str:
    """A setting in a few words, for a name."""
    if isinstance(value, dict):
        return " ".join(label(inner, item) for inner, item in value.items())
    if key in ("algorithm", "statistic", "name", "kernel", "distance"):
        return "+".join(label(key, item) for item in value) if isinstance(value, list) else str(value)
    if key.endswith("file") or key == "model":
        return Path(str(value)).stem
    return f"{key.rpartition('.')[2]}={value if isinstance(value, str) else json.dumps(value)}"
