"""What is installed: models, algorithms, statistics and methods, each found by its name."""

import os
import re
from typing import Any, TypeVar

from abcstable.algorithms.base import Algorithm
from abcstable.errors import InputError
from abcstable.integration import METHODS
from abcstable.models.base import DEFAULT_MODEL, Model
from abcstable.models.user.model import UserModel
from abcstable.models.user.table import TableModel
from abcstable.options import Plugin
from abcstable.summaries.base import Statistic

AnyPlugin = TypeVar("AnyPlugin", bound=Plugin)


def catalogue() -> dict[str, dict[str, dict[str, Any]]]:
    return {
        "models": {name: _entry(Model, name) for name in Model.names()},
        "algorithms": {name: _entry(Algorithm, name) for name in Algorithm.names()},
        "statistics": {name: _entry(Statistic, name) for name in Statistic.names()},
        "methods": {
            name: {"description": _first_line(method), "options": {}} for name, method in METHODS.items()
        },
    }


def _entry(kind: type[Plugin], name: str) -> dict[str, Any]:
    try:
        plugin = kind.named(name)
    except InputError as error:  # one broken plugin must not hide the rest
        return {"description": str(error), "options": {}}
    options = {
        key: {
            "default": None if field.is_required() else field.get_default(call_default_factory=True),
            "description": field.description or "",
        }
        for key, field in plugin.model_fields.items()
        if key != "name"
    }
    alias = next((alias for alias, target in kind.aliases.items() if target == name), None)
    entry: dict[str, Any] = {"description": _first_line(plugin), "alias": alias, "options": options}
    if issubclass(plugin, Model) and not any(field.is_required() for field in plugin.model_fields.values()):
        entry["parameters"] = {parameter.name: parameter.range_in_words for parameter in plugin().parameters}
    return entry


def _first_line(documented: object) -> str:
    return (documented.__doc__ or "").strip().partition("\n")[0]


def names_a_model_file(given: Any) -> bool:
    """Whether a setting of `model`, which has not been validated yet, looks like a Python file."""
    return str(given.get("file") if isinstance(given, dict) else given).lower().endswith(".py")


def model_from(given: Any) -> Model:
    """From a name or the path of a Python file, bare or with options."""
    if isinstance(given, Model):
        return given
    options = dict(given) if isinstance(given, dict) else {"name": given}
    name = str(options.get("name"))
    if "simulations" in options and options.get("name") in (None, DEFAULT_MODEL):
        return TableModel.model_validate(options | {"name": "", "simulations": str(options["simulations"])})
    if isinstance(options.get("name"), os.PathLike) or (
        re.search(r"[./\\]", name) and name not in Model.names()
    ):
        options["file"] = options.pop("name")
    if "file" in options:
        if not str(options["file"]).lower().endswith(".py"):
            raise InputError(
                f"{options['file']} is not a Python file, whose name must end in .py. For a simulator in "
                "another language, write a simulate(rng, n, ...) that runs the program with subprocess.run, "
                "passes it the parameters and a seed from rng, and returns the numbers that it prints. For a "
                "table of simulations, set model.simulations."
            )
        return UserModel.model_validate(options | {"file": str(options["file"])})
    return plugin_from(Model, given)


def plugin_from(kind: type[AnyPlugin], given: Any) -> AnyPlugin:
    options = given if isinstance(given, dict) else {"name": given}
    if not isinstance(options.get("name"), str):
        raise ValueError(
            "give a name, or a mapping with a name and options; to try several, use sweep. "
            f"Names: {', '.join(kind.names())}"
        )
    name = kind.canonical(options["name"])
    return kind.named(name).model_validate(options | {"name": name})
