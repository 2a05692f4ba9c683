"""Bayesian inference for alpha-stable laws by approximate Bayesian computation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abcstable.api import (
        calibrate,
        compare_methods,
        compare_runs,
        diagnose,
        fit,
        load_run,
        resume,
        run,
        sample,
    )

__version__ = "0.1.0"
__all__ = [
    "calibrate",
    "compare_methods",
    "compare_runs",
    "diagnose",
    "fit",
    "load_run",
    "resume",
    "run",
    "sample",
]


def __getattr__(name: str) -> Any:
    # The API is imported on first use, so that `abcstable --help` need not wait for numpy.
    if name in __all__:
        return getattr(import_module("abcstable.api"), name)
    raise AttributeError(f"module 'abcstable' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
