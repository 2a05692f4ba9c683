"""Settings before validation: from a file, changed by overrides, each remembering where it was set."""

import copy
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from abcstable import limits
from abcstable.data.readers.encoding import decode
from abcstable.errors import InputError
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.schema import Config
from abcstable.experiment.config.yaml_text import KeyPath
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.vectors import argument_of
from abcstable.storage import write_text
from abcstable.text import readable, seen_from, system_name

CONFIG = "config.yaml"
# For these a bare name means {name: ...}. Each has its default, but the schema decides on the algorithm.
_NAMED_KEYS = {"algorithm": "", "statistic": "mcculloch", "model": DEFAULT_MODEL}
_DOTTED_KEYS = (("sweep",), ("data", "where"), ("data", "weights"))  # the keys under these may hold dots
_MAX_ERRORS_SHOWN = 5


@dataclass
class Document:
    values: dict[str, Any]
    origins: dict[KeyPath, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as file:
                content = file.read(limits.CONFIG_BYTES + 1)
            if len(content) > limits.CONFIG_BYTES:
                raise InputError(
                    f"a config may be at most {limits.CONFIG_BYTES // 1024} KiB. For "
                    "data, use `abcstable fit`."
                )
            values, lines = yaml_text.parse(decode(content))
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}. Give a YAML config; `abcstable init` writes one."
            ) from None
        except InputError as error:
            raise InputError(f"{path}, {error}") from None
        if not isinstance(values, dict):
            raise InputError(
                f"{path}: expected YAML keys such as 'data:'. For data, use `abcstable fit`; for a "
                "starter config, `abcstable init`."
            )

        document = cls(values, {key: f"{path}, line {line}" for key, line in lines.items()} | {(): str(path)})
        values.setdefault("name", path.stem)
        _map_files(values, partial(_anchored, path.absolute().parent))
        return document

    def origin(self, path: KeyPath) -> str:
        if path not in self.origins:  # An element of a vector was set where the vector was.
            path = tuple(argument_of(part) if isinstance(part, str) else part for part in path)
        known = (path[:length] for length in range(len(path), -1, -1))
        return next((self.origins[prefix] for prefix in known if prefix in self.origins), "settings")

    def with_value(self, key: str, value: Any, origin: str) -> "Document":
        """A copy with one dotted key set."""
        path = tuple(key.split("."))
        if len(path) > limits.YAML_DEPTH:
            raise InputError(
                f"{origin}: the key '{key[:40]}…' is nested more than {limits.YAML_DEPTH} levels deep. "
                "Write one such as algorithm.particles."
            )
        for parent in _DOTTED_KEYS:
            if path[: len(parent)] == parent and len(path) > len(parent):
                path = (*parent, ".".join(path[len(parent) :]))
        values = node = copy.deepcopy(self.values)
        for part in path[:-1]:
            child = node.get(part)
            if path[:2] == ("data", "where") and part == "where" and isinstance(child, list | tuple):
                others = [text for text in child if str(text).partition("=")[0].strip() != path[-1]]
                return self.with_value("data.where", [*others, f"{path[-1]}={value}"], origin)
            if part in _NAMED_KEYS and not isinstance(child, dict | list):
                child = {"name": name} if (name := child or _NAMED_KEYS[part]) else {}
            node[part] = child if isinstance(child, dict) else {}
            node = node[part]
        current = node.get(path[-1])
        if not (key in _NAMED_KEYS and isinstance(current, dict) and current.get("name") == value):
            node[path[-1]] = value  # naming the same plugin again keeps its options
        origins = {at: place for at, place in self.origins.items() if at[: len(path)] != path}
        return Document(values, origins | {path: origin})

    def overridden(self, overrides: Iterable[str] | Mapping[str, Any]) -> "Document":
        """Apply `key=value` texts, or a mapping of dotted keys. Overriding a swept key ends its sweep."""
        document, overrides = self, [overrides] if isinstance(overrides, str) else overrides
        for key, value in overrides.items() if isinstance(overrides, Mapping) else map(_split, overrides):
            document = document.with_value(key, value, "override")
            sweep = document.values.get("sweep")
            if isinstance(sweep, dict):
                sweep.pop(key, None)
            for member in sweep if isinstance(sweep, list) and key != "name" else ():
                if isinstance(member, dict):
                    member.pop(key, None)
        return document

    def validate(self) -> Config:
        given = {key: value for key, value in self.values.items() if value is not None}
        try:
            return Config.model_validate(yaml_text.in_any_locale(given))
        except ValidationError as error:
            raise InputError("\n".join(map(self._describe, error.errors()[:_MAX_ERRORS_SHOWN]))) from None

    def _describe(self, error: ErrorDetails) -> str:
        path, message = error["loc"], error["msg"].removeprefix("Value error, ")
        if error["type"] == "at_key":
            path += tuple(str(error["ctx"]["key"]).split("."))
        elif error["type"] == "missing":
            message = "this key is required. Add it"
        elif error["type"] == "model_type":
            message = (
                f"it takes keys, not one value. Set one of them, as in {'.'.join(map(str, path))}.KEY=VALUE"
            )
        elif error["type"] != "value_error":
            message = (
                f"{message.replace('Input should', 'it should').partition(', unable')[0]}, "
                f"not {str(error['input'])[:60]!r}"
            )
        key = ".".join(str(part) for part in path if not str(part).startswith(("literal[", "tuple[")))
        return f"{self.origin(path)}: {key}: {message.rstrip('.')}."


