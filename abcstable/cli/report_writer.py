"""A second process for the report. It imports matplotlib while the command is still at work."""

import contextlib
import gc
import os
import pickle
import tempfile
import threading
from functools import partial
from typing import Any

from abcstable.execution.worker import Crashed, Worker, scratch
from abcstable.report import writing


class ReportWriter:
    def __init__(self) -> None:
        self._worker = Worker()
        self._preparing = threading.Thread(target=self._prepare, daemon=True)
        try:
            self._preparing.start()
        except RuntimeError:
            self.close()
            raise

    def write(self, result: Any, figures: str) -> bool:
        """False if it cannot, and the command must write the report itself."""
        self._preparing.join()
        try:
            self._worker.call(partial(writing.write, result, figures))
        except (Crashed, OSError, pickle.PickleError, AttributeError, TypeError, ImportError):
            return False
        finally:
            if not self._worker.is_alive:  # it was killed in the middle of a figure, as on Ctrl-C
                from abcstable.storage import remove_drafts

                remove_drafts(result.path)
        return True

    def close(self) -> None:
        self._worker.close()

    def _prepare(self) -> None:
        with contextlib.suppress(Exception):  # any fault comes up again when the report is written
            self._worker.call(_settle_in)
            self._worker.call(writing.prepare)


def _settle_in() -> None:
    gc.set_threshold(200_000)  # as in `main`
    tempfile.tempdir = str(scratch())  # without a home to write in, matplotlib puts its cache there
    if hasattr(os, "nice"):
        os.nice(5)  # the result comes first
