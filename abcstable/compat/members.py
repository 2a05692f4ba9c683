"""Old members of today's classes. Each function is given its module, once that is imported."""

from importlib import import_module
from typing import Any


def problem(module: Any) -> None:
    def prepare(self: Any, rng: Any) -> None:
        import_module("abcstable.inference.classical.comparison").prepare(self, rng)

    module.Problem.prepare = prepare
