"""One command's dealings with the terminal: output, progress, signals, errors and the exit code."""

import contextlib
import math
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import FrameType, TracebackType
from typing import TYPE_CHECKING, Any, Self

import typer

from abcstable.checks import Check, worst
from abcstable.cli import streams
from abcstable.cli.report_writer import ReportWriter
from abcstable.errors import AbcStableError, NoPosterior, StorageError
from abcstable.execution.executor import available_cores
from abcstable.execution.resources import limit_behind, room_for_workers
from abcstable.experiment.observer import Observer
from abcstable.text import one_line, printable, quoted

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.progress import Progress

_CLEAN_UP_SECONDS = 2  # further signals in this time are ignored, so that the checkpoint is written


class Session(Observer):
    def __init__(
        self, *, as_json: bool = False, quiet: bool = False, strict: bool = False, draws: bool = False
    ) -> None:
        """`draws`: a report will be wanted, and a second process may write it."""
        self._report_writer = None
        if draws and "matplotlib" not in sys.modules and 1 < available_cores() < room_for_workers():
            with contextlib.suppress(OSError, RuntimeError):  # without one, the command draws the report
                self._report_writer = ReportWriter()
        self.as_json, self._quiet, self._strict = as_json, quiet, strict
        self._folder: Path | None = None
        self._shown: object = None
        self._bar: Progress | None = None
        self._signal, self._signalled_at = int(signal.SIGINT), -math.inf
        self._show_bar = not quiet and sys.stderr is not None and sys.stderr.isatty()

    def __enter__(self) -> Self:
        streams.spell_out()
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        self._handlers = {number: signal.signal(number, self._interrupt) for number in numbers}
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._close_bar()
        if self._report_writer:
            self._report_writer.close()
        try:
            if isinstance(error, KeyboardInterrupt):
                self._tell(f"Interrupted.{self._how_to_resume()}")
                raise typer.Exit(128 + self._signal)
            error = limit_behind(error) or error
            if isinstance(error, AbcStableError | MemoryError):
                self._report(error)
                raise typer.Exit(getattr(error, "exit_code", 1))
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)

    def note(self, text: str) -> None:
        if not self._quiet:
            self._tell(text)

    def hint(self, text: str) -> None:
        """For a command that is otherwise silent, and so stays in scripts."""
        if self._show_bar:
            self._tell(text)

    def warn(self, text: str) -> None:
        self._tell(f"Warning: {text}")

    def resumable(self, folder: Path) -> None:
        self._folder = folder

    def progress(self, label: str, share: float, detail: str) -> None:
        if not self._show_bar:
            return
        if self._bar is None:
            self._bar = _progress_bar()
        task = self._bar.tasks[0]
        if share < task.completed:  # a new member or phase: the old pace says nothing of it
            self._bar.reset(task.id)
        self._bar.update(
            task.id,
            description=one_line(label),
            detail=detail,
            completed=0 if math.isnan(share) else min(share, 0.999),
        )

    def write(self, text: str) -> bool:
        """To standard output. False once its reader has gone, which is no error."""
        self._close_bar()
        try:
            return streams.write(sys.stdout, text)
        except OSError as error:
            raise StorageError(f"Cannot write to standard output: {error.strerror}.") from None

    def show(self, parts: Iterable["RenderableType"]) -> None:
        self.write(streams.rendered(parts, sys.stdout))

    def caution(self, parts: Iterable["RenderableType"]) -> None:
        self._close_bar()
        with contextlib.suppress(OSError):
            streams.write(sys.stderr, streams.rendered(parts, sys.stderr))

    def json(self, value: Any) -> None:
        from abcstable.storage import to_json

        self.write(to_json(value) + "\n")

    def finished(self, result: Any) -> None:
        """JSON waits for the report, since a script that reads it may open that next."""
        from abcstable.report import terminal, views

        if not self.as_json and result is not self._shown:
            self.show(terminal.results(view := views.view_of(result)))
            self.caution(terminal.cautions(view))
            self._shown = result

    def took_report(self, result: object, figures: str) -> bool:
        self.progress("writing the report", math.nan, "")
        return bool(self._report_writer and self._report_writer.write(result, figures))

    def present(self, result: Any) -> None:
        """A result with a folder, checks and JSON. It ends the command if the exit code is not 0."""
        from abcstable.report import terminal, views

        self.finished(result)
        view = views.view_of(result)
        if self.as_json:
            self.json(result.as_json())
            self.caution(terminal.cautions(view))
        self.sign_off(result.path, view.next_step)
        if getattr(result, "failures", None):
            raise typer.Exit(1)
        self.finish(getattr(result, "checks", ()))

    def sign_off(self, folder: Path, hint: str) -> None:
        from abcstable.report.terminal import locations

        if not self.as_json:
            self.write(f"\n{locations(folder)}\n{'' if self._quiet else hint}")

    def finish(self, checks: Sequence[Check]) -> None:
        if self._strict and worst(checks) == "fail":
            raise typer.Exit(3)

    def _report(self, error: AbcStableError | MemoryError) -> None:
        message = (
            str(error)
            if isinstance(error, AbcStableError)
            else "Out of memory. Use less data, or fewer draws or workers."
        )
        ended = type(error) is NoPosterior or getattr(error, "exit_code", 1) == 2
        self._tell(f"Error: {message}{'' if ended else self._how_to_resume()}")
        if isinstance(error, NoPosterior) and self.as_json:
            from abcstable.experiment.folder import failure_json

            self.json(failure_json(self._folder, {"status": "failed", "stop_reason": message}))

    def _how_to_resume(self) -> str:
        return (
            f" To go on from the last checkpoint:\n  abcstable resume {quoted(self._folder)}"
            if self._folder
            else ""
        )

    def _tell(self, text: str) -> None:
        self._close_bar()
        with contextlib.suppress(OSError):
            streams.write(sys.stderr, streams.wrapped(printable(text)) + "\n")

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() > self._signalled_at + _CLEAN_UP_SECONDS:
            self._signal, self._signalled_at = number, time.monotonic()
            raise KeyboardInterrupt

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _progress_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TextColumn("{task.fields[detail]}", markup=False),
        TimeRemainingColumn(compact=True),
    )
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=1, detail="")
    bar.start()
    return bar
