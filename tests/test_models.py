"""What every built-in model must do, and models from other packages."""

import json
import os
import subprocess
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from helpers import COMMAND, DEADLINE, ROOT, cli, cli_json, refused
from scipy import stats
from yardsticks import assert_cdf, reference, shared

import abcstable
from abcstable.errors import ModelError
from abcstable.execution.executor import Executor
from abcstable.experiment.config.schema import Config
from abcstable.experiment.run.plan import resolve
from abcstable.experiment.run.runner import Runner
from abcstable.inference.priors.distributions import prior_from
from abcstable.inference.priors.prior import Marginal
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter

LEVELS = np.linspace(0.01, 0.99, 21)
FILES = {"g-and-k": ROOT / "configs/models/g_and_k.py", "ma2": ROOT / "configs/models/ma2.py"}


def against_reference(name, seed=1, **settings):
    entry = (reference("models")["posteriors"] | reference("joint")["posteriors"])[name]
    config = {
        "model": str(FILES[entry["model"]]) if str(entry["model"]) in FILES else entry["model"],
        "data": entry["data"] | {"file": str(shared(f"data/{entry['data']['file']}"))},
        "priors": entry["priors"],
        "parameterization": "S0",
    }
    run = abcstable.run(config | settings, seed=seed, report=False, workers=1)
    exact = entry["posterior"]
    shift = np.array([(run.summary[key]["mean"] - row["mean"]) / row["sd"] for key, row in exact.items()])
    return (
        run,
        entry,
        np.abs(shift),
        np.array([run.summary[key]["sd"] / row["sd"] for key, row in exact.items()]),
    )


WITH_A_LIKELIHOOD = [name for name in Model.names() if Model.named(name)(name=name).has_likelihood]


# Where the support moves with θ, the score's mean is not zero. test_measured.py holds pareto against SciPy.
@pytest.mark.parametrize("name", [name for name in WITH_A_LIKELIHOOD if name != "pareto"])
def test_simulator_and_likelihood_describe_one_law(name):
    """The true score has mean zero, for data from the plain simulator and from the tuned one."""
    model, n, count = Model.named(name)(name=name), 40, 100
    theta = np.array([parameter.default or 0.3 for parameter in model.parameters])
    steps = 1e-3 * np.eye(theta.size)
    rows = np.tile(theta, (count, 1))
    tuned = np.concatenate([block.astype(float) for block in model.blocks(rows, n, np.random.SFC64(0))])
    for datasets in (model.simulate(rows, n, np.random.default_rng(0)), tuned):
        sides = np.array([model.likelihood(x)(np.vstack([theta + steps, theta - steps])) for x in datasets])
        scores = sides[:, : theta.size] - sides[:, theta.size :]
        assert np.all(np.abs(scores.mean(axis=0)) < 4 * stats.sem(scores))


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_A_LIKELIHOOD)
def test_auto_agrees_with_the_likelihood(name):
    x = abcstable.sample(model=name, n=1200, seed=1)  # a hidden scale takes so many to pin down
    near, exact = (
        abcstable.fit(x, model=name, overrides={"algorithm": algorithm}, seed=1, report=False, workers=1)
        for algorithm in ("auto", {"name": "likelihood", "draws": 600})
    )
    for parameter, row in exact.summary.items():
        width = row["high"] - row["low"]
        assert abs(near.summary[parameter]["median"] - row["median"]) < 0.25 * width
        assert near.summary[parameter]["high"] - near.summary[parameter]["low"] == pytest.approx(
            width, rel=0.5
        )
    assert abcstable.load_run(near.path).as_json()["model"] == name


@pytest.mark.parametrize("nu", [0.5, 3, 80])
def test_student_t_against_scipy(nu):
    model, theta, law = Model.named("student-t")(), np.array([[nu, 2, 1]]), stats.t(nu, 1, 2)
    (x,) = next(model.blocks(theta, 100_000, np.random.SFC64(0)))
    assert_cdf(x, law.ppf(LEVELS), LEVELS)
    assert model.likelihood(x[:99].astype(float))(theta)[0] == pytest.approx(
        law.logpdf(x[:99].astype(float)).sum()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["g_and_k", "ma2", "dax_student-t"])
