"""Models and priors that once gave a wrong posterior, or a wrong figure, with every check passing."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import check
from test_user_models import uniform

import abcstable
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.selection import Selection
from abcstable.inference.priors.distributions import Uniform
from abcstable.inference.priors.prior import Prior
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.simulations import Simulations
from abcstable.models.user.table import TableModel


def fit(body, data, priors, seed=0, **settings):
    Path("m.py").write_text(
        f"import numpy as np\ndef simulate(rng, n, {', '.join(priors)}):\n    return {body}\n"
    )
    return abcstable.fit(data, overrides={"priors": priors} | settings, model="m.py", seed=seed, report=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "reach", "seed"),
    [
        (-9999, 5, 0),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(-9999, 10, 1), (1e6, 10, 2)]),
    ],
)
def test_a_code_for_failure_gives_the_right_posterior_or_an_alarm(code, reach, seed):
    x = np.random.default_rng(0).normal(2, 1, 30)
    body = f"rng.normal(mu, 1, n) if mu >= 0 else np.full(n, {code})"
    algorithm = {"name": "auto", "learner": "linear", "simulations": 1000}
    found = fit(body, x, {"mu": uniform(-reach, reach)}, seed, algorithm=algorithm)
    row, sd = found.summary["mu"], 30**-0.5
    is_right = abs(row["mean"] - x.mean()) < 0.5 * sd and row["sd"] < 1.3 * sd
    assert is_right or check(found, "linearity").status == "fail"


@pytest.mark.slow
def test_failures_are_counted_when_the_data_are_met_exactly():
    found = fit("[rng.binomial(3, p) if rng.random() < 0.5 else np.nan]", [2], {"p": uniform(0, 1)})
    share = float(
        re.search(r"around the posterior, ([\d.]+)%", check(found, "invalid-simulations").message)[1]
    )
    assert share == pytest.approx(50, abs=4 * 50 / 4000**0.5)
    assert found.summary["p"]["mean"] == pytest.approx(3 / 5, abs=4 * found.summary["p"]["mcse"])


def cut_counts(seed):
    """The rate's posterior has an sd of √(mean / count), over the counts that are not zero."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(8, 100) * (rng.random(100) > 0.1)
    seen = counts[counts > 0]
    priors = {"rate": uniform(0, seen.mean() - 5 * (seen.mean() / seen.size) ** 0.5), "zeroed": uniform(0, 1)}
    return fit("rng.poisson(rate, n) * (rng.random(n) > zeroed)", counts, priors, seed)


def cut_stable(seed):
    x = abcstable.sample(1.3, 0, n=500, seed=seed)
    alpha = abcstable.fit(x, seed=seed, report=False).summary["alpha"]
    prior = uniform(alpha["mean"] + 5 * alpha["sd"], 2)
    return abcstable.fit(x, overrides={"priors.alpha": prior}, seed=seed, report=False)


@pytest.mark.slow
@pytest.mark.parametrize("cut_fit", [cut_counts, cut_stable])
def test_a_prior_that_cuts_five_sds_short_fails_and_gives_no_false_mode(cut_fit):
    runs = [cut_fit(seed) for seed in range(100, 120)]
    assert sum(check(run, "prior-bound").status == "fail" for run in runs) >= 19
    assert [run.modes for run in runs if run.modes] == []


@pytest.mark.slow
def test_data_that_a_line_cannot_read_are_not_taken_to_lie_beyond_the_prior():
    """Only θ² shows, in a spread, so a linear estimate of θ is heavy-tailed noise."""

    rng, model = np.random.default_rng(0), TableModel(simulations="none", parameters=["a", "b"])
    space = Space(Prior(dict.fromkeys("ab", Uniform(low=-3, high=3)), "S0", model))

    def describe(theta):
        return np.tile(theta**2, 4) * rng.standard_t(3, (len(theta), 8))

    training = TrainingSet(
        Simulations().extended(space, describe, NormalMixture(), 2000, rng), space, NormalMixture(), rng
    )
    flagged = [
        Selection(training, x, np.arange(8), None).is_beyond_prior
        for x in describe(space.prior.sample(1000, rng))
    ]
    assert sum(flagged) <= 8  # Two are expected.
