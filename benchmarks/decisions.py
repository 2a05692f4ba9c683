"""Quantiles, forecasts, the choice of models and rare paths."""

from functools import partial

import numpy as np
from scipy.stats import levy_stable

import abcstable
from abcstable.stable.density import quantile
from abcstable.stable.law import StableLaw
from benchmarks.standard import SHARED, model_cases, timed
from benchmarks.timing import Rows, command, in_turns

_BAND = {"alpha": 1.7, "beta": 0.5, "parameterization": "S0", "phi": 0.9, "low": -2, "high": 2}
_DISTINCT = {
    "normal": {"alpha": 2},
    "stable": {"alpha": 1.5, "beta": 0.5},
    "student-t": {"nu": 4},
    "volatility": {"alpha": 1.6, "beta": 0.5, "phi": 0.95, "sigma": 0.3},
    "volatility-t": {"nu": 5, "phi": 0.95, "sigma": 0.3},
    "leverage": {"alpha": 1.8, "phi": 0.95, "sigma": 0.3, "rho": -0.5},
}


def forecasts() -> Rows:
    yield "command", "turns", "seconds", "MB"
    data = [SHARED / "data/EuStockMarkets.csv", "--column", "DAX", "--transform", "log-returns"]
    if not SHARED.exists():
        command("sample", "--model", "volatility", "-n", 1859, "--seed", 1, "--output", "x.csv")
        data = ["x.csv"]
    run = command("fit", *data, "--model", "volatility", "--seed", 1, "--no-report", "--json").json["run_dir"]
    yield "`predict`", *timed("predict", run, "--no-report", rounds=3)[:3]
    yield "`predict --horizon 10`", *timed("predict", run, "--horizon", 10, "--no-report", rounds=1)[:3]
    yield "`backtest --last 800`", *timed("backtest", run, "--last", 800, "--no-report", rounds=1)[:3]
    yield "`choose`", *timed("choose", *data, "--seed", 1, "--no-report", rounds=1)[:3]
    flags = [word for name, value in _BAND.items() for word in (f"--{name}", value)]
    yield "`rare`, 100 steps", *timed("rare", *flags, "--no-report", rounds=3)[:3]


def quantiles() -> Rows:
    yield "α", "ms for 1,000 quantiles", "times as fast as SciPy's `ppf`"
    p = np.linspace(0.0005, 0.9995, 1000)
    for alpha in (1.7, 1.2, 1.0):
        # SciPy takes the points one by one, so a tenth of them shows its pace.
        ours, scipy = in_turns(
            partial(quantile, StableLaw(alpha, 0.5), p),
            partial(levy_stable.ppf, p[5::10], alpha, 0.5),
            rounds=3,
        )
        yield str(alpha), f"{1000 * ours:.1f}", f"{10 * scipy / ours:,.0f}"


def tomorrow() -> Rows:
    yield "data", "largest error after `auto`", "after `likelihood`"
    for name, case in (model_cases() | model_cases("joint")).items():
        if exact := case.next_quantiles:
            errors = []
            for algorithm in ("auto", "likelihood"):
                run = abcstable.run(case.config(algorithm=algorithm), report=False)
                found = abcstable.predict(run, exact, report=False).quantiles
                errors.append(max(abs(found[level]["value"] / value - 1) for level, value in exact.items()))
            yield name, *(f"{error:.1%}" for error in errors)


def choices() -> Rows:
    yield "true model", "first", "lead", "decisive"
    for name, parameters in _DISTINCT.items():
        x = abcstable.sample(model=name.replace("normal", "stable"), n=2000, seed=1, **parameters)
        found = abcstable.choose(x, seed=1, report=False)
        first, second, *_ = found.ranked
        yield (
            name,
            first.model,
            f"{first.log_value - second.log_value:.1f}",
            "yes" if found.decisive else "no",
        )


def rare_paths() -> Rows:
    yield "what", "measured"
    rare = partial(abcstable.rare, **_BAND, seed=1, report=False, workers=1)
    base, longer, wider = in_turns(
        partial(rare, steps=100),
        partial(rare, steps=400),
        partial(rare, steps=100, particles=10_000),
        rounds=1,
    )
    yield "four times the steps", f"{longer / base:.1f} times the time"
    yield "four times the particles", f"{wider / base:.1f} times the time"
    methods = rare(steps=37, method="all", replicates=128).methods
    p, plain = methods["truncated"]["probability"], methods.pop("mc")
    plain_cost = (1 - p) / (p * 128 * 2500) * plain["seconds"]  # its variance is binomial
    for name, found in methods.items():
        gain = plain_cost / (found["relative_error"] ** 2 * found["seconds"])
        yield (
            f"`{name}` at a probability of {p:.1e}",
            f"a variance {gain:,.0f} times below `mc`'s, at equal time",
        )
