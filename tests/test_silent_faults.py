"""Models and priors that once gave a wrong posterior, or a wrong figure, with every check passing."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import check
from test_user_models import uniform

import abcstable


def fit(body, data, priors, seed=0, **settings):
    Path("m.py").write_text(
        f"import numpy as np\ndef simulate(rng, n, {', '.join(priors)}):\n    return {body}\n"
    )
    return abcstable.fit(data, overrides={"priors": priors} | settings, model="m.py", seed=seed, report=False)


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


def test_failures_are_counted_when_the_data_are_met_exactly():
    found = fit("[rng.binomial(3, p) if rng.random() < 0.5 else np.nan]", [2], {"p": uniform(0, 1)})
    share = float(
        re.search(r"around the posterior, ([\d.]+)%", check(found, "invalid-simulations").message)[1]
    )
    assert share == pytest.approx(50, abs=4 * 50 / 4000**0.5)
    assert found.summary["p"]["mean"] == pytest.approx(3 / 5, abs=4 * found.summary["p"]["mcse"])
