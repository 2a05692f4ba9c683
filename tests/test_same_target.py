"""At equal ε every classical algorithm must sample one ABC posterior, here known in closed form.

At α = 2 and γ = 1 the mean of n values is N(δ, 2/n). With that mean as the statistic, the ABC
posterior is prior(δ) ∫ K((s − s_obs)/ε) N(s; δ, 2/n) ds, which a grid gives to any accuracy.
"""

import numpy as np
import pytest
from scipy import stats

from abcstable.diagnostics.convergence import mixing
from abcstable.execution.executor import Executor
from abcstable.experiment.config.document import Document
from abcstable.experiment.run.plan import resolve
from abcstable.experiment.run.runner import Runner
from abcstable.summaries.base import Statistic

N, EPSILON = 20, 0.6
OBSERVED = np.random.default_rng(0).normal(1, 2**0.5, N)
HALF_IQR = stats.iqr(OBSERVED) / 2
HEIGHTS = {
    "uniform": lambda r: 1.0 * (np.abs(r) <= 1),
    "gaussian": lambda r: np.exp(-r * r / 2),
    "epanechnikov": lambda r: np.maximum(1 - r * r, 0),
}
PRIORS = {
    "uniform": ({"dist": "uniform", "low": -8, "high": 8}, stats.uniform(-8, 16)),
    "normal": ({"dist": "normal", "mean": -0.3, "sd": 0.6}, stats.norm(-0.3, 0.6)),
}
ALGORITHMS = [
    {"name": "rejection", "samples": 3000, "pilot": False},
    {"name": "rejection", "samples": 3000},
    {"name": "mcmc", "chains": 200, "draws": 100, "thin": 3, "warmup": 120, "pilot_simulations": 6000},
    {"name": "smc-prc", "particles": 3000},
    {"name": "smc-prc", "particles": 3000, "simulations_per_particle": 3, "mutation": [1, 1, 1, 0.5]},
]


class Mean(Statistic):
    def compute(self, datasets):
        return datasets.mean(axis=1, keepdims=True)


def known_answer(kernel, prior):
    delta, s = np.linspace(-4, 6, 1001), np.linspace(-6, 8, 5601)
    height = HEIGHTS[kernel]((s - OBSERVED.mean()) / HALF_IQR / EPSILON)
    joint = prior.pdf(delta) * np.trapezoid(height * stats.norm.pdf(s, delta[:, None], (2 / N) ** 0.5), s)
    mean = np.average(delta, weights=joint)
    return mean, np.average((delta - mean) ** 2, weights=joint) ** 0.5, np.trapezoid(joint, delta)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda options: options["name"])
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("kernel", HEIGHTS)
def test_known_abc_posterior(kernel, prior, algorithm):
    settings = {
        "seed": 1,
        "data": {"file": "given"},
        "priors": {"alpha": 2, "beta": 0, "gamma": 1, "delta": PRIORS[prior][0]},
        "distance": "euclidean",
        "kernel": kernel,
        "epsilon": EPSILON,
        "algorithm": algorithm,
    }
    config = Document(settings).validate().replace(statistic=(Mean(),))
    outcome = Runner(resolve(config, OBSERVED), Executor()).run()
    posterior, delta = outcome.posterior, outcome.posterior.theta[:, 3]
    ess = (
        mixing(delta.reshape(posterior.chains, -1))["ess_bulk"] if posterior.chains else posterior.weights.ess
    )
    mean, sd, evidence = known_answer(kernel, PRIORS[prior][1])

    assert (outcome.status, posterior.figures["epsilon"]) == ("complete", EPSILON)
    assert ess > 1500
    assert abs(posterior.weights.mean(delta) - mean) < 4 * sd / np.sqrt(ess)
    assert posterior.weights.sd(delta) == pytest.approx(sd, rel=4 / np.sqrt(2 * ess))
    if algorithm["name"] == "smc-prc":
        assert posterior.figures["log_evidence"] == pytest.approx(np.log(evidence), abs=4 / np.sqrt(ess))
