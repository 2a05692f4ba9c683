"""Functions as models, results that show themselves, and ArviZ."""

import threading

import numpy as np
import pytest
from helpers import cli_json, fit, run

import abcstable
from abcstable.errors import InputError

X = np.random.default_rng(1).normal(3, 2, 25)
QUICK = {"priors": {"mean": {"dist": "normal", "mean": 0, "sd": 10}}, "seed": 1, "report": False}


def test_a_function_is_a_model_and_its_folder_runs_again():
    sd = 2.0

    def simulate(rng, n, mean):
        return rng.normal(mean, sd, n)

    found = abcstable.fit(X, model=simulate, overrides={"algorithm.simulations": 3000}, **QUICK)
    precision = X.size / sd**2 + 0.01
    assert found.summary["mean"]["mean"] == pytest.approx(X.sum() / sd**2 / precision, abs=0.1)
    assert found.summary["mean"]["sd"] == pytest.approx(precision**-0.5, rel=0.15)
    kept = (found.path / "simulate_model.py").read_text()
    assert "return rng.normal(mean, sd, n)" in kept
    assert "not enough to run it again: it lacks sd" in kept
    again = cli_json("run", found.path / "config.yaml", "--no-report")
    assert again["summary"]["mean"]["mean"] == found.summary["mean"]["mean"]


def test_a_mapping_gives_the_other_functions():
    model = {
        "simulate": lambda rng, n, mean: rng.normal(mean, 2, n),
        "log_likelihood": lambda x, mean: -np.sum((x - mean) ** 2) / 8,
        "derived": lambda mean: {"twice": 2 * mean},
    }
    found = abcstable.run(
        {"model": model, "data": {"truth": {"mean": 3}, "n": 25}, "priors": QUICK["priors"]},
        seed=1,
        report=False,
    )
    assert found.config.algorithm.name == "likelihood"
    assert found.summary["twice"]["sd"] == pytest.approx(0.8, rel=0.1)


def test_a_function_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        abcstable.fit(X, model=lambda rng, n, mean: lock, **QUICK)


def test_a_result_shows_its_table_and_its_verdict():
    found = fit(abcstable.rvs(1.5, size=200, rng=1), name="<b>x</b>")
    assert repr(found) == f"<Run in {found.path}: All {len(found.checks)} checks passed.>"
    shown = found._repr_markdown_()
    assert "| alpha |" in shown
    assert "checks passed" in shown
    assert "<b>" not in shown.replace("\\<", "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_sees_no_more_than_there_is_and_can_cross_validate():
    import arviz

    found = run("smc-prc", kernel="gaussian")
    data = found.to_arviz()
    assert data.posterior.sizes["draw"] == int(found.weights.ess) < len(found.theta)
    assert data.posterior_predictive["x"].shape == (1, int(found.weights.ess), 200)
    exact = fit(found.observed, algorithm="likelihood")
    most = exact.maximum.log_likelihood
    assert arviz.loo(exact.to_arviz()).elpd_loo == pytest.approx(most - 4, abs=2)  # as Akaike has it


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_groups_lie_along_a_dimension():
    rng = np.random.default_rng(0)
    table = {"north": rng.lognormal(0, 1, 50), "south": rng.lognormal(3, 1, 50)}
    found = abcstable.fit(table, model="log-normal", each_column=True, seed=1, report=False, workers=1)
    south = found.to_arviz().posterior["mu"].sel(group="south")
    assert float(south.mean()) == pytest.approx(np.log(table["south"]).mean(), abs=0.03)
