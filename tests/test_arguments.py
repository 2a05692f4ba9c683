"""Which arguments a user's functions get, and under what names."""

import keyword
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies
from test_fragile_code import TINY
from test_user_models import X, run, uniform

import abcstable
from abcstable.data.design import argument_name
from abcstable.errors import InputError


@pytest.mark.slow
@given(strategies.text())
def test_any_column_gets_a_name_that_a_function_can_have(column):
    name = argument_name(column)
    assert not keyword.iskeyword(name)
    assert eval(f"lambda {name}: 1")(**{name: 0})


@pytest.mark.parametrize(
    ("column", "name"),
    [
        ("Dose (mg)", "Dose_mg"),
        ("2nd", "_2nd"),
        ("_a", "_a"),
        ("Heat (℃)", "Heat"),
        ("a_ b", "a__b"),
        ("lambda", "lambda_"),
        ("%", "percent_sign"),
    ],
)
def test_the_names_of_columns(column, name):
    assert argument_name(column) == name


def fit_with(source, **inputs):
    Path("mine.py").write_text(source)
    settings = {"priors": {"mean": uniform(490, 510)}, "algorithm": TINY}
    return abcstable.fit(
        X, overrides=settings, model="mine.py", inputs=inputs, seed=1, report=False, workers=1
    )


def test_two_inputs_that_would_share_a_name_are_refused():
    with pytest.raises(
        InputError, match=r"'Dose \(%\)' and 'Dose \(\$\)' would both reach the model as Dose"
    ):
        fit_with("def simulate(rng, n, mean, Dose): ...", **{"Dose (%)": X, "Dose ($)": -X})


@pytest.mark.parametrize(
    ("arguments", "shift"),
    [
        ("lambda_, percent_sign", "lambda_ + percent_sign"),
        pytest.param("**known", "known['lambda'] + known['percent_sign']", marks=pytest.mark.slow),
    ],
)
def test_inputs_whose_names_are_no_python_names(arguments, shift):
    source = f"def simulate(rng, n, mean, {arguments}):\n    return rng.normal(mean + {shift})\n"
    found = fit_with(source, **{"lambda": np.full(40, 2.0), "%": np.full(40, 3.0)})
    assert found.summary["mean"]["mean"] == pytest.approx(X.mean() - 5, abs=40**-0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm", [TINY, pytest.param({"name": "likelihood", "draws": 300}, marks=pytest.mark.slow)]
)
def test_an_optional_function_gets_the_parameters_that_it_names(algorithm):
    source = """
def simulate(rng, n, mean, react, keep, idle):
    return rng.normal(mean, 1, n)
def allowed(react, keep):
    return react < keep
def log_likelihood(x, mean):
    return -((x - mean) ** 2).sum() / 2
"""
    priors = {"mean": uniform(500, 506)} | {name: uniform(0, 1) for name in ("react", "keep", "idle")}
    samples = run(source, priors=priors, algorithm=algorithm).samples
    assert np.all(samples["react"] < samples["keep"])
