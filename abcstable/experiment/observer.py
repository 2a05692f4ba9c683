"""How work in progress talks to whoever started it."""

import warnings
from pathlib import Path


class Observer:
    """Silent, but for warnings. The command line has one that prints."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def resumable(self, folder: Path) -> None:
        """From now on, an interrupt leaves work in this folder for `resume`."""

    def finished(self, result: object) -> None:
        """The result is saved, and its report is yet to be written."""

    def took_report(self, result: object, figures: str) -> bool:
        """Whether it has had the report written elsewhere."""
        return False

    def progress(self, label: str, share: float, detail: str) -> None:
        """`share` is NaN if unknown."""


class Heard(Observer):
    """It keeps what it is told in another process, to pass that on."""

    def __init__(self) -> None:
        self._notes: list[str] = []
        self._warnings: list[str] = []

    def note(self, text: str) -> None:
        self._notes.append(text)

    def warn(self, text: str) -> None:
        self._warnings.append(text)

    def tell(self, observer: Observer) -> None:
        for text in self._notes:
            observer.note(text)
        for text in self._warnings:
            observer.warn(text)
