"""Quantities that a model file derives from its parameters."""

from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, cli_json
from scipy import stats

import abcstable

MODEL = """
import numpy as np

def simulate(rng, n, a, b):
    return rng.normal(a + b * np.linspace(-1, 1, n), 1)

def log_likelihood(x, a, b):
    return -((x - a - b * np.linspace(-1, 1, x.size)) ** 2).sum() / 2
"""
SLOPES, WIDE = np.linspace(-1, 1, 12), {"dist": "uniform", "low": -9, "high": 9}


def settings(function, algorithm="likelihood"):
    Path("line.py").write_text(f"{MODEL}\ndef derived{function}")
    data = {"truth": {"a": 1, "b": 2}, "n": SLOPES.size}
    return {
        "seed": 1,
        "model": "line.py",
        "data": data,
        "priors": {"a": WIDE, "b": WIDE},
        "algorithm": QUICK[algorithm],
    }


@pytest.mark.slow
def test_it_has_its_closed_form_everywhere_and_a_folder_opens_without_the_code():
    config = settings("(a, b):\n    return {'=end, <i>': a + b, 'two': 2}", "auto")
    run, exact = abcstable.run(config), abcstable.run(config, {"algorithm": "likelihood"}, report=False)
    x, name = run.observed, "=end, <i>"
    law = stats.norm(x.mean() + x @ SLOPES / (SLOPES @ SLOPES), (1 / x.size + 1 / (SLOPES @ SLOPES)) ** 0.5)
    for row in (run.summary[name], exact.summary[name]):
        assert [row["mean"], row["low"], row["high"]] == pytest.approx(
            law.ppf([0.5, 0.025, 0.975]), abs=0.2 * law.std()
        )
        assert row["truth"] == 3
    assert np.allclose(run.samples[name], run.samples["a"] + run.samples["b"])
    assert "Derived quantities" in (page := (run.path / "report.html").read_text())
    assert "<i>" not in page
    (run.path / "line.py").write_text("raise SystemExit")
    assert abcstable.load_run(run.path).summary[name] == run.summary[name]
    compared = cli_json("compare", run.path, exact.path, "--no-report")["runs"][0]["summary"][name]
    assert abs(compared["shift"]) < 0.2


def test_calibrate_scores_it():
    result = abcstable.calibrate(
        settings("(b):\n    return {'cube': b**3, 'up': b > 0}"), replicates=4, report=False
    )
    assert [*result.parameters] == ["a", "b", "cube"]
    assert result.results("cube")["truth"] == pytest.approx(result.results("b")["truth"] ** 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "said", "kept"),
    [
        (
            "(a):\n    return {'b': a, 'weight': a, 'ok': a}",
            "for 'b' it takes the name of a parameter",
            ["ok"],
        ),
        ("(a):\n    return {'root': np.sqrt(a - 1), 'ok': a}", "for 'root' it gave nan at", ["ok"]),
        ("(a):\n    return {'square': np.eye(2)}", "gave shape (2, 2)", []),
        ("(a):\n    return a", "gave a float, not a dict", []),
        ("(a):\n    return {'x': 1 / 0}", "derived raised ZeroDivisionError", []),
        ("(c):\n    return {}", "missing 1 required positional argument: 'c'", []),
        ("(a):\n    import os; os._exit(3)", "crashed", []),
    ],
)
def test_a_fault_in_it_is_named_and_costs_no_run(function, said, kept):
    run = abcstable.run(settings(function), report=False)
    (check,) = (check for check in run.checks if check.name == "derived")
    assert check.status == "warn"
    assert said in check.message
    assert [*abcstable.load_run(run.path).summary] == ["a", "b", *kept]
