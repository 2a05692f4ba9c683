"""The next rows of a simulator, given its data: against closed forms, and over many epidemics."""

import sys
from importlib import import_module

import numpy as np
from scipy import stats

from abcstable.data.design import Design
from abcstable.forecast.later_rows import Past, given_the_past
from benchmarks.timing import ROOT, Rows

_DRAWS, _EPIDEMICS, _DAYS, _AHEAD = 10_000, 100, 25, 14


def conditioned(
    theta: np.ndarray, paths: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The later values of the paths, given the observed ones."""
    past = Past(Design.plain(n := observed.size), np.arange(n))
    return given_the_past(
        theta, past(paths), paths[:, n:, None], past(observed[None]), past.columns, rng
    ).values[..., 0]


def epidemics() -> Rows:
    """Each posterior is the nearest few of many simulations, which keeps this a test of the forecast alone.

    An interval of counts includes both its ends, and so covers more than it claims.
    """
    sys.path.insert(0, str(ROOT / "configs/models"))
    simulate, rng = import_module("epidemic").simulate, np.random.default_rng(0)
    theta = rng.uniform([0.2, 0.05], [0.5, 0.15], (200_000 + _EPIDEMICS, 2))
    paths = simulate(rng, _DAYS + _AHEAD, *theta.T)
    weeks = np.sqrt(paths[:, :_DAYS].reshape(-1, 5, 5).sum(axis=2))
    covered, fairly, widths = [], [], []
    for at in range(_EPIDEMICS):
        near = _EPIDEMICS + np.argpartition(np.sum((weeks[_EPIDEMICS:] - weeks[at]) ** 2, axis=1), 500)[:500]
        draws = theta[rng.choice(near, _DRAWS)]
        alone = simulate(rng, _DAYS + _AHEAD, *draws.T).astype(float)
        given = conditioned(draws, alone, paths[at, :_DAYS].astype(float), rng)
        (low, high), truth = (
            np.quantile(given, [0.05, 0.95], axis=0, method="inverted_cdf"),
            paths[at, _DAYS:],
        )
        covered.append((low <= truth) & (truth <= high))
        rank = np.mean(given < truth, axis=0) + rng.random(_AHEAD) * np.mean(given == truth, axis=0)
        fairly.append(np.abs(rank - 0.5) < 0.45)
        widths.append(
            (high - low) / np.ptp(np.quantile(alone[:, _DAYS:], [0.05, 0.95], axis=0), axis=0).clip(1)
        )
    yield (
        "days ahead",
        f"of {_EPIDEMICS} epidemics, those inside the 90% interval",
        "with ties shared out",
        "its width over that from θ alone",
    )
    for day in (1, _AHEAD):
        yield (
            str(day),
            *(str(np.sum(each, axis=0)[day - 1]) for each in (covered, fairly)),
            f"{np.median(widths, axis=0)[day - 1]:.2f}",
        )


def closed_forms() -> Rows:
    """The 5%, 50% and 95% quantiles of the next value, at known parameters that vary a little."""
    yield "model", "the data's past", "largest error, in a third of the 90% interval"
    rng, levels, n = np.random.default_rng(0), [0.05, 0.5, 0.95], 200
    phi = rng.normal(0.8, 0.03, _DRAWS)
    for name, noise, last in (
        ("AR(1)", stats.norm, 7.0),
        ("AR(1), Cauchy noise", stats.cauchy, 150.0),
        ("seasonal AR", stats.norm, 4.0),
    ):
        lag, paths = 24 if "seasonal" in name else 1, noise.rvs(size=(_DRAWS, n + 1), random_state=rng)
        for row in range(lag, n + 1):
            paths[:, row] += phi * paths[:, row - lag]
        observed = paths[0, :n].copy()
        observed[-lag] = last
        exact = np.repeat(phi, 100) * last + noise.rvs(size=100 * _DRAWS, random_state=rng)
        yield (
            name,
            f"a value of {last:g}",
            _error(conditioned(phi[:, None], paths, observed, rng), exact, levels),
        )
    paths, variance = rng.standard_normal((_DRAWS, n + 1)), np.ones(_DRAWS)
    for row in range(n + 1):
        paths[:, row] *= np.sqrt(last := variance)
        variance = 0.05 + 0.15 * paths[:, row] ** 2 + 0.8 * variance
    for what, at in (("calm", np.argsort(last)[200]), ("wild", np.argsort(last)[-200])):
        found = conditioned(phi[:, None], paths, paths[at, :n], rng)
        yield (
            "GARCH",
            what,
            _error(found, np.sqrt(np.take(last, at)) * rng.standard_normal(100 * _DRAWS), levels),
        )


def _error(found: np.ndarray, exact: np.ndarray, levels: list[float]) -> str:
    ends = np.quantile(exact, levels)
    return f"{np.abs(np.quantile(found, levels) - ends).max() / (np.ptp(ends) / 3):.2f}"
