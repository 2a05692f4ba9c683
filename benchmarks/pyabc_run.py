"""python -m benchmarks.pyabc_run FILE scipy|ours: the standard experiment in pyABC, printed as JSON."""

import json
import sys

import numpy as np
import pyabc
from scipy.stats import levy_stable

from abcstable.stable.blocks import draw_blocks
from abcstable.stable.law import PARAMETERS, convert
from abcstable.summaries.mcculloch import McCulloch

_SIMULATIONS = 100_000  # pyABC finishes the generation that passes this


def scipy_model(theta: dict[str, float]) -> dict[str, float]:
    return summarise(
        levy_stable.rvs(theta["alpha"], theta["beta"], theta["delta"], theta["gamma"], size=observed.size)
    )


def our_model(theta: dict[str, float]) -> dict[str, float]:
    row = convert(np.array([[theta[name] for name in PARAMETERS]]), "S1", "S0")
    return summarise(next(draw_blocks(row, observed.size, np.random.SFC64()))[0])


def summarise(x: np.ndarray) -> dict[str, float]:
    """Both simulators get our summary code, which is faster than np.quantile."""
    return dict(zip("abcd", statistic.compute(x[None])[0].tolist(), strict=True))


if __name__ == "__main__":
    observed, statistic = np.loadtxt(sys.argv[1], skiprows=1), McCulloch()
    bounds = zip(PARAMETERS, [(1.1, 2), (-1, 1), (0, 300), (-300, 300)], strict=True)
    abc = pyabc.ABCSMC(
        {"scipy": scipy_model, "ours": our_model}[sys.argv[2]],
        pyabc.Distribution(**{name: pyabc.RV("uniform", low, high - low) for name, (low, high) in bounds}),
        pyabc.AdaptivePNormDistance(p=2),
        population_size=1000,
        sampler=pyabc.MulticoreEvalParallelSampler(2),
    )
    abc.new("sqlite://", summarise(observed))
    history = abc.run(max_total_nr_simulations=_SIMULATIONS)
    draws, weights = history.get_distribution()
    summary = {
        name: {
            "mean": weights @ draws[name],
            "sd": float(np.cov(draws[name], aweights=weights, ddof=0)) ** 0.5,
        }
        for name in PARAMETERS
    }
    print(json.dumps({"simulations": history.total_nr_simulations, "summary": summary}))
