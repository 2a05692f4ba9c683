"""The settings that name something, so that 007 and 1.10 are words there and not numbers."""

import re
from collections.abc import Sequence
from typing import Any

from abcstable.errors import InputError
from abcstable.text import readable, system_name

_ONE_TEXT = re.compile(
    r"name|reuse|model\.(simulations|labels|only|sheet|encoding|sha256)|data\.(file|column|by|sheet|encoding|where\..+)",
    re.DOTALL,
)
_TEXTS = re.compile(r"data\.(group|inputs)|model\.(with|parameters|summaries)")
_OR_POSITION = re.compile(r"data\.(column|sheet)|model\.sheet")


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
