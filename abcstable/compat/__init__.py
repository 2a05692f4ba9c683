"""The import paths and names of earlier releases. Only the package's root imports this."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from abcstable.compat.table import MEMBERS, MOVED, NAMES

_ROOT = "abcstable."


class MovedModules:
    """An import hook. An old path gives the very module that now lies elsewhere, with its old names too."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (inner := name.removeprefix(_ROOT)) == name:
            return None
        if _today(inner) != inner:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec: Any = any(row[0] == inner for row in (*NAMES, *MEMBERS)) and PathFinder.find_spec(name, path)
        if spec:
            spec.loader.exec_module = partial(_with_old_names, spec.loader.exec_module)
        return spec or None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_ROOT + _today(module.__name__.removeprefix(_ROOT)))


def _today(path: str) -> str:
    old = max((old for old in MOVED if f"{path}.".startswith(f"{old}.")), key=len, default=None)
    return path if old is None else _today(MOVED[old] + path.removeprefix(old))


def _with_old_names(execute: Callable[[ModuleType], None], module: ModuleType) -> None:
    execute(module)
    here = module.__name__.removeprefix(_ROOT)

    def old_name(name: str) -> Any:
        for _, names, home in (row for row in NAMES if row[0] == here):
            for old, _, new in (entry.partition("=") for entry in names.split()):
                if old == name:
                    return getattr(import_module(_ROOT + home), new or old)
        raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

    vars(module)["__getattr__"] = old_name
    for _, restore in (row for row in MEMBERS if row[0] == here):
        getattr(import_module(f"{__name__}.members"), restore)(module)
