"""MA(2) in ELFI, as its own example sets it up: two autocovariances, rejection, then a linear adjustment.

It runs in an environment of its own, and prints a summary as JSON.
"""

import json
import sys

import elfi
import numpy as np
from elfi.examples import ma2

if __name__ == "__main__":
    x, priors = np.loadtxt(sys.argv[1], skiprows=1), json.loads(sys.argv[2])
    nodes = [elfi.Prior("uniform", p["low"], p["high"] - p["low"], name=name) for name, p in priors.items()]
    series = elfi.Simulator(ma2.MA2, *nodes, x.size, observed=x[None], name="series")
    lags = [elfi.Summary(ma2.autocov, series, lag, name=f"lag{lag}") for lag in (1, 2)]
    names = [lag.name for lag in lags]
    sampler = elfi.Rejection(
        elfi.Distance("euclidean", *lags, name="d"), batch_size=10_000, seed=1, output_names=names
    )
    sample = sampler.sample(2000, n_sim=200_000, bar=False)
    draws = elfi.adjust_posterior(sample, sampler.model, names, list(priors)).outputs
    summary = {name: {"mean": draws[name].mean(), "sd": draws[name].std()} for name in priors}
    print(json.dumps({"summary": summary, "simulations": sample.n_sim}))
