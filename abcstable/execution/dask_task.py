"""A task on its way to a worker, which opens it only if it runs the same version."""

from collections.abc import Callable
from typing import Any

from abcstable.execution.executor import one_blas_thread
from abcstable.version import __version__


def dask_task(function: Callable[[Any], Any], task: Any) -> Callable[[], tuple[str, str, Any]]:
    """A call that gives the worker's address, what is wrong with it if anything, and the result.

    As bytes, the task is hidden from Dask, which would rebuild its tuples and take its strings for keys.
    """
    import cloudpickle

    content, wanted = cloudpickle.dumps((_call, function, task)), __version__

    # A nested function travels with its code, so it runs on a worker that has another abcstable, or none.
    def simulate() -> tuple[str, str, Any]:
        import pickle
        from importlib import import_module

        from distributed import get_worker

        address = get_worker().address
        try:
            if (found := import_module("abcstable").__version__) != wanted:
                return address, f"abcstable {found}", None
            call, *arguments = pickle.loads(content)
        except (ImportError, AttributeError) as error:
            return address, f"other code ({error})", None
        return address, "", call(*arguments)

    return simulate


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    with one_blas_thread():
        return function(task)
