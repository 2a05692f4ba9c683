"""The checks that name what the data have and data drawn from the fit lack."""

from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, check
from scipy import signal, stats

import abcstable
from abcstable.data.design import Design
from abcstable.diagnostics.misfit import MisfitSearch
from abcstable.summaries.generic import Generic

N = 500
SMALL = {"algorithm": {"name": "auto", "simulations": 1000, "features": "fixed"}}


def series(rng, count, noise=1.0):
    return signal.lfilter([1], [1, -0.5], noise * rng.standard_normal((count, N)))


@pytest.fixture(scope="module")
def judged():
    replicates = series(np.random.default_rng(0), 400)
    search = MisfitSearch(Design.plain(N), replicates[:50], Generic(replicates[0]), np.asarray)
    drawn = search(replicates)
    return lambda data: search.misfits(data, drawn).judged(data, np.arange(N) + 1, "row")


@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        ("trend", "fit-trend", "The rise of the data"),
        ("variance", "fit-trend", "in the second half"),
        ("echo", "fit-memory", "at lag 30 "),
        ("jump", "fit-extremes", "row 201 "),
    ],
)
def test_a_fault_is_named(judged, fault, name, words):
    rng = np.random.default_rng(1)
    (data,) = series(rng, 1, np.repeat([1, 1.6], N // 2) if fault == "variance" else 1)
    data += np.linspace(0, 3, N) * (fault == "trend") + 9 * (np.arange(N) == 200) * (fault == "jump")
    data = signal.lfilter([1], [1, *np.zeros(29), -0.4], data) if fault == "echo" else data
    found = check(judged(data), name)
    assert found.status != "pass"
    assert words in found.message


@pytest.mark.slow
def test_sound_data_raise_each_check_about_once_in_two_hundred(judged):
    alarms = sum(c.status != "pass" for data in series(np.random.default_rng(2), 100) for c in judged(data))
    assert alarms <= stats.nbinom.ppf(0.999, 8, 401 / (401 + 100))  # the replicates' own noise included


@pytest.mark.slow
def test_with_summarise_the_summary_is_named():
    Path("m.py").write_text(
        "def simulate(rng, n, level):\n    return rng.normal(level, 1, n)\n"
        "def summarise(x):\n    return [x.mean(), x.std()]\n"
    )
    priors = {"priors": {"level": {"dist": "uniform", "low": -5, "high": 5}}}
    data = 2 * np.random.default_rng(3).standard_normal(60)
    run = abcstable.fit(data, model="m.py", overrides=SMALL | priors, seed=1, report=False)
    assert check(run, "fit-features").message.startswith("Summary 2 ")
    assert check(abcstable.diagnose(run.path, report=False), "fit-features") == check(run, "fit-features")


@pytest.mark.slow
def test_trials_are_shown_by_condition_and_a_stray_one_is_named_by_its_column_and_row():
    Path("m.py").write_text(
        "def simulate(rng, n, gain, hard):\n"
        "    return {'time': 1 + rng.gamma(3, 1 + gain * hard), 'right': rng.random(n) < 0.9 - 0.3 * hard}\n"
    )
    rng, hard = np.random.default_rng(4), np.arange(200) % 2
    table = np.column_stack([1 + rng.gamma(3, 1 + hard), rng.random(200) < 0.9 - 0.3 * hard, hard])
    table[40, 0] = -3
    np.savetxt("trials.csv", table, delimiter=",", header="time,right,hard", comments="")
    priors = {"priors": {"gain": {"dist": "uniform", "low": 0, "high": 3}}}
    run = abcstable.fit(
        "trials.csv", ["time", "right"], "none", SMALL | priors, model="m.py", inputs="hard", seed=1
    )
    assert "'time'" in check(run, "fit-extremes").message
    assert "row 42 (-3)" in check(run, "fit-extremes").message
    page = (run.path / "report.html").read_text()
    assert all(
        title in page for title in ("by condition", "The worst misfits", "central 95% after each round")
    )


@pytest.mark.slow
def test_an_auxiliary_model_that_follows_a_huge_value_is_no_misfit():
    truth = {"a": 7.4, "b": 4.9, "g": 1.0, "k": 7.0}
    settings = {"data": {"truth": truth, "n": 300}, "algorithm.simulations": 4000}
    run = abcstable.run(ROOT / "configs/g-and-k.yaml", settings, seed=1, report=False, workers=1)
    assert run.record["features"] == "learned"
    assert not [name for name in run.predictive.misfits.names if "follows the rows before" in name]
    assert check(run, "fit-features").status != "fail"
