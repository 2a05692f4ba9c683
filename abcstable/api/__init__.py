"""The Python API, which the command line also uses. Import its functions from `abcstable`."""

from abcstable.api.examining import compare_runs, diagnose
from abcstable.api.law import compare_methods, sample
from abcstable.api.running import calibrate, fit, resume, run
from abcstable.experiment.run.results import load_run

__all__ = [
    "calibrate",
    "compare_methods",
    "compare_runs",
    "diagnose",
    "fit",
    "load_run",
    "resume",
    "run",
    "sample",
]
