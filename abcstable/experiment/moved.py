"""Import paths of earlier releases. Each gives the very module that now lies elsewhere."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "abcstable.experiment."
_MOVED = {
    **{name: f"files.{name}" for name in ("encoding", "folder", "storage")},
    **{
        name: f"run.{name}"
        for name in ("assessment", "checkpoint", "plan", "results", "runner", "single", "tables")
    },
    **{name: f"studies.{name}" for name in ("calibration", "comparison", "expectation", "sweep")},
    **{f"data.{name}": f"data.values.{name}" for name in ("dates", "grid", "numbers")},
    **{f"data.{name}": f"data.readers.{name}" for name in ("delimited", "formats")},
    "catalogue": "config.catalogue",
    "data.chain_file": "data.chains.joined",
    "data.table": "data.layout.table",
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        moved = fullname.startswith(_PREFIX) and fullname.removeprefix(_PREFIX) in _MOVED
        return ModuleSpec(fullname, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PREFIX + _MOVED[module.__name__.removeprefix(_PREFIX)])
