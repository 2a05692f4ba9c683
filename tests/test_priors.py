"""The heavy-tailed and exponential priors, and any prior cut by `low` and `high`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK
from scipy import stats

import abcstable
from abcstable.errors import InputError
from abcstable.inference.priors.distributions import prior_from
from abcstable.inference.priors.prior import Marginal
from abcstable.models.parameter import Parameter

LAWS = [
    ({"dist": "cauchy", "location": 1, "scale": 2}, stats.cauchy(1, 2)),
    ({"dist": "half-cauchy", "scale": 2}, stats.halfcauchy(0, 2)),
    ({"dist": "student-t", "nu": 3, "location": 1, "scale": 2}, stats.t(3, 1, 2)),
    ({"dist": "exponential", "scale": 2}, stats.expon(0, 2)),
    ({"dist": "normal", "mean": 1, "sd": 2}, stats.norm(1, 2)),
    ({"dist": "half-normal", "sd": 2}, stats.halfnorm(0, 2)),
    ({"dist": "log-normal", "mu": 1, "sigma": 2}, stats.lognorm(2, 0, np.e)),
    ({"dist": "gamma", "shape": 2, "scale": 2}, stats.gamma(2, 0, 2)),
    ({"dist": "inverse-gamma", "shape": 2, "scale": 2}, stats.invgamma(2, 0, 2)),
]
MODEL = """
def simulate(rng, n, mu):
    return rng.normal(mu, 3, n)

def log_likelihood(x, mu):
    return -((x - mu) ** 2).sum() / 18
"""


@pytest.mark.parametrize("cut", [{}, {"low": 0.5, "high": 4}, {"low": 0}, {"high": 3}, {"low": 12}], ids=str)
@pytest.mark.parametrize(("spec", "law"), LAWS, ids=[spec["dist"] for spec, _ in LAWS])
def test_the_density_and_the_quantiles_are_scipys(spec, law, cut):
    marginal = Marginal(Parameter("x"), prior_from(spec | cut))
    first, last = law.sf(cut.get("low", -np.inf)), law.sf(cut.get("high", np.inf))
    levels = np.array([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])
    x = law.isf(first + levels * (last - first))
    assert marginal.quantile(levels) == pytest.approx(x, rel=1e-6)
    assert marginal.log_density(x) == pytest.approx(law.logpdf(x) - np.log(first - last))
    assert marginal.log_density(np.array([cut.get("low", -np.inf) - 1.0])) == -np.inf


def assert_right_posterior(spec, law, algorithm):
    """Two weak values leave the prior a large say."""
    Path("m.py").write_text(MODEL)
    data, x = np.array([4.0, 6.5]), np.linspace(spec.get("low", -30), spec.get("high", 30), 60_001)
    density = law.pdf(x) * stats.norm.pdf(data.mean(), x, 3 / 2**0.5)
    mean = np.average(x, weights=density)
    sd = np.average((x - mean) ** 2, weights=density) ** 0.5
    settings = {"priors.mu": spec, "algorithm": QUICK[algorithm]}
    settings |= {"adjust": "linear"} if algorithm in ("rejection", "smc-prc", "mcmc") else {}
    run = abcstable.fit(data, model="m.py", overrides=settings, seed=1, report=False)
    found = run.summary["mu"]
    assert abs(found["mean"] - mean) < 0.1 * sd + 3.5 * found["mcse"]
    assert found["sd"] == pytest.approx(sd, rel=0.08 + 3 / (2 * found["ess"]) ** 0.5)
    assert abcstable.load_run(run.path).config.priors == run.config.priors


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.parametrize("at", range(4), ids=[spec["dist"] for spec, _ in LAWS[:4]])
def test_each_algorithm_obeys_each_new_prior(at, algorithm):
    """Every other pair has its prior cut, so each algorithm and each law is tried both whole and cut."""
    spec, law = LAWS[at]
    cut = {"low": 0.5, "high": 6} if (at + list(QUICK).index(algorithm)) % 2 else {}
    assert_right_posterior(spec | cut, law, algorithm)


def test_a_cut_normal_prior_is_obeyed():
    assert_right_posterior(LAWS[4][0] | {"low": 2}, LAWS[4][1], "likelihood")


@pytest.mark.parametrize(
    ("spec", "said"),
    [({"high": -1}, "leave nothing of this distribution"), ({"low": 2, "high": 1}, "low must be below high")],
)
def test_a_cut_that_leaves_nothing_is_refused(spec, said):
    with pytest.raises(InputError, match=f"priors.gamma: .*{said}"):
        abcstable.fit(np.arange(30.0), overrides={"priors.gamma": LAWS[1][0] | spec})
