"""The way in to the reports. Importing this module does not import matplotlib, which is slow."""

from importlib import import_module

from abcstable.experiment.observer import Observer


def prepare() -> None:
    for module in (
        "abcstable.report.pages",
        "matplotlib.backends.backend_svg",
        "matplotlib.backends.backend_agg",
    ):
        import_module(module)


def write(result: object, observer: Observer | None = None) -> None:
    from abcstable.report.pages import write_reports

    write_reports(result, observer or Observer())
