"""Posteriors with several modes or curved ridges: the choice of learner, its checks, and small budgets."""

from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, ROOT, check, samples_of
from scipy import stats
from test_table_models import EXPECTED, assert_near
from test_table_models import run as run_shared
from test_user_models import BATCHED, EXACT, MEAN, X, run, settings, uniform

import abcstable
from abcstable.experiment.observer import Observer
from abcstable.report.tables import cost

SQUARE = "def simulate(rng, n, root):\n    return 500 + root**2 + rng.standard_normal(n)\n"
ROOT_PRIOR = {"root": {"dist": "normal", "mean": 1, "sd": 2}}
NETWORK = {"name": "auto", "learner": "network", "simulations": 1500, "pilots": 2}
MOONS = {
    "seed": 1,
    "model": {"file": str(ROOT / "benchmarks/tasks/two_moons.py"), "batched": True},
    "priors": {"t1": uniform(-1, 1), "t2": uniform(-1, 1)},
    "data": {"truth": {"t1": 0.3, "t2": 0.4}, "n": 2},
}


def alarms(result):
    return {found.name: found.status for found in result.checks if found.status != "pass"}


@pytest.mark.slow
def test_two_modes_get_their_weights_and_widths():
    """A mode's weight has an sd of 0.06 between runs, so 0.05 is three errors of the mean of 13."""
    model = {"file": "mine.py", "batched": True}
    square = SQUARE.replace("root**2", "root[:, None] ** 2").replace("normal(n)", "normal((len(root), n))")
    results = [
        run(square, model=model, priors=ROOT_PRIOR, algorithm="auto", seed=seed) for seed in range(1, 14)
    ]
    grid = np.linspace(-3, 3, 6001)
    exact = stats.norm.pdf(grid, 1, 2) * stats.norm.pdf(X.mean(), 500 + grid**2, X.size**-0.5)
    shares = [result.weights.values @ (result.samples["root"] < 0) for result in results]
    assert np.mean(shares) == pytest.approx(exact @ (grid < 0) / exact.sum(), abs=0.05)
    result, size = results[0], np.cov(abs(grid), aweights=exact) ** 0.5
    assert 0.85 < result.weights.sd(abs(result.samples["root"])) / size < 1.25
    assert (result.as_json()["learner"], alarms(result)) == ("network", {})


@pytest.mark.slow
def test_a_line_through_two_modes_fails_and_names_the_remedy():
    result = run(
        SQUARE, priors=ROOT_PRIOR, algorithm={"name": "auto", "learner": "linear", "simulations": 4000}
    )
    assert check(result, "linearity").status == "fail"
    assert "algorithm.learner" in check(result, "linearity").message
    assert result.record["learner"] == "linear"
    assert "auto (linear learner, fixed features)" in cost(result)


def test_a_thousand_simulations_give_a_smooth_and_honest_posterior():
    batched = {"file": "mine.py", "batched": True}
    errors = []
    for seed in range(1, 5):  # A network wins some of these contests, and its error is twice a line's.
        result = run(BATCHED, model=batched, algorithm="auto", budget={"simulations": 1000}, seed=seed)
        errors.append((row := result.summary["mean"])["mcse"])
        assert result.record["simulations"] <= 1000 < np.unique(result.samples["mean"]).size
        assert abs(row["mean"] - EXACT[0]) < 4 * row["mcse"]
        assert row["mcse"] > 2 * row["sd"] / result.weights.ess**0.5
        assert 0.85 < row["sd"] / EXACT[1] < 1.25
    assert 4 * np.mean(errors) < 1.5 * EXACT[1]


@pytest.mark.slow
def test_the_network_can_be_asked_for_on_a_built_in_model():
    x = stats.t.rvs(3, size=400, random_state=0)
    fits = [
        abcstable.fit(x, overrides={"algorithm": each}, model="student-t", seed=1, report=False, workers=1)
        for each in (NETWORK | {"simulations": 4000, "pilots": 8}, QUICK["likelihood"])
    ]
    assert fits[0].record["learner"] == "network"
    assert_near(fits[0], {name: fits[1].summary[name] for name in ("gamma", "delta")}, 0.6, (0.8, 1.3))


@pytest.mark.slow
def test_a_network_is_the_same_for_any_workers_and_after_a_stop():
    class Stopper(Observer):
        def progress(self, *_):
            if list(Path("cut").glob("*/checkpoint.npz")):
                raise KeyboardInterrupt

    whole = samples_of(run(MEAN, algorithm=NETWORK).path)
    assert samples_of(run(MEAN, workers=2, algorithm=NETWORK).path) == whole
    with pytest.raises(KeyboardInterrupt):
        abcstable.run(settings(MEAN, algorithm=NETWORK), out="cut", workers=1, observer=Stopper())
    (folder,) = Path("cut").iterdir()
    assert not (folder / "samples.csv").exists()
    assert samples_of(abcstable.resume(folder, report=False, workers=1).path) == whole


@pytest.mark.slow
def test_a_network_is_the_same_on_dask():
    remote = abcstable.run(settings(MEAN, algorithm=NETWORK), scheduler="local", workers=2, report=False)
    assert samples_of(remote.path) == samples_of(run(MEAN, algorithm=NETWORK).path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", ["two_modes", "epidemic"])
def test_modes_and_simulations_that_die_out(name, seed):
    result = run_shared(name, seed=seed)
    assert_near(result, EXPECTED[name]["posterior"], 0.5, (0.85, 1.25))
    assert "fail" not in alarms(result).values()
    for event, share in EXPECTED[name].get("shares", {}).items():
        assert result.samples["weight"] @ eval(event, dict(result.samples)) == pytest.approx(share, abs=0.05)


@pytest.mark.slow
def test_intervals_cover_on_two_moons():
    found = abcstable.calibrate(MOONS | {"budget": {"simulations": 1500}}, replicates=30, report=False)
    assert [each.name for each in found.checks if each.status == "fail"] == []


@pytest.mark.slow
def test_a_positive_parameter_that_piles_up_at_zero():
    shifted = MEAN.replace("return mean", f"return {X.mean() + 2 / 40**0.5} + mean")
    exact = stats.truncnorm(2, np.inf, -2 / 40**0.5, 1 / 40**0.5)
    result = run(shifted, priors={"mean": uniform(0, 5)}, algorithm="auto")
    assert_near(result, {"mean": {"mean": exact.mean(), "sd": exact.std()}})
