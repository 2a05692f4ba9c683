"""Out-of-sample forecasts beside those of the `arch` package, on six real series of percent returns."""

import time
from collections.abc import Iterator
from importlib import import_module
from typing import NamedTuple

import numpy as np

import abcstable
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.experiment.run.results import Run
from benchmarks.standard import SHARED
from benchmarks.timing import Rows

_LEVEL, _FITS = 0.01, 4
_OURS, _PEERS = ("volatility", "leverage"), {"GJR-GARCH": "GARCH", "EGARCH": "EGARCH"}


class Score(NamedTuple):
    log_score: float
    below: int
    seconds: float


def against_arch() -> Rows:
    yield "series, last N", "fits", *(f"`{name}`" for name in _OURS), *_PEERS, "expected; below 1%", "seconds"
    scores: dict[int, list[list[float]]] = {1: [], _FITS: []}
    for label, x, last in _series():
        runs = [abcstable.fit(x, model=name, seed=1, report=False) for name in _OURS]
        for fits, kept in scores.items():
            found = [_ours(run, last, last // fits) for run in runs]
            found += [_theirs(kind, x, last, last // fits) for kind in _PEERS.values()]
            kept.append([each.log_score for each in found])
            below = f"{_LEVEL * last:.0f}; {', '.join(str(each.below) for each in found)}"
            seconds = ", ".join(f"{each.seconds:.{int(each.seconds < 1)}f}" for each in found)
            yield f"{label}, {last:,}", str(fits), *(f"{score:.4f}" for score in kept[-1]), below, seconds
    for fits, kept in scores.items():
        yield "mean", str(fits), *(f"{score:.4f}" for score in np.mean(kept, axis=0)), "", ""


def _series() -> Iterator[tuple[str, np.ndarray, int]]:
    for label, name in (("S&P 500", "sp500"), ("NASDAQ", "nasdaq"), ("WTI", "wti")):
        frame = import_module(f"arch.data.{name}").load()
        prices = frame["DCOILWTICO" if name == "wti" else "Adj Close"].dropna().to_numpy()
        yield label, 100 * np.diff(np.log(prices))[-5000 * (name == "wti") :], 2000
    for label, file, column, transform, last in (
        ("CAC 40", "yahoo_FCHI.csv", "Close", "log-returns", 512),
        ("DAX", "EuStockMarkets.csv", "DAX", "log-returns", 800),
        ("BMW", "evir_bmw.csv", None, "none", 2000),
    ):
        if (path := SHARED / "data" / file).exists():
            options = FileOptions.model_validate({"column": column, "transform": transform})
            yield label, 100 * read_series(str(path), options).values[-5000:], last


def _ours(run: Run, last: int, every: int) -> Score:
    started = time.perf_counter()
    result = abcstable.backtest(run, last, _LEVEL, refit=every, report=False)
    (found,) = result.exceedances.values()
    return Score(result.log_score, found.observed, time.perf_counter() - started)


def _theirs(kind: str, x: np.ndarray, last: int, every: int) -> Score:
    """With a constant mean and skewed t noise, at the maximum likelihood."""
    from arch import arch_model

    started, logs, below = time.perf_counter(), [], 0
    for kept in range(x.size - last, x.size, every):
        earlier, longer = (arch_model(x[:end], vol=kind, o=1, dist="skewt") for end in (kept, kept + every))
        theta = np.asarray(earlier.fit(disp="off").params)
        errors, sds = x[kept : kept + every] - theta[0], longer.fix(theta).conditional_volatility[kept:]
        logs.append(longer.distribution.loglikelihood(theta[-2:], errors, sds**2, individual=True))
        below += int(np.sum(errors < sds * longer.distribution.ppf(_LEVEL, theta[-2:])))
    return Score(float(np.concatenate(logs).mean()), below, time.perf_counter() - started)
