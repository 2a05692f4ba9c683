"""A sound fit raises no alarm, and no advice does harm."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DEFAULTS, ROOT, alarms, check, cli, run
from scipy import stats
from test_found import QUICK, fit
from test_user_models import uniform
from yardsticks import scipy_sample, shared

import abcstable
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series

RNG = np.random.default_rng


def normal_model(mean, *names):
    arguments = ", ".join(names)
    Path("m.py").write_text(
        f"import numpy as np\ndef simulate(rng, n, {arguments}):\n    i = np.arange(n)\n"
        f"    return rng.normal({mean}, 1, n)\n"
        f"def log_likelihood(x, {arguments}):\n    i = np.arange(x.size)\n"
        f"    return -np.sum((x - ({mean})) ** 2 + np.log(2 * np.pi)) / 2\n"
    )
    return "m.py"


def centred(mean, n=100):
    x = RNG(0).normal(size=n)
    return x - x.mean() + mean


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "status"),
    [
        (uniform(0.5, 1), "warn"),
        ({"dist": "beta", "a": 1, "b": 1, "low": 0.5, "high": 1.01}, "warn"),
        (uniform(0.5, 0.9) | {"natural": True}, "warn"),
        (uniform(0.5, 0.9), "fail"),
        (uniform(0.5, 1) | {"natural": False}, "fail"),
    ],
)
def test_at_a_natural_bound_the_check_at_most_warns_and_does_not_say_to_widen(prior, status):
    found = check(
        fit(centred(1.6), model=normal_model("p", "p"), settings={"priors.p": prior}), "prior-bound"
    )
    assert (found.status, "Widen" in found.message) == (status, status == "fail")


@pytest.mark.slow
def test_a_reporting_probability_near_one_is_no_fault():
    found = check(abcstable.run(shared("rivals/flu_sir.yaml"), report=False), "prior-bound")
    assert found.status != "fail" and "Widen" not in found.message


@pytest.mark.slow
def test_a_prior_that_truly_cuts_the_posterior_off_still_fails():
    statuses = []
    for seed in range(20):
        x = scipy_sample(1.3, 0, n=1000, seed=seed)
        result = abcstable.fit(x, overrides={"priors.alpha": uniform(1.6, 2)}, seed=seed, report=False)
        statuses.append(check(result, "prior-bound").status)
    assert statuses.count("fail") >= 19


@pytest.mark.parametrize("step", [1, -1])
def test_a_sample_listed_by_size_gets_the_verdict_of_the_same_values_shuffled(step):
    values = np.loadtxt(DEFAULTS / "sorted.csv", skiprows=1)[::step]
    np.savetxt("listed.csv", values)
    result = cli("fit", "listed.csv", "--model=pareto", "--seed=1", "--no-report")
    assert "dependence cannot be checked" in result.stderr and "prices" not in result.stderr
    assert alarms(abcstable.load_run("runs")) == alarms(fit(RNG(0).permutation(values), model="pareto")) == {}


def test_a_dated_series_that_only_rises_is_still_dependent():
    rising = pd.Series(np.cumsum(RNG(0).random(200)), pd.date_range("2020-01-01", periods=200))
    assert check(fit(rising, model="student-t", settings=QUICK), "serial-dependence").status == "fail"


def test_only_prices_have_splits():
    assert alarms(fit(DEFAULTS / "packets.csv", "Time", "diff", model="pareto")) == {}
    track = 40 + np.cumsum(RNG(0).normal(0, 0.1, 300)) - 20 * (np.arange(300) > 150)
    pd.DataFrame({"POSITION_X": track}).to_csv("track.csv", index=False)
    assert read_series("track.csv", FileOptions(transform="diff")).checks == ()


def test_rows_that_lags_leave_unfitted_are_no_ties():
    assert alarms(fit(DEFAULTS / "weekends.csv", "v", lags=1)) == {}


def test_a_lag_does_not_reach_over_rows_that_the_file_leaves_out():
    whole = pd.read_csv(DEFAULTS / "weekends.csv")
    blank, absent = (
        fit(each, "v", lags=1, settings=QUICK) for each in (whole, whole.dropna().reset_index(drop=True))
    )
    assert blank.summary == absent.summary


def test_the_remedy_for_stale_values_drops_those_rows_alone():
    series = read_series(str(DEFAULTS / "flat_hours.csv"), FileOptions(transform="diff"))
    condition = shlex.split(re.search("--where '.*?'", check(series, "stale-values").message)[0])[1]
    mended = read_series(str(DEFAULTS / "flat_hours.csv"), FileOptions(transform="diff", where=[condition]))
    assert (mended.values.size, mended.checks) == (np.count_nonzero(series.values), ())


@pytest.mark.slow
def test_the_intervals_of_an_autoregression_cover():
    first = fit(pd.read_csv(ROOT / "tests/tails/memory.csv")[:200], lags=1, settings=QUICK)
    calibration = abcstable.calibrate(first.path / "config.yaml", replicates=80, report=False)
    assert "fail" not in alarms(calibration).values()
    for row in calibration.parameters.values():
        assert row["coverage_95"] > 0.95 - 3 * (0.95 * 0.05 / 80) ** 0.5


@pytest.mark.parametrize("offset", [0, 2000])
def test_an_idle_input_costs_the_evidence_about_half_the_log_of_n_wherever_it_lies(offset):
    """That is Schwarz's figure. Half of a chi-square comes back, and a flat prior's edges cost about 1."""
    n, settings = 400, {"algorithm.name": "likelihood", "priors.nu": 4}
    data = pd.DataFrame({"y": RNG(0).standard_t(4, n), "x": offset + RNG(1).normal(size=n)})
    without, with_it = (
        fit(data, "y", model="student-t", inputs=inputs, settings=settings).record["log_marginal_likelihood"]
        for inputs in (None, "x")
    )
    assert without - with_it == pytest.approx(np.log(n) / 2, abs=1)


@pytest.mark.slow
def test_a_tolerance_far_too_wide_fails_and_the_model_is_not_blamed():
    found = alarms(
        run("mcmc", 1000, statistic="S2", epsilon=100, algorithm_options={"draws": 300, "thin": 8})
    )
    assert found["tolerance"] == "fail"
    assert not [name for name in found if name.startswith(("fit-", "tail-"))]


def test_chains_stop_after_a_warm_up_that_missed_its_epsilon():
    result = run("mcmc", statistic="S4", epsilon=0.2)
    assert (result.status, check(result, "completion").status) == ("stopped", "fail")
    assert result.history[-1]["phase"] == "warm-up"


@pytest.mark.parametrize(
    ("chains", "key", "words"),
    [(4, "geweke_z", "Geweke |z| of a chain"), (48, "pooled_geweke_z", "pooled |z|")],
)
def test_the_z_of_the_geweke_check_is_in_the_json(chains, key, words):
    draws = {"chain": np.repeat(np.arange(chains), 200), "mu": RNG(0).normal(size=200 * chains)}
    pd.DataFrame(draws).to_csv("chains.csv", index=False)
    found = abcstable.diagnose("chains.csv", report=False)
    message = check(found, "geweke").message
    assert words in message and f"is {np.abs(found.as_json()['parameters']['mu'][key]).max():.2f}," in message


@pytest.mark.slow
def test_a_model_file_with_a_likelihood_gets_the_exact_posterior():
    x = centred(2)
    result = fit(x, model=normal_model("mu", "mu"), settings={"priors.mu": uniform(-500, 500)})
    row, evidence = (
        result.summary["mu"],
        stats.norm.logpdf(x, 2).sum() + np.log(0.1 * (2 * np.pi) ** 0.5 / 1000),
    )
    assert (result.config.algorithm.name, alarms(result)) == ("likelihood", {})
    assert (row["mean"], row["sd"]) == pytest.approx((2, 0.1), abs=4 * row["mcse"])
    assert result.record["log_marginal_likelihood"] == pytest.approx(
        evidence, abs=4 * result.record["log_marginal_likelihood_error"]
    )
    asked = fit(x, model="m.py", settings={"priors.mu": uniform(0, 5), "algorithm.simulations": 1000})
    assert asked.config.algorithm.name == "auto"


@pytest.mark.slow
def test_the_exact_posterior_keeps_every_mode():
    model = normal_model("np.where(i % 2, a, b) ** 2", "a", "b")
    result = fit(
        centred(4, 200), model=model, settings={"priors": {"a": uniform(-3, 4), "b": uniform(-5, 3)}}
    )
    shares = np.bincount(2 * (result.samples["a"] > 0) + (result.samples["b"] > 0), minlength=4) / len(
        result.theta
    )
    assert shares == pytest.approx(0.25, abs=4 * (0.25 * 0.75 / result.ess) ** 0.5)
    assert alarms(result) == {}


def test_the_exact_posterior_follows_a_ring():
    """By symmetry, a² has half the mean of a² + b², which is the mean of the data."""
    result = fit(
        centred(4),
        model=normal_model("a * a + b * b", "a", "b"),
        settings={"priors": dict.fromkeys("ab", uniform(-3, 3))},
    )
    squares = result.samples["a"] ** 2
    assert squares.mean() == pytest.approx(2, abs=4 * squares.std() / result.ess**0.5)
