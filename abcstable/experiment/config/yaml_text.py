"""YAML to plain values and back, remembering the line of every key.

Values are built here from PyYAML's nodes, so no tag can construct an object, `1e6` is a number,
`no` and `2026-01-31` stay text, so does `007` where a key takes a name, and a repeated key is an error.
"""

import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import yaml

from abcstable import limits
from abcstable.errors import InputError
from abcstable.text import readable, system_name

_ONE_TEXT = re.compile(
    r"name|reuse|model\.(simulations|labels|only|sheet|encoding|sha256)|data\.(file|column|by|sheet|encoding|where\..+)",
    re.DOTALL,
)
_TEXTS = re.compile(r"data\.(group|inputs)|model\.(with|parameters|summaries)")
_OR_POSITION = re.compile(r"data\.(column|sheet)|model\.sheet")

KeyPath: TypeAlias = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?\d[\d_]*$")
_FLOAT = re.compile(r"[-+]?(\d[\d_]*\.?[\d_]*|\.\d[\d_]*)([eE][-+]?\d+)?$")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_QUOTED_OR_BLANK = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\t\xa0]""")


def takes_text(path: Sequence[str | int]) -> bool:
    return bool(_ONE_TEXT.fullmatch(_key(path)) or _TEXTS.fullmatch(_key(path)))


def takes_one_text(key: str) -> bool:
    """Never a list or a mapping, so that brackets are part of the name."""
    return bool(_ONE_TEXT.fullmatch(key))


def is_position(text: str, path: Sequence[str | int]) -> bool:
    return bool(_OR_POSITION.fullmatch(_key(path)) and re.fullmatch("[1-9][0-9]{0,8}", text))


def in_any_locale(value: Any, path: tuple[str, ...] = ()) -> Any:
    """The settings with names as their owner reads them, and the data file as the system spells it."""
    if isinstance(value, dict) and path in ((), ("data",), ("data", "where")):
        keys = [readable(key) if isinstance(key, str) else key for key in value]
        return {
            key: in_any_locale(item, (*path, key)) for key, item in zip(keys, value.values(), strict=True)
        }
    if isinstance(value, list) and takes_text(path):
        return [readable(item) if isinstance(item, str) else item for item in value]
    if not isinstance(value, str):
        return value
    if path not in (("data", "file"), ("reuse",)):
        return readable(value)
    if "\0" in value:
        raise InputError(f"{'.'.join(path)}: a file's name cannot hold a NUL character. Remove it.")
    return system_name(value)


def _key(path: Sequence[str | int]) -> str:
    """The dotted key that a place in the settings stands for, in a sweep or a list too."""
    return ".".join(part for part in path if isinstance(part, str)).removeprefix("sweep.")


def parse(text: str, at: KeyPath = ()) -> tuple[Any, dict[KeyPath, int]]:
    """The value and its keys' line numbers. `at` is the key it is for. Errors begin with the line."""
    # YAML forbids tabs and no-break spaces, which editors and web pages put in unseen.
    indent = min(re.findall(r"^ +(?=\w)", text, re.MULTILINE), key=len, default="  ")
    text = _QUOTED_OR_BLANK.sub(lambda match: match[1] or (indent if match[0] == "\t" else " "), text)
    try:
        root = (loader := yaml.SafeLoader(text)).get_single_node()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line}: not valid YAML ({error.problem}). Check indents, colons and quotes."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]}). Remove that character.") from None
    except (ValueError, OverflowError):  # PyYAML passes these on from chr() and int().
        raise InputError(
            f"line {loader.line + 1}: not valid YAML (an escape or a number is out of range). "
            "Correct it; in single quotes, a backslash is plain text."
        ) from None
    except RecursionError:
        raise InputError(f"line {loader.line + 1}: nested too many levels deep. Flatten it.") from None
    builder = _Builder()
    return (builder.value(root, at) if root else None), builder.lines


def scalar_at(path: KeyPath, text: str) -> Any:
    """What unquoted text means at this key."""
    value = _scalar(text)
    as_typed = value is not None and takes_text(path) and not is_position(text, path)
    return text if as_typed else value


def dump(settings: dict[str, Any]) -> str:
    return yaml.dump(
        settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )


class _Dumper(yaml.SafeDumper):
    """Quotes text that `parse` would take for something else."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        plain = isinstance(_scalar(text), str) and "\xa0" not in text
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def _check_limits(depth: int, nodes: int, line: int) -> None:
    if depth > limits.YAML_DEPTH:
        raise InputError(f"line {line}: nested more than {limits.YAML_DEPTH} levels deep. Flatten it.")
    if nodes > limits.YAML_NODES:
        raise InputError(
            f"line {line}: more than {limits.YAML_NODES:,} values, counting aliases. Shorten it."
        )


class _Builder:
    def __init__(self) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._nodes = 0

    def value(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        line = node.start_mark.line + 1
        self._nodes += 1
        _check_limits(depth, self._nodes, line)
        self.lines.setdefault(path, line)
        if not re.fullmatch(r"tag:yaml.org,2002:[a-z]+", node.tag):
            raise InputError(f"line {line}: the tag {node.tag} is not allowed. Write a plain value.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*path, index), depth + 1) for index, item in enumerate(node.value)]
        return _whole(node.value, line) if getattr(node, "style", None) else scalar_at(path, node.value)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, line = key_node.value, key_node.start_mark.line + 1
            if not isinstance(key, str):
                raise InputError(f"line {line}: a key must be a plain word.")
            if ":" in key and value_node.value == "":
                raise InputError(f"line {line}: '{key}' needs a space after its colon.")
            if key in own:
                first = self.lines[(*path, key)]
                raise InputError(
                    f"line {line}: the key '{key}' is repeated from line {first}. Keep one of them."
                )
            if key == "<<" and isinstance(value_node, yaml.MappingNode):
                merged |= self.value(value_node, path, depth)
                continue
            self.lines[(*path, key)] = line
            own[key] = self.value(value_node, (*path, key), depth)
        return merged | own


def _whole(text: str, line: int) -> str:
    """JSON escapes a rare character in two halves. The halves that stand for a file name's bytes stay."""
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    if half := re.search("[\ud800-\udc7f\udd00-\udfff]", text):
        raise InputError(f"line {line}: the escape {half[0]!a} is not a character. Correct or remove it.")
    return text


def _scalar(text: str) -> Any:
    if len(text) < 100 and _INTEGER.match(text):
        return int(text.replace("_", ""))
    if _FLOAT.match(text):
        return float(text.replace("_", ""))
    return _WORDS.get(text.lower(), text)
