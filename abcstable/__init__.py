"""Bayesian inference for heavy-tailed data and for any simulator, by approximate Bayesian computation."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from abcstable.version import __version__ as __version__

if TYPE_CHECKING:
    from abcstable.api import *  # noqa: F403
    from abcstable.scipy_like import levy_stable as levy_stable


def __getattr__(name: str) -> Any:
    if name in ("rvs", "logpdf", "cdf"):  # A simulator calls these in a worker, which needs none of the rest.
        return globals().setdefault(name, getattr(import_module("abcstable.broadcast"), name))
    if name == "levy_stable":  # It imports scipy.stats, which takes longer than a fit.
        return import_module("abcstable.scipy_like").levy_stable
    # The API is imported on first use, so that `abcstable --help` need not wait for numpy.
    public = name == "__all__" or (name.isidentifier() and not name.startswith("_"))
    if (
        public
        and not find_spec(f"{__name__}.{name}")
        and hasattr(api := import_module("abcstable.api"), name)
    ):
        return getattr(api, name)
    raise AttributeError(f"module 'abcstable' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __getattr__("__all__")
