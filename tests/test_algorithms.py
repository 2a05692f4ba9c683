"""What every algorithm must cope with."""

import itertools
import tracemalloc

import numpy as np
import pytest
from helpers import QUICK, STANDARD_PRIORS, TRUTH, check, column, experiment, fit, run, samples_of
from yardsticks import scipy_sample

import abcstable
from abcstable.errors import NoPosterior
from abcstable.execution.executor import Executor
from abcstable.experiment.config.document import Document
from abcstable.experiment.run.plan import resolve
from abcstable.experiment.run.runner import Runner
from abcstable.stable.law import PARAMETERS
from abcstable.summaries.base import Statistic
from abcstable.summaries.mcculloch import McCulloch

CLASSICAL = ["rejection", "mcmc", "smc-prc"]
DATA = scipy_sample(1.6, 0.6, n=200)
FIXED_SETS = [names for size in (1, 2, 3) for names in itertools.combinations(PARAMETERS, size)]


def assert_near_truth(result, truth=TRUTH):
    for name in result.free:
        assert abs(result.summary[name]["mean"] - truth[name]) < 4 * result.summary[name]["sd"], name


def assert_same_posterior(first, mean, sd):
    """Allows for Monte Carlo error in both, and for a final ε that differs by a generation."""
    assert np.all(np.abs(column(first, "mean") - mean) < 4 * np.sqrt(2 / first.ess) * sd + 0.1 * sd)
    assert column(first, "sd") / sd == pytest.approx(1, abs=4 / np.sqrt(first.ess) + 0.1)


def with_statistic(statistic, algorithm):
    config = Document(experiment(algorithm)).validate().replace(statistic=(statistic,))
    return Runner(resolve(config, 10 * DATA), Executor()).run()


@pytest.mark.parametrize("statistic", ["S1", "S2", "S3", "S4", "S5", "learned", ["S1", "S4"]], ids=str)
def test_every_statistic_learns_scale_and_location(statistic):
    result = run("smc-prc", statistic=statistic)
    assert_near_truth(result)
    assert np.all(column(result, "sd")[2:] < (15 if statistic == "S2" else 6))  # the prior's are 87 and 173


@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.parametrize("fixed", FIXED_SETS, ids="-".join)
def test_fixed_parameters(algorithm, fixed):
    priors = STANDARD_PRIORS | {name: TRUTH[name] for name in fixed}
    shorter = {"mcmc": {"draws": 40, "warmup": 72}, "likelihood": {"draws": 30, "warmup": 48}}.get(algorithm)
    result = run(algorithm, n=60, priors=priors, algorithm_options=shorter)
    assert_near_truth(result)
    assert all(set(result.samples[name]) == {TRUTH[name]} for name in fixed)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", QUICK["smc-prc"]], ids=["auto", "smc-prc"])
def test_negated_data_mirror_the_posterior(algorithm):
    # At its full size, so that the error of auto's regression is small beside the tolerance.
    plain, negated = (fit(sign * DATA, algorithm=algorithm) for sign in (1, -1))
    assert_same_posterior(negated, column(plain, "mean") * [1, -1, 1, -1], column(plain, "sd"))


@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.slow
def test_units_do_not_matter(algorithm):
    plain = fit(DATA, algorithm=QUICK[algorithm])
    for gamma, delta in [(1e-9, 0), (1, 1e9)]:
        scale = np.array([1, 1, gamma, gamma])
        moved = fit(gamma * DATA + delta, algorithm=QUICK[algorithm])
        assert_same_posterior(
            moved, column(plain, "mean") * scale + [0, 0, 0, delta], column(plain, "sd") * scale
        )


def test_small_scale_and_long_data():
    result = fit(scipy_sample(1.6, 0.2, 0.005, n=10_000), algorithm={"name": "auto", "simulations": 4000})
    assert_near_truth(result, {"alpha": 1.6, "beta": 0.2, "gamma": 0.005, "delta": 0})
    assert result.summary["gamma"]["sd"] < 0.005 * 1.5 / 100  # the exact one is about γ/√n


@pytest.mark.parametrize(
    ("alpha", "beta", "n"), [(0.15, 0.3, 300), (0.4, 1.0, 300), (1.5, 0, 10), (2.0, 0, 300)]
)
def test_auto_at_the_extremes(alpha, beta, n):
    result = fit(scipy_sample(alpha, beta, n=n), algorithm=QUICK["auto"])
    assert abs(result.summary["alpha"]["mean"] - alpha) < 4 * result.summary["alpha"]["sd"]
    assert result.ess > 500


@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.slow
def test_samples_do_not_depend_on_the_workers(algorithm):
    assert len({samples_of(run(algorithm, workers=workers).path) for workers in (1, 2, 3)}) == 1


@pytest.mark.parametrize("algorithm", CLASSICAL)
def test_an_impossible_epsilon_stops_at_the_budget(algorithm):
    result = run(algorithm, epsilon=1e-12, budget={"simulations": 20_000})
    assert result.status == "stopped"
    assert "budget" in result.record["stop_reason"]
    assert result.history[-1]["simulations"] <= result.record["simulations"] <= 20_000
    whole = [row for row in result.history if row["phase"] != "warm-up"]  # warm-up draws are never reported
    assert result.record["epsilon"] == whole[-1]["epsilon"]
    assert check(result, "completion").status == "fail"


def test_the_budget_stops_inside_a_generation():
    result = run(
        "smc-prc",
        epsilon=[100, 1e-12],
        algorithm_options={"min_acceptance": 1e-9},
        budget={"simulations": 40_000},
    )
    assert result.history[-1]["simulations"] < result.record["simulations"] <= 40_000
    assert (result.record["epsilon"], len(result.theta)) == (100, 300)


