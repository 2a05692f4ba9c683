"""Dask's local workers import the calling script, which must not start a cluster again."""

import ast
import sys
import traceback
from pathlib import Path

from abcstable.errors import InputError


def refuse_unguarded_script() -> None:
    """It is unguarded if nothing up to the running line tests `__name__`."""
    main = sys.modules["__main__"]
    if getattr(main.__spec__, "name", "").endswith("__main__"):  # a package's is not imported again
        return
    lines = [line for frame, line in traceback.walk_stack(None) if frame.f_globals is vars(main)]
    try:
        script = Path(main.__file__ or "")
        tree, line = ast.parse(script.read_bytes()), lines[-1]
    except (AttributeError, IndexError, OSError, SyntaxError, ValueError):  # no script, as in a notebook
        return
    tests = (node for node in ast.walk(tree) if isinstance(node, ast.Compare) and node.lineno <= line)
    if not any("__name__" in ast.unparse(test) for test in tests):
        raise InputError(
            f'{script}, line {line}: scheduler="local" runs the script again in each worker. Put this line '
            'under if __name__ == "__main__":, or use workers= in place of the scheduler.'
        )
