"""`auto` goes on until its answer holds, and says so when it cannot. Each posterior has a closed form."""

from pathlib import Path

import numpy as np
import pytest
from helpers import alarms, check, samples_of
from scipy import stats

import abcstable
from abcstable.inference.estimators.fitting import fit_linear
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.answer import Answer
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.twins import twins_of
from abcstable.inference.priors.distributions import Uniform
from abcstable.inference.priors.prior import Prior
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.simulations import Simulations
from abcstable.models.student_t import StudentT

RNG = np.random.default_rng
VAGUE = {"sd": {"dist": "gamma", "shape": 0.001, "scale": 1000}}
VAST = {"mu": {"dist": "uniform", "low": -1e12, "high": 1e12}}
SHIFTED = "mu[:, None] + rng.standard_normal((len(mu), n))"
SCALED = "sd[:, None] * rng.standard_normal((len(sd), n))"


def fitted(y, priors, draw, seed=1, workers=1, **overrides):
    Path("m.py").write_text(
        f"import numpy as np\ndef simulate(rng, n, {', '.join(priors)}):\n    return {draw}\n"
    )
    model, settings = {"file": "m.py", "batched": True}, {"priors": priors} | overrides
    return abcstable.fit(y, model=model, overrides=settings, seed=seed, workers=workers, report=False)


def twins_for(features, observed):
    rng, space = (
        RNG(1),
        Space(Prior({"nu": 5.0, "gamma": 1.0, "delta": Uniform(low=-30, high=30)}, "S0", StudentT())),
    )
    table = Simulations().extended(
        space,
        lambda theta: features(rng.normal(theta[:, 2:], 1)),
        NormalMixture(),
        20_000,
        rng,
        with_twins=True,
    )
    return space, twins_of(Target(fit_linear(TrainingSet(table, space, NormalMixture(), rng)), observed))


def test_twins_from_an_exact_normal_posterior_have_a_correlation_of_one_half():
    twins = twins_for(lambda x: x, np.array([0.0]))[1]
    # About 150 of the 2,500 pairs lie in the posterior.
    assert twins.correlation == pytest.approx(0.5, abs=4 * 0.75 / 150**0.5)
    assert not twins.is_stuck


def test_twins_show_a_line_that_cannot_follow_a_square_and_sifting_finds_both_roots():
    space, twins = twins_for(np.square, np.array([225.0]))
    delta = space.theta(twins.sifted)[:, 2]
    assert twins.is_stuck
    assert np.median(np.abs(delta)) == pytest.approx(15, abs=4 * 1.25 * 1.3 / delta.size**0.5)
    assert np.mean(delta > 0) == pytest.approx(0.5, abs=4 * 0.5 / delta.size**0.5)


def test_far_components_are_modes_and_near_ones_are_joined():
    mixture = NormalMixture(np.array([0.25, 0.25, 0.5]), np.array([[-1.0], [1], [50]]), np.ones((3, 1, 1)))
    modes = mixture.modes()
    found = sorted(zip(modes.centres.ravel(), modes.masses, modes.roots.ravel() ** 2, strict=True))
    assert np.array(found) == pytest.approx(np.array([[0, 0.5, 2], [50, 0.5, 1]]))
    assert not mixture._replace(centres=mixture.centres / 10).modes().masses.size


def test_two_answers_that_differ_are_both_covered_and_their_gap_is_in_the_error():
    z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    first, second = (Answer(z + shift, np.ones(4000), error=np.zeros(1)) for shift in (0, 2))
    both = first.beside(second)
    assert both.reals.std() == pytest.approx(2**0.5, abs=0.01)
    assert both.error[0] * both.reals.std() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_vague_prior_gives_the_exact_posterior():
    y = RNG(2).normal(0, 3, 25)
    # Over the posterior this prior is 1 / sd, to a part in a thousand.
    exact = np.sqrt(y @ y / RNG(3).chisquare(y.size, 200_000))
    run = fitted(y, VAGUE, SCALED)
    assert abs(run.summary["sd"]["mean"] - exact.mean()) < 0.3 * exact.std()
    assert 0.8 < run.summary["sd"]["sd"] / exact.std() < 1.25
    assert check(run, "settled").status == "pass"


@pytest.mark.slow
def test_a_size_that_is_given_is_obeyed_and_an_answer_that_is_still_closing_in_says_so():
    for seed in (1, 2):
        run = fitted(
            RNG(2).normal(3, 1, 25), VAST, SHIFTED, seed, algorithm={"simulations": 4000, "pilots": 1}
        )
        assert run.record["simulations"] < 5000
        assert "settled" in alarms(run)
        assert "algorithm.simulations" in check(run, "settled").message


@pytest.mark.slow
def test_with_a_cap_it_goes_on_says_why_and_gives_the_same_samples_after_resume():
    y, algorithm = RNG(2).normal(3, 1, 25), {"simulations": 4000, "pilots": 1, "cap": 40_000}
    run = fitted(y, VAST, SHIFTED, algorithm=algorithm)
    assert "going on (still closing in)" in {row["phase"] for row in run.history}
    assert run.record["simulations"] < 40_500
    assert abs(run.summary["mu"]["mean"] - y.mean()) < 0.3 * y.size**-0.5
    assert 0.8 < run.summary["mu"]["sd"] * y.size**0.5 < 1.25
    assert check(run, "settled").status == "pass"
    stopped = fitted(y, VAST, SHIFTED, algorithm=algorithm, budget={"simulations": 3000})
    resumed = abcstable.resume(stopped.path, ["budget.simulations=100000"], report=False)
    assert samples_of(resumed.path) == samples_of(run.path)


@pytest.mark.slow
def test_the_long_tail_beyond_a_sharp_edge_is_kept():
    y = RNG(4).uniform(0, 3, 6)
    priors = {"top": {"dist": "uniform", "low": 0, "high": 60}}
    run = fitted(y, priors, "top[:, None] * rng.random((len(top), n))")
    exact = stats.pareto(y.size - 1, scale=y.max())
    assert run.summary["top"]["high"] == pytest.approx(exact.ppf(0.975), rel=0.15)


@pytest.mark.slow
def test_narrow_modes_that_lie_far_apart_get_their_weights():
    y = RNG(5).normal(np.sin(2 * np.pi * 0.3 * np.arange(60)), 0.5)
    priors = {"beat": {"dist": "uniform", "low": 0, "high": 2}}
    run = fitted(y, priors, "rng.normal(np.sin(2 * np.pi * beat[:, None] * np.arange(n)), 0.5)")
    for mode in (0.3, 1.3):  # The likelihood has a period of 1, so each has half the weight.
        assert run.weights.values @ (np.abs(run.samples["beat"] - mode) < 0.01) == pytest.approx(
            0.5, abs=0.06
        )
