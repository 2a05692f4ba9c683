"""Vector parameters, and models with many parameters, against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import alarms, cli, refused, write_config
from scipy import stats

import abcstable
from abcstable.diagnostics.priors import _conflict
from abcstable.experiment.config.document import Document
from abcstable.inference.pooled.propagation import propagated
from abcstable.inference.priors.distributions import prior_from
from abcstable.inference.priors.prior import Marginal
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.weights import Weights
from abcstable.models.parameter import Parameter
from abcstable.summaries.regression import LinearFit

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
MEANS = """
import numpy as np

def simulate(rng, n, b):
    assert b.shape == (8,)
    return np.resize(b, n) + rng.standard_normal(n)

def log_likelihood(x, b):
    return -np.sum((x - np.resize(b, x.size)) ** 2) / 2

def allowed(b):
    return b[0] > -3

def derived(b):
    return {"walk": np.cumsum(b), "first": b[0]}
"""
LINEAR = """
import numpy as np

DESIGN = np.random.default_rng(0).standard_normal((3 * {size}, {size}))

def simulate(rng, n, b):
    return b @ DESIGN.T + 3 * rng.standard_normal((len(b), n))
"""
PAIR = "def simulate(rng, n, b):\n    return b[:, [0, 1] * (n // 2)] + rng.standard_normal((len(b), n))\n"


def settings(source=MEANS, size=8, *, batched=False, **changes):
    Path("m.py").write_text(source)
    model, data = {"file": "m.py", "batched": batched}, {"truth": {"b": [0.5] * size}, "n": 3 * size}
    return {"seed": 1, "model": model, "data": data, "priors": {"b": NORMAL | {"size": size}}} | changes


def test_a_vector_is_spelled_out_and_folded_again():
    given = settings(priors={"b": {"dist": "normal", "mean": [*range(8)], "sd": 2}, "b[2]": 7})
    config = Document(given).validate()
    priors = dict(config.priors)
    assert [*priors] == [f"b[{at}]" for at in range(1, 9)]
    assert (priors["b[2]"], priors["b[4]"].mean, priors["b[4]"].sd) == (7, 3, 2)
    assert Document(config.as_settings()).validate().priors == config.priors
    plain = Document(settings()).validate().as_settings()
    assert (plain["priors"], plain["data"]["truth"]) == ({"b": NORMAL | {"size": 8}}, {"b": [0.5] * 8})


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        ({"priors": {"b": NORMAL | {"size": 8, "sd": [1, 2]}}}, ["priors.b.sd", "a list of 8, not of 2"]),
        ({"priors": {"b": NORMAL | {"size": 10**9}}}, ["priors.b", "from 1 to 200 elements"]),
        ({"priors": dict.fromkeys("ab", NORMAL | {"size": 101})}, ["202 free parameters", "200"]),
        ({"priors": {"b[2]": NORMAL}}, ["priors.b", "b[1], b[2]"]),
        ({"data": {"truth": {"b": [1, 2]}, "n": 24}}, ["data.truth.b", "a list of 8"]),
        ({"data": {"truth": {"b": 1}, "n": 24}}, ["data.truth.b", "a list of 8"]),
    ],
)
def test_a_wrong_length_is_refused_by_name(changes, phrases):
    refused(cli("run", write_config(settings(**changes))), "line", *phrases)


@pytest.mark.slow
def test_every_function_gets_the_vector_and_the_output_shortens_it():
    done = cli("run", write_config(settings()))
    run = abcstable.load_run("runs")
    means = run.observed.reshape(3, 8).sum(axis=0) / 4
    for at, mean in enumerate(means, start=1):
        assert run.summary[f"b[{at}]"]["mean"] == pytest.approx(mean, abs=4 * run.summary[f"b[{at}]"]["mcse"])
    assert run.samples["walk[2]"] == pytest.approx(run.samples["b[1]"] + run.samples["b[2]"])
    assert "b[8]" in done.stdout
    assert "b[5]" not in done.stdout
    assert "b\\[5\\]" in (run.path / "summary.md").read_text()
    assert (run.path / "figures/vectors.svg").exists()
    assert yaml.safe_load((run.path / "config.yaml").read_text())["priors"]["b"]["size"] == 8


@pytest.mark.slow
def test_a_vector_works_with_calibrate_reuse_and_groups():
    small = settings(PAIR, 2, batched=True, algorithm={"simulations": 2000})
    assert [*abcstable.calibrate(small, replicates=2, report=False).parameters] == ["b[1]", "b[2]"]
    first = abcstable.run(small, report=False)
    again = abcstable.run(small, {"priors.b.sd": 0.5}, reuse=first.path, report=False)
    assert again.record["reused"]
    assert again.summary["b[2]"]["sd"] == pytest.approx((3 + 4) ** -0.5, rel=0.2)
    y = np.random.default_rng(0).normal(size=(4, 6))
    frame = pd.DataFrame({"site": np.repeat([*"pqrs"], 6), "y": y.ravel()})
    overrides = {"priors": small["priors"], "algorithm.simulations": 3000}
    groups = abcstable.fit(frame, "y", overrides=overrides, model=small["model"], by="site", seed=1)
    assert groups.summary["b[2][q]"]["mean"] == pytest.approx(y[1, 1::2].sum() / 4, abs=0.5 * 0.5)


def test_propagation_gives_each_parameter_its_own_bounded_law():
    size, count = 40, 4000
    bounded = settings(size=size, priors={"b": {"dist": "uniform", "low": 0, "high": 3, "size": size}})
    space, rng = Space(Document(bounded).validate().prior), np.random.default_rng(0)
    centres = np.linspace(-0.5, 3.2, size)
    start = space(space.draw(NormalMixture(), 2000, rng)[0])
    line = LinearFit(-centres / 0.4, np.eye(size) / 0.4)
    draws = space.theta(propagated(space, start, line, count, rng, of_reals=False))
    exact = stats.truncnorm(-centres / 0.4, (3 - centres) / 0.4, centres, 0.4)
    assert (draws.mean(axis=0) - exact.mean()) / exact.std() == pytest.approx(0, abs=4.5 / count**0.5)
    assert draws.std(axis=0) / exact.std() == pytest.approx(1, abs=4.5 * (2 / count) ** 0.5)


@pytest.mark.slow
def test_a_linear_model_with_a_vector_of_a_hundred_has_its_closed_form():
    run = abcstable.run(settings(LINEAR.format(size=100), 100, batched=True), report=False)
    design = np.random.default_rng(0).standard_normal((300, 100))
    covariance = np.linalg.inv(design.T @ design / 9 + np.eye(100))
    means, sds = (np.array([row[key] for row in run.summary.values()]) for key in ("mean", "sd"))
    shifts = (means - covariance @ design.T @ run.observed / 9) / np.diag(covariance) ** 0.5
    assert np.abs(shifts).max() < 0.7
    assert np.mean(shifts**2) < 0.3**2
    assert sds / np.diag(covariance) ** 0.5 == pytest.approx(1.05, abs=0.2)
    assert alarms(run).keys() <= {"learning"}


@pytest.mark.parametrize(("size", "status"), [(2, "warn"), (200, "pass")])
def test_the_worst_of_many_priors_must_conflict_by_more(size, status):
    prior = prior_from({"dist": "normal", "mean": 0, "sd": 1})
    draws = np.random.default_rng(0).normal(0, 0.01, (size, 500))
    draws[0] += 3.5
    pairs = [(Marginal(Parameter(f"b[{at + 1}]"), prior), x) for at, x in enumerate(draws)]
    assert _conflict(pairs, Weights.equal(500)).status == status
