"""The way in to the reports. Importing this module does not import matplotlib, which is slow."""

from importlib import import_module

from abcstable.experiment.observer import Observer


def prepare() -> None:
    import_module("abcstable.report.pages")


def write(result: object, observer: Observer | None = None) -> None:
    from abcstable.report.pages import write_reports

    write_reports(result, observer or Observer())