@pytest.mark.slow
def test_a_time_budget():
    result = run("smc-prc", epsilon=1e-12, algorithm_options={"min_acceptance": 1e-9}, budget={"seconds": 2})
    assert "2 seconds" in result.record["stop_reason"]


def test_no_posterior_if_the_budget_ends_first():
    with pytest.raises(NoPosterior, match="Raise the budget"):
        run("smc-prc", budget={"simulations": 100})


def test_rejection_says_early_that_a_target_is_out_of_reach():
    result = run("rejection", n=50, epsilon=0.01, algorithm_options={"simulations": 400_000})
    assert result.record["simulations"] < 50_000
    assert all(phrase in result.record["stop_reason"] for phrase in ("out of reach", "rate", "minutes"))


def test_rejection_keeps_the_nearest_quantile():
    assert len(run("rejection", epsilon={"quantile": 0.005}).theta) == 100


def test_listed_and_geometric_schedules():
    assert [row["epsilon"] for row in run("smc-prc", epsilon=[90, 50, 30]).history] == [90, 50, 30]
    geometric = run("smc-prc", epsilon={"from": 80, "to": 20, "steps": 3})
    assert [row["epsilon"] for row in geometric.history] == pytest.approx([80, 40, 20])


def test_an_epsilon_that_no_longer_falls():
    class Coarse(Statistic):
        def compute(self, datasets):
            return np.full((len(datasets), 1), float(len(datasets) > 1))  # one from the observed data, always

    outcome = with_statistic(Coarse(), "smc-prc")
    assert outcome.status == "stopped"
    assert "no longer falls" in outcome.stop_reason


def test_five_particles():
    result = run("smc-prc", algorithm_options={"particles": 5}, adjust="linear")
    assert np.isfinite([column(result, key) for key in ("mean", "sd", "low", "high")]).all()
    assert (check(result, "ess").status, check(result, "adjustment").status) == ("fail", "warn")


@pytest.mark.parametrize("algorithm", CLASSICAL)
def test_statistics_that_are_not_finite(algorithm):
    class Sometimes(McCulloch):
        def compute(self, datasets):
            spoiled = (datasets[:, :1] > datasets[:, 1:2]) & (len(datasets) > 1)
            return np.where(spoiled, np.nan, super().compute(datasets))

    class Always(McCulloch):
        def compute(self, datasets):
            return super().compute(datasets) * (np.nan if len(datasets) > 1 else 1)

    outcome = with_statistic(Sometimes(), algorithm)
    assert outcome.spent.invalid / outcome.spent.simulations == pytest.approx(0.5, abs=0.02)
    assert np.isfinite(outcome.posterior.deviations).all()
    assert check(outcome.posterior, "invalid-simulations").status == "warn"
    with pytest.raises(NoPosterior, match="not finite"):
        with_statistic(Always(), algorithm)


@pytest.mark.parametrize("algorithm", ["auto", *CLASSICAL])
def test_adjustment_stays_inside_the_prior(algorithm):
    priors = STANDARD_PRIORS | {"delta": {"dist": "uniform", "low": 9, "high": 300}}
    settings = {"data": {"truth": TRUTH | {"alpha": 1.99, "beta": 1}, "n": 200}, "priors": priors}
    result = run(algorithm, **settings, **({} if algorithm == "auto" else {"adjust": "linear"}))
    for name, prior in priors.items():
        assert prior["low"] <= result.samples[name].min() < result.samples[name].max() <= prior["high"]


@pytest.mark.parametrize("algorithm", CLASSICAL)
def test_adjustment_removes_the_width_that_epsilon_adds(algorithm):
    plain, adjusted = (run(algorithm, epsilon=7, adjust=kind) for kind in ("none", "linear"))
    assert check(plain, "tolerance").status == "warn"
    assert adjusted.summary["gamma"]["sd"] < 0.6 * plain.summary["gamma"]["sd"]
    assert_near_truth(adjusted)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.parametrize(("name", "low", "high"), [("gamma", 0, 7), ("alpha", 0.6, 1.2)])
def test_a_prior_that_excludes_the_data_is_named(algorithm, name, low, high):
    priors = STANDARD_PRIORS | {name: {"dist": "uniform", "low": low, "high": high}}
    found = check(run(algorithm, priors=priors, parameterization="S0"), "prior-bound")
    assert found.status != "pass"
    assert f"Widen priors.{name}" in found.message


def peak_memory(algorithm, **settings):
    tracemalloc.start()
    try:
        Runner(
            resolve(Document(experiment(algorithm, **settings)).validate(), 10 * DATA[:20]), Executor()
        ).run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_follow_the_budget():
    textbook = {"pilot": False, "samples": 20, "simulations": 10**6}
    small, large = (
        peak_memory("rejection", algorithm_options=textbook, budget={"simulations": n})
        for n in (20_000, 200_000)
    )
    assert large < 1.2 * small


def test_memory_is_not_quadratic_in_particles():
    peak = peak_memory("smc-prc", algorithm_options={"particles": 6000, "max_generations": 2})
    assert peak < 6000**2 * 8 / 10


@pytest.mark.slow
def test_a_last_round_that_is_given_is_obeyed_even_if_it_equals_the_default():
    def last_round(found):
        return found.history[-1]["simulations"] - found.history[-2]["simulations"]

    settings = {"seed": 1, "data": {"truth": TRUTH, "n": 1000}}
    chosen, given = (
        abcstable.run(settings, each, report=False) for each in ([], ["algorithm.simulations=72000"])
    )
    assert last_round(chosen) < 40_000 and last_round(given) == 72_000
    assert samples_of(abcstable.run(chosen.path / "config.yaml", report=False).path) == samples_of(
        chosen.path
    )