def test_auto_against_exact_posteriors(name):
    _, _, shift, ratio = against_reference(name, seed=1)
    assert shift.max() < 0.4
    assert ratio == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dax_student-t", "dax_stable", "dax_normal"])
def test_likelihood_and_its_evidence_against_exact_ones(name):
    run, entry, shift, _ = against_reference(name, algorithm="likelihood")
    assert shift.max() < 0.15
    assert run.record["log_marginal_likelihood"] == pytest.approx(entry["log_evidence"], abs=0.15)


@pytest.mark.parametrize(
    ("spec", "known"),
    [
        ({"dist": "beta", "a": 20, "b": 1.5, "low": -1, "high": 1}, stats.beta(20, 1.5, -1, 2)),
        ({"dist": "gamma", "shape": 0.5, "scale": 3}, stats.gamma(0.5, scale=3)),
        ({"dist": "inverse-gamma", "shape": 2.5, "scale": 0.025}, stats.invgamma(2.5, scale=0.025)),
        ({"dist": "log-normal", "mu": 1, "sigma": 2}, stats.lognorm(2, scale=np.e)),
        ({"dist": "half-normal", "sd": 3}, stats.halfnorm(scale=3)),
        ({"dist": "gamma", "shape": 1.5, "scale": 2, "squared": True}, stats.chi(3)),
        ({"dist": "uniform", "low": 0, "high": 4, "squared": True}, stats.powerlaw(2, scale=2)),
    ],
)
def test_priors_against_scipy(spec, known):
    marginal, x = Marginal(Parameter("x"), prior_from(spec)), known.ppf(LEVELS)
    assert marginal.quantile(LEVELS) == pytest.approx(x)
    assert marginal.log_density(x) == pytest.approx(known.logpdf(x))
    assert np.exp(marginal.log_mass(known.isf(1e-9), np.inf)) == pytest.approx(1e-9, rel=1e-4, abs=0)
    assert marginal.quantile(np.array(0.5), x[12], x[20]) == pytest.approx(x[16])


def test_squared_needs_a_positive_parameter():
    prior = "priors.beta={dist: gamma, shape: 1, scale: 1, squared: true}"
    refused(cli("fit", ROOT / "tests/clipped.csv", prior), "priors.beta", "positive")


@pytest.mark.slow
def test_models_on_the_command_line():
    assert cli_json("list")["models"]["student-t"]["parameters"].keys() == {"nu", "gamma", "delta"}
    assert (
        cli(
            "sample", "--model", "student-t", "--nu", 3, "--delta", -5, "-n", 200, "--seed", 1, "-o", "t.csv"
        ).exit_code
        == 0
    )
    sweep = "sweep.model=[stable, student-t]"
    stable, student = cli_json("fit", "t.csv", sweep, "algorithm.simulations=2000", "--seed", 1)["runs"]
    assert (stable["model"], list(student["summary"])) == ("stable", ["nu", "gamma", "delta"])
    assert abs(student["summary"]["delta"]["mean"] + 5) < 4 * student["summary"]["delta"]["sd"]
    refused(cli("sample", "--model", "student-t", "--alpha", 1), "no parameter 'alpha'", "nu")
    refused(cli("fit", "t.csv", "--model", "student"), "Did you mean 'student-t'")
    refused(cli("fit", "t.csv", "--model", "student-t", "priors.alpha=2"), "priors.alpha", "nu")


