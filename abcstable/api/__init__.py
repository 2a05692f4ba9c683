"""The Python API, which the command line also uses. Import its functions from `abcstable`."""

from abcstable.api.examining import compare_runs as compare_runs
from abcstable.api.examining import diagnose as diagnose
from abcstable.api.examining import load_run as load_run
from abcstable.api.forecasting import backtest as backtest
from abcstable.api.forecasting import choose as choose
from abcstable.api.forecasting import predict as predict
from abcstable.api.law import compare_methods as compare_methods
from abcstable.api.law import sample as sample
from abcstable.api.rare_paths import rare as rare
from abcstable.api.running import calibrate as calibrate
from abcstable.api.running import fit as fit
from abcstable.api.running import resume as resume
from abcstable.api.running import run as run
from abcstable.broadcast import cdf as cdf
from abcstable.broadcast import logpdf as logpdf
from abcstable.broadcast import rvs as rvs

__all__ = sorted(name for name, value in globals().items() if callable(value))
