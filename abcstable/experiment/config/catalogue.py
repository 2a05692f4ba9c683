"""What is installed: models, algorithms, statistics and integration methods, with their options."""

from typing import Any

from abcstable.algorithms.base import Algorithm
from abcstable.errors import InputError
from abcstable.integration.study import METHODS
from abcstable.models.base import Model
from abcstable.options import Plugin
from abcstable.summaries.base import Statistic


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