def _split(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise InputError(
            f"'{override}' is not an override. Write key=value, such as "
            "algorithm=smc-prc; quote a name with spaces."
        )
    key, path = key.strip(), tuple(key.strip().split("."))
    # Only brackets and quotes mean YAML here: "name=a: b" and "data.file=-" are text.
    lists_columns = key == "data.column" and re.fullmatch(r"\[[^][]+,[^][]+\]", text.strip())
    brackets = () if yaml_text.takes_one_text(key) and not lists_columns else ("[", "{")
    is_yaml = text.lstrip().startswith((*brackets, '"', "'"))
    if yaml_text.takes_text(path) and not is_yaml:
        value = yaml_text.scalar_at(path, text.strip())
    else:
        try:
            value = yaml_text.parse(readable(text), path)[0]
        except InputError as error:
            if text.lstrip().startswith(brackets) or re.fullmatch(r'"[^"]*"', text):
                raise InputError(f"override '{override[:200]}', {error}") from None
            value = text
    return key, text if isinstance(value, dict | list | str) and not is_yaml else value


def saved_settings(folder: Path) -> dict[str, Any]:
    """The folder's config.yaml as it is written, with its paths still given from there."""
    return yaml_text.parse((folder / CONFIG).read_text("utf-8"))[0]


def write_config(folder: Path, settings: dict[str, Any]) -> None:
    """The folder's config.yaml. A path that is not the folder's own is given from there, never in full."""
    _map_files(
        settings := copy.deepcopy(settings),
        lambda file: seen_from(folder, file) if Path(file).is_absolute() else file,
    )
    write_text(folder / CONFIG, yaml_text.dump(settings))


def _anchored(folder: Path, file: str) -> str:
    name = system_name(file)
    # Path.expanduser fails on a name such as ~b.csv, which is nobody's home.
    return str(folder / (name if os.path.lexists(folder / name) else os.path.expanduser(name)))  # noqa: PTH111


def _map_files(values: dict[str, Any], change: Callable[[str], str]) -> None:
    """Change each path of data or of a model, in the sweep as well."""

    def changed(file: Any) -> Any:
        return change(file) if isinstance(file, str) and file != "-" and "\0" not in file else file

    def changed_model(model: Any) -> Any:
        if isinstance(model, dict):
            table = {key: changed(model[key]) for key in ("simulations",) if key in model}
            return (
                model | table | {key: changed_model(model[key]) for key in ("file", "name") if key in model}
            )
        return changed(model) if isinstance(model, str) and model.lower().endswith(".py") else model

    def changed_data(data: Any) -> Any:
        return data | {"file": changed(data["file"])} if isinstance(data, dict) and "file" in data else data

    changes = {"reuse": changed, "data": changed_data, "data.file": changed}
    changes |= {"model": changed_model, "model.file": changed_model}
    sweep = values.get("sweep")
    for key, change_of in changes.items():
        for settings in (values, *(sweep if isinstance(sweep, list) else ())):
            if isinstance(settings, dict) and key in settings:
                settings[key] = change_of(settings[key])
        if isinstance(sweep, dict) and isinstance(sweep.get(key), list):
            sweep[key] = [*map(change_of, sweep[key])]
