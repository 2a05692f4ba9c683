"""Executing a model file, in a worker, and noticing what it uses from its folder."""

import contextlib
import os
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import types
from pathlib import Path
from typing import Any

from abcstable.errors import InputError
from abcstable.execution.worker import scratch
from abcstable.models.user.files import ModelFiles

LOADED: dict[str, "Loaded"] = {}  # by the files' key; empty outside a worker


class Loaded:
    def __init__(self, files: ModelFiles) -> None:
        self._folder, self._started = _folder_for(files), time.time()
        self._earlier_modules = set(sys.modules)
        self._opened: set[str] = set()
        self.returns_mapping = False
        if files.works_at_home:  # and so it opens the run's copies, if the files at home have changed
            sys.path[:] = [str(Path(entry).absolute()) for entry in sys.path]
            os.chdir(self._folder)
        sys.path.insert(0, str(self._folder))
        sys.addaudithook(self._notice)

        # numba's cache finds a module by its name, which must therefore not change.
        self.module = types.ModuleType("abcstable_model_" + re.sub(r"\W", "_", Path(files.name).stem))
        self.module.__file__ = str(self._folder / files.name)
        sys.modules[self.module.__name__] = self.module
        self.path = files.path if Path(files.path).exists() else self.module.__file__
        _make_importable(self.module, self.path, files.source)
        try:
            exec(compile(files.source, self.path, "exec", dont_inherit=True), vars(self.module))
        except (Exception, SystemExit) as error:
            cause = error.msg if isinstance(error, SyntaxError) else error
            remedy = (
                "Install it, or put it beside the model." if isinstance(error, ImportError) else "Correct it."
            )
            raise InputError(f"{self.place(error)}: {type(error).__name__} ({cause}). {remedy}") from None

    def function(self, name: str) -> Any:
        found = getattr(self.module, name, None) or (
            name == "summarise" and getattr(self.module, "summarize", None)
        )
        return found if callable(found) else None

    def place(self, error: BaseException) -> str:
        frames = traceback.walk_tb(error.__traceback__)
        lines = [line for frame, line in frames if frame.f_code.co_filename == self.path]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        return f"{self.path}, line {line}" if line else self.path

    def companions(self) -> tuple[list[str], list[str]]:
        """The modules that it has imported from its folder, and the other files that it read there."""
        new = [module for name, module in [*sys.modules.items()] if name not in self._earlier_modules]
        own = [module for module in new if not getattr(module, "__name__", "").startswith("abcstable")]
        modules = self._own(
            [str(vars(module).get("__file__") or "") for module in own if hasattr(module, "__dict__")]
        )
        unwritten = [
            path
            for path in [*self._opened]
            if Path(path).is_file() and Path(path).stat().st_ctime < self._started
        ]
        return modules, [name for name in self._own(unwritten) if not name.endswith(".py")]

    def _own(self, paths: list[str]) -> list[str]:
        inside = [
            Path(path).relative_to(self._folder) for path in paths if Path(path).is_relative_to(self._folder)
        ]
        foreign = {
            "site-packages",
            "dist-packages",
            "__pycache__",
            "lib-dynload",
            f"python3.{sys.version_info[1]}",
        }
        return sorted({path.as_posix() for path in inside if not foreign & {*path.parts}})

    def _notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        is_read = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_read and isinstance(arguments[0], str | os.PathLike) and len(self._opened) < 10_000:
            self._opened.add(os.path.abspath(arguments[0]))  # noqa: PTH100 - it must drop any ".."


def load(files: ModelFiles) -> None:
    LOADED[files.key] = Loaded(files)


def _make_importable(module: types.ModuleType, path: str, source: bytes) -> None:
    """A process that the model starts afresh, as a Pool does under spawn, finds its functions by import.

    Such a process inherits our search path, so a stand-in of the module's name is put on that.
    """
    arguments = f"globals(), {module.__file__!a}, {path!a}, {source!a}"
    stand_in = f"__import__('importlib').import_module({__name__!r}).run_in_child({arguments})\n"
    (scratch() / f"{module.__name__}.py").write_text(stand_in, "ascii")
    sys.path.append(str(scratch()))


def run_in_child(namespace: dict[str, Any], file: str, path: str, source: bytes) -> None:
    """A Pool waits for ever for a child that dies importing its task. So a failure here ends the worker."""
    import multiprocessing

    multiprocessing.set_start_method(None, force=True)  # the model may set it, and that is allowed only once
    namespace["__file__"] = file
    try:
        exec(compile(source, path, "exec", dont_inherit=True), namespace)
    except BaseException as error:
        remedy = "Start any Pool inside simulate, and not at the top of the file."
        print(f"A process that {path} started cannot import it ({error}). {remedy}", file=sys.stderr)
        os.kill(0 if os.name == "posix" else os.getppid(), signal.SIGTERM)
        raise


def _folder_for(files: ModelFiles) -> Path:
    """Its home if that is unchanged, so that `__file__` is the same throughout; or else a copy."""
    home = Path(files.home)
    for name in files.read:
        if not (home / name).is_file():
            raise InputError(
                f"{files.name} read {home / name} when the run began, and here that file is missing. Put it "
                "back, or copy it into the run folder; in a new run, list it under model.with."
            )
    if files.is_at_home:
        return home
    copy = Path(tempfile.mkdtemp(dir=scratch()))
    files.write(copy)
    for name in files.read:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(home / name, copy / name)
    for other in home.iterdir() if home.is_dir() else ():  # compiled code opens files unnoticed
        with contextlib.suppress(OSError):  # such as a file that is kept
            (copy / other.name).symlink_to(other)
    return copy
