"""matplotlib without the user's settings, which are theirs again afterwards.

Import this module before any other that imports matplotlib.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from abcstable.errors import InputError


@contextlib.contextmanager
def only_style(style: Mapping[Any, Any]) -> Iterator[None]:
    """matplotlib's defaults and `style`, whatever a matplotlibrc or a notebook has set."""
    import matplotlib

    defaults = {
        key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"
    }
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore", matplotlib.MatplotlibDeprecationWarning)  # of settings we only reset
        matplotlib.rcParams.update(defaults | dict(style))
        yield


def _import_matplotlib() -> None:
    """The import fails if MPLBACKEND names a backend that is not installed here. We need none."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    except UnicodeError:
        raise InputError(
            "The results are saved, but there is no report: matplotlib cannot read your matplotlibrc. "
            "Save that file as UTF-8, or use --no-report."
        ) from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with contextlib.suppress(ValueError):  # for the user's own plots, as the import would have
            matplotlib.rcParams["backend"] = backend


if "matplotlib" not in sys.modules:
    _import_matplotlib()
