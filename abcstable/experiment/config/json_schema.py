"""The config's JSON Schema, with the plugins that are installed.

pydantic gives that of each kind of options. The keys whose kind goes by a name are put together here.
"""

import contextlib
from typing import Any, TypeAlias

from abcstable import limits
from abcstable.algorithms.base import Algorithm
from abcstable.errors import InputError
from abcstable.experiment.config.schema import Adaptive, Budget, Config, Data, Geometric
from abcstable.inference.priors.distributions import DISTRIBUTIONS
from abcstable.models.base import Model
from abcstable.models.user.model import UserModel
from abcstable.models.user.table import TableModel
from abcstable.options import Options, Plugin
from abcstable.summaries.base import Statistic

Schema: TypeAlias = dict[str, Any]

_NUMBER, _TEXT, _NULL = {"type": "number"}, {"type": "string"}, {"type": "null"}
_POSITIVE = _NUMBER | {"exclusiveMinimum": 0}
_PRIOR = {"$ref": "#/$defs/prior"}


def json_schema() -> Schema:
    statistic = _plugins(Statistic)
    model_file = _TEXT | {"pattern": r"\.[pP][yY]$"}
    own = {
        "model": _any(_plugins(Model), model_file, _of(UserModel), _of(TableModel)),
        "data": _data(),
        "priors": {"type": "object", "additionalProperties": _any(_PRIOR, _NULL)},
        "statistic": _any(statistic, _list_of(statistic)),
        "epsilon": _any(_POSITIVE, _list_of(_POSITIVE), _of(Geometric), _of(Adaptive)),
        "algorithm": _plugins(Algorithm),
        "budget": _of(Budget),
        "replicates": {"type": "integer", "minimum": 2, "maximum": limits.REPLICATES},
        "name": _any(_TEXT, _NUMBER),
    }
    keys = {
        key: _any(each, _NULL) for key, each in (_of(Config)["properties"] | own).items() if key != "sweep"
    }
    # In a sweep a key may be dotted, and a section may be given in part.
    member = _object({key: {"$ref": f"#/properties/{key}"} for key in keys if key != "replicates"})
    axes = _object({key: _list_of(each) for key, each in member["properties"].items()})
    member["patternProperties"], axes["patternProperties"] = {r"\.": {}}, {r"\.": {"type": "array"}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An abcstable config",
        **_object(keys | {"sweep": _any(axes, _list_of(member), _NULL)}),
        "$defs": {"prior": _prior()},
    }


def _of(options: type[Options]) -> Schema:
    schema = options.model_json_schema()
    schema.pop("$defs", None)  # The keys that refer to these are given anew.
    return schema


def _plugins(kind: type[Plugin]) -> Schema:
    """A name, or a mapping with a name and options."""
    found, every = [], []
    for name in kind.names():
        with contextlib.suppress(InputError):  # One broken plugin must not hide the rest.
            spellings = [name, *(alias for alias, target in kind.aliases.items() if target == name)]
            schema = _of(kind.named(name))
            schema["properties"]["name"] = {"enum": spellings}
            found.append(schema)
            every += spellings
    return _any({"enum": every}, *found)


def _data() -> Schema:
    schema = _of(Data)
    keys, limit = schema["properties"], _any(_NUMBER, _TEXT, _NULL)
    keys["truth"] = {"type": "object", "additionalProperties": _any(_NUMBER, _list_of(_NUMBER))}
    keys["where"] = _any({"type": "object"}, _TEXT, _list_of(_TEXT))
    keys["durations"] = _any(keys["durations"], {"const": "trading"})
    for key in ("censored", "truncated"):
        keys[key] = _list_of(limit) | {"minItems": 2, "maxItems": 2}
    for key in ("group", "inputs", "weights", "separator", "decimal"):  # Each also takes one plain word.
        keys[key] = _any(keys[key], _TEXT)
    keys["missing"] = _any(keys["missing"], _NUMBER)
    for key in Data.switches:
        keys[key] = _any(keys[key], {"const": False}, _NULL)
    return schema


def _prior() -> Schema:
    """A number fixes the parameter. A key of a population is itself a prior."""
    laws = []
    for name, distribution in DISTRIBUTIONS.items():
        schema = _of(distribution)
        for key, each in schema["properties"].items():
            if each.get("type") in ("number", "integer") or key in ("low", "high"):
                schema["properties"][key] = _any(each, _list_of(each), _PRIOR | {"type": "object"})
        size = {"type": "integer", "minimum": 1, "maximum": limits.PARAMETERS}
        schema["properties"] |= {"dist": {"const": name}, "size": size}
        laws.append(schema | {"required": ["dist", *schema.get("required", ())]})
    return _any(_NUMBER, _list_of(_NUMBER), *laws)


def _any(*schemas: Schema) -> Schema:
    return {"anyOf": [*schemas]}


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _object(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}
