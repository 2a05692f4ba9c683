"""Tables of simulations from models whose posteriors are known, with useless and wild summaries mixed in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

Columns = dict[str, np.ndarray]
Moments = dict[str, tuple[float, float]]  # each parameter's exact mean and sd


class Case(NamedTuple):
    draw: Callable[[np.random.Generator, int], tuple[Columns, Columns]]  # parameters, and useful summaries
    exact: Callable[[dict[str, float]], Moments]

    def table(self, rng: np.random.Generator, rows: int) -> tuple[Columns, Columns]:
        theta, summaries = self.draw(rng, rows)
        first = next(iter(summaries.values()))
        useless = {f"noise{at}": rng.standard_normal(rows) for at in range(4)}
        wild = {"cauchy": rng.standard_cauchy(rows), "huge": np.exp(5 * rng.standard_normal(rows))}
        return theta, summaries | useless | wild | {
            "blurred": first + first.std() * rng.standard_cauchy(rows)
        }


def _normal(rng: np.random.Generator, rows: int) -> tuple[Columns, Columns]:
    """Thirty values, under a normal-inverse-gamma prior, in which the mean depends on the variance."""
    variance = 8 / rng.gamma(5, size=rows)
    mu = rng.normal(0, np.sqrt(4 * variance))
    mean, spread = rng.normal(mu, np.sqrt(variance / 30)), variance * rng.chisquare(29, rows) / 29
    return {"mu": mu, "variance": variance}, {"mean": mean, "var": spread}


def _normal_posterior(x: dict[str, float]) -> Moments:
    weight, shape = 30.25, 20
    variance = stats.invgamma(shape, scale=8 + 29 * x["var"] / 2 + 7.5 / weight * x["mean"] ** 2 / 2)
    return {
        "mu": (30 * x["mean"] / weight, np.sqrt(variance.mean() / weight)),
        "variance": (variance.mean(), variance.std()),
    }


def _counts(rng: np.random.Generator, rows: int) -> tuple[Columns, Columns]:
    """Twenty Poisson counts, and fifty trials."""
    rate, chance = rng.gamma(2, 2, rows), rng.beta(1, 1, rows)
    return {"rate": rate, "chance": chance}, {
        "total": rng.poisson(20 * rate),
        "hits": rng.binomial(50, chance),
    }


def _counts_posterior(x: dict[str, float]) -> Moments:
    laws = {
        "rate": stats.gamma(2 + x["total"], scale=1 / 20.5),
        "chance": stats.beta(1 + x["hits"], 51 - x["hits"]),
    }
    return {name: (law.mean(), law.std()) for name, law in laws.items()}


_MIXING = np.array([[1, 0.5, 0, 0], [0, 1, 0.5, 0], [0, 0, 1, 0.5], [0.5, 0, 0, 1], [1, -1, 1, -1]])


def _linear(rng: np.random.Generator, rows: int) -> tuple[Columns, Columns]:
    """Four coefficients, whose posterior is a tenth as wide as their prior."""
    theta = rng.normal(0, 3, (rows, 4))
    x = theta @ _MIXING.T + rng.normal(0, 0.3, (rows, 5))
    return {f"b{at}": each for at, each in enumerate(theta.T)}, {
        f"s{at}": each for at, each in enumerate(x.T)
    }


def _linear_posterior(x: dict[str, float]) -> Moments:
    covariance = np.linalg.inv(_MIXING.T @ _MIXING / 0.09 + np.eye(4) / 9)
    mean = covariance @ _MIXING.T @ [x[f"s{at}"] for at in range(5)] / 0.09
    return {f"b{at}": (mean[at], covariance[at, at] ** 0.5) for at in range(4)}


def _waits(rng: np.random.Generator, rows: int) -> tuple[Columns, Columns]:
    """The mean of fifteen exponential waits, which has a heavy tail under this prior."""
    rate = rng.gamma(1, 1, rows)
    return {"rate": rate}, {"wait": rng.gamma(15, 1 / rate) / 15}


def _waits_posterior(x: dict[str, float]) -> Moments:
    law = stats.gamma(16, scale=1 / (1 + 15 * x["wait"]))
    return {"rate": (law.mean(), law.std())}


CASES = {
    "normal": Case(_normal, _normal_posterior),
    "counts": Case(_counts, _counts_posterior),
    "linear": Case(_linear, _linear_posterior),
    "waits": Case(_waits, _waits_posterior),
}
