"""Data sets of any length, such as the times of events."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, refused
from scipy import stats

import abcstable
from abcstable.errors import InputError

POISSON = """
import numpy as np

def simulate(rng, n, rate):
    return np.sort(rng.uniform(0, 20, rng.poisson(20 * rate)))

def log_likelihood(x, rate):
    return x.size * np.log(rate) - 20 * rate
"""
SUMMARISE = """
def summarise(x):
    return [len(x), np.sum(x < 10) / (len(x) + 1)]
"""
HAWKES = """
import numpy as np

def simulate(rng, n, base, offspring, decay):
    events = [parents := rng.uniform(0, 200, rng.poisson(200 * base))]
    while parents.size:
        children = np.repeat(parents, rng.poisson(offspring, parents.size))
        children = children + rng.exponential(1 / decay, children.size)
        events.append(parents := children[children < 200])
    return np.sort(np.concatenate(events))

def summarise(x):
    gaps = [np.log(np.append(x[lag:] - x[:-lag], 200)) for lag in (1, 2, 4)]
    pairs = [np.sum(np.searchsorted(x, x + reach) - np.arange(x.size) - 1) for reach in (0.1, 0.3, 1, 3, 10)]
    quantiles = [np.quantile(each, [0.1, 0.3, 0.5, 0.7, 0.9]) for each in gaps]
    return np.concatenate([[np.log(x.size + 1)], *quantiles, np.log1p(pairs) - 2 * np.log(x.size + 1)])
"""
TIMES = np.sort(np.random.default_rng(0).uniform(0, 20, 45))
PRIOR = {"priors.rate": {"dist": "gamma", "shape": 2, "scale": 1}}


def fit(source, data=TIMES, **settings):
    Path("events.py").write_text(source)
    np.savetxt("events.csv", data, header="time", comments="")
    return abcstable.fit("events.csv", model="events.py", overrides=PRIOR | settings, seed=1)


def assert_exact(run):
    law = stats.gamma(2 + run.observed.size, scale=1 / 21)
    assert abs(run.summary["rate"]["mean"] - law.mean()) < 0.15 * law.std()
    assert run.summary["rate"]["sd"] == pytest.approx(law.std(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"budget.simulations": 5000}, {"algorithm": "likelihood"}], ids=str)
def test_a_poisson_process_has_its_exact_posterior(settings):
    run = fit(POISSON + SUMMARISE, **settings)
    assert_exact(run)
    assert {check.status for check in run.checks} == {"pass"}
    assert abcstable.diagnose(run.path, report=False).checks[-1].name == "fit-features"
    refused(cli("predict", run.path, "--ahead", 3), "any length")


@pytest.mark.slow
def test_simulated_data_batches_reuse_and_calibration_work():
    batched = POISSON.replace(
        "return np.sort(rng.uniform(0, 20, rng.poisson(20 * rate)))",
        "return [rng.uniform(0, 20, k) for k in rng.poisson(n * rate)]",
    )
    Path("events.py").write_text(batched + SUMMARISE)
    config = {
        "seed": 1,
        "model": {"file": "events.py", "batched": True},
        "data": {"truth": {"rate": 3}, "n": 20},
    }
    # The network's error is about 0.04 sd at this budget. A line would be biased here; see docs/auto.md.
    by_network = PRIOR | {"budget.simulations": 12_000, "algorithm.learner": "network"}
    run = abcstable.run(config, by_network, report=False)
    assert run.observed.size > 30
    assert_exact(run)
    assert_exact(abcstable.run(run.path / "config.yaml", reuse=run.path, report=False))
    settings = PRIOR | {"budget.simulations": 3000}
    assert abcstable.calibrate(config, settings, replicates=2, report=False).as_json()["failed"] == 0


def test_a_misfit_names_the_summary():
    # All of 100 events in the first half is 10 sds off. The check measures that to within about 1.3, so
    # chance brings it under the limit of 5 about once in 1,000.
    early = np.sort(np.random.default_rng(0).uniform(0, 10, 100))
    run = fit(POISSON + SUMMARISE, early, **{"budget.simulations": 3000})
    assert "Summary 2 " in next(check for check in run.checks if check.status == "fail").message


@pytest.mark.parametrize(
    ("source", "settings", "said"),
    [
        (POISSON, {}, "may have any length, as event times do, add a function summarise"),
        (POISSON + SUMMARISE, {"algorithm": "rejection"}, "Use auto or likelihood"),
        ("def simulate(rng, n, rate):\n    return rng.random(n - 1)" + SUMMARISE, {}, r"gave shape \(44,\)"),
    ],
)
def test_a_refusal_names_the_remedy(source, settings, said):
    with pytest.raises(InputError, match=said):
        fit(source, **settings)


@pytest.mark.slow
def test_a_self_exciting_process_is_near_its_exact_posterior():
    exec(HAWKES, model := {})
    times = model["simulate"](np.random.default_rng(5), 0, 0.8, 0.5, 2.0)
    ranges = {"base": (0.1, 2), "offspring": (0, 0.9), "decay": (0.3, 6)}
    base, offspring, decays = (np.linspace(*ends, 70) for ends in ranges.values())
    logs, ages = [], times[:, None] - times
    for decay in decays:
        excitement = decay * np.sum(np.exp(-decay * np.abs(ages)) * (ages > 0), axis=1)
        rates = base[:, None, None] + offspring[:, None] * excitement
        expected = 200 * base[:, None] + offspring * np.sum(1 - np.exp(-decay * (200 - times)))
        logs.append(np.log(rates).sum(axis=2) - expected)
    weights = np.exp(np.stack(logs, axis=2) - np.max(logs))

    Path("hawkes.py").write_text(HAWKES)
    priors = {name: {"dist": "uniform", "low": low, "high": high} for name, (low, high) in ranges.items()}
    run = abcstable.fit(times, model="hawkes.py", overrides={"priors": priors}, seed=1, report=False)
    for name, x in zip(ranges, np.meshgrid(base, offspring, decays, indexing="ij"), strict=True):
        mean = np.average(x, weights=weights)
        assert (
            abs(run.summary[name]["mean"] - mean) < 0.7 * np.average((x - mean) ** 2, weights=weights) ** 0.5
        )
    assert "fail" not in {check.status for check in run.checks}