PLUGIN = """
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter

class Laplace(Model):
    "Two-sided exponential draws."

    @property
    def parameters(self):
        return Parameter("centre", role="location"), Parameter("width", 0, role="scale", pole=0)

    def simulate(self, theta, n, rng):
        return rng.laplace(theta[:, :1], theta[:, 1:], (len(theta), n))

    def default_priors(self, data):
        return {
            "centre": {"dist": "uniform", "low": data.min(), "high": data.max()},
            "width": {"dist": "log-uniform", "low": data.std() / 100, "high": data.std() * 100},
        }
"""


@pytest.mark.slow
def test_a_model_in_another_package_is_found_and_fitted():
    Path("site/other-1.dist-info").mkdir(parents=True)
    Path("site/other.py").write_text(PLUGIN)
    Path("site/other-1.dist-info/METADATA").write_text("Name: other\nVersion: 1\n")
    Path("site/other-1.dist-info/entry_points.txt").write_text(
        "[abcstable.models]\nlaplace = other:Laplace\n"
    )
    x = np.random.default_rng(0).laplace(5, 2, 300)
    np.savetxt("x.csv", x)
    paths = os.pathsep.join([str(Path("site").resolve()), os.environ.get("PYTHONPATH", "")])
    words = [
        "fit",
        "x.csv",
        "--model",
        "laplace",
        "algorithm.simulations=12000",
        "--seed",
        "1",
        "--json",
        "--no-report",
    ]
    printed = subprocess.check_output(
        [*COMMAND, *words], env=os.environ | {"PYTHONPATH": paths}, timeout=DEADLINE
    )
    width = json.loads(printed)["summary"]["width"]
    estimate = np.abs(x - np.median(x)).mean()
    assert abs(width["mean"] - estimate) < 0.5 * width["sd"]
    assert width["sd"] == pytest.approx(estimate / 300**0.5, rel=0.15)


class Fragile(Model):
    """Normal values around a mean, from a plugin that fails below 0 and raises above 50."""

    calls: ClassVar[list] = []

    @property
    def parameters(self):
        return (Parameter("mean"),)

    def simulate(self, theta, n, rng):
        self.calls.append(len(theta))
        if theta.max() > 50:
            raise OverflowError("too far")
        return np.where(theta < 0, np.nan, rng.normal(theta, 1, (len(theta), n)))


def fit_fragile(high, **settings):
    Fragile.calls.clear()
    x = np.random.default_rng(0).normal(0, 1, 40)
    priors = {"mean": {"dist": "uniform", "low": -3, "high": high}}
    config = {"model": Fragile(name="fragile"), "priors": priors, "data": {"file": "x"}, "seed": 1} | settings
    runner = Runner(resolve(Config.model_validate(config), x - x.mean()), Executor())
    return runner.examined(runner.run())


@pytest.mark.slow
def test_a_plugins_budget_counts_its_checks_and_no_draw_lies_where_it_fails():
    outcome = fit_fragile(3, budget={"simulations": 2000})
    assert sum(Fragile.calls) == outcome.spent.simulations <= 2000 and outcome.predictive
    ample = fit_fragile(3, algorithm={"name": "auto", "simulations": 2000})
    assert ample.posterior.theta.min() >= 0


def test_a_plugins_exception_is_named():
    with pytest.raises(ModelError, match=r"fragile raised OverflowError \(too far\) in simulate"):
        fit_fragile(100)


@pytest.mark.parametrize(
    ("name", "has"),
    [
        ("stable", {"likelihood", "predictives", "order_statistics"}),
        (
            "leverage",
            {"likelihood", "predictives", "particle_likelihood", "hidden", "one_step_view", "without_spells"},
        ),
        ("spectral", {"guesses", "for_design", "shares_and_angles"}),
        (None, set()),
    ],
)
def test_a_model_has_the_capabilities_that_it_defines(name, has):
    model = Model.named(name)() if name else Fragile()
    optional = "likelihood", "particle_likelihood", "hidden", "predictives", "order_statistics", "guesses"
    optional += "one_step_view", "without_spells", "for_design", "shares_and_angles", "correlation_name"
    assert {*filter(model.provides, optional)} == has
