"""The fit check for models whose values depend on their position, or on each other."""

import numpy as np
import pytest
from helpers import ROOT

from abcstable.checks import worst
from abcstable.diagnostics.predictive import Predictive
from abcstable.inference.weights import Weights
from abcstable.models.user.model import UserModel

RNG = np.random.default_rng
MODELS = {
    "epidemic": ("tests/simulators/epidemic.py", {"contact": 0.17, "recovery": 0.065}, 100),
    "growth": ("tests/simulators/growth.py", {"start": 5.5, "rate": 0.06}, 42),
    "ma2": ("configs/models/ma2.py", {"first": 0.9, "second": 0.55}, 300),
    "g-and-k": ("configs/models/g_and_k.py", {"a": 3, "b": 1, "g": 2, "k": 0.5}, 300),
}


def model_of(name):
    file, truth, n = MODELS[name]
    model = UserModel(file=str(ROOT / file), batched=name == "epidemic").with_parameters(list(truth))
    return model, np.array([[*truth.values()]]), n


def checks(name, change=lambda x: x, seed=0):
    (model, theta, n), rng = model_of(name), RNG(seed)
    data = next(x for x in model.simulate(np.tile(theta, (20, 1)), n, rng) if np.count_nonzero(x) > n / 2)
    return Predictive(change(data), theta, Weights.equal(1), rng, model).checks(change(data))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["epidemic", "growth", "ma2"])
def test_data_from_the_model_pass(name):
    statuses = [worst(checks(name, seed=seed)) for seed in range(40)]
    assert "fail" not in statuses
    assert statuses.count("warn") <= 2


def test_only_independent_draws_get_the_checks_of_one_law():
    assert [found.name for found in checks("ma2")] == ["fit-band", "fit-dependence"]
    assert [found.name for found in checks("g-and-k")][:2] == ["fit-body", "fit-lower-tail"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("growth", lambda x: x[::-1]),
        ("growth", lambda x: np.round(x * (1 + 0.5 * np.sin(np.arange(42) / 3)))),
        ("growth", lambda x: np.round(5.5 * np.exp(0.06 * np.arange(42)))),
        ("epidemic", lambda x: np.full(100, 45.0)),
        ("epidemic", lambda x: 70.0 * np.sin(np.arange(100) / 12) ** 2),
        ("ma2", lambda x: 1.6 * x),
        ("ma2", lambda x: 0.5 * x),
        ("ma2", lambda x: x + 4 * (np.abs(np.arange(300) - 100) < 10)),
    ],
)
def test_a_curve_that_misses_the_data_fails(name, change):
    assert checks(name, change)[0].status == "fail"
