import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from yardsticks import assert_cdf

from abcstable.algorithms.smc_prc import MutationDensity
from abcstable.inference.chains import Chains, Proposal, Target, advance
from abcstable.inference.classical.comparison import Box
from abcstable.inference.distance import length, whitening
from abcstable.inference.kernels import KERNELS
from abcstable.inference.priors.distributions import LogUniform, Normal, Uniform
from abcstable.inference.priors.prior import Marginal, Prior
from abcstable.inference.weights import Weights
from abcstable.models.base import default_model

STABLE = default_model()
LEVELS = np.linspace(0.01, 0.99, 21)
log_weights = st.lists(st.floats(-1e4, 1e4) | st.sampled_from([-np.inf, np.nan]), max_size=40).map(
    lambda logs: np.array([*logs, 0.0])
)


@given(log_weights, st.floats(-1e3, 1e3))
def test_weights_are_normalised_whatever_their_scale(logs, offset):
    weights = Weights(logs)
    assert weights.values.sum() == pytest.approx(1)
    assert 1 - 1e-9 <= weights.ess <= logs.size + 1e-9
    assert Weights(logs + offset).values == pytest.approx(weights.values, abs=1e-9)


@given(log_weights, st.integers(1, 200))
def test_systematic_resampling_is_within_one_of_its_expectation(logs, count):
    weights = Weights(logs)
    copies = np.bincount(weights.resample(count, np.random.default_rng(0)), minlength=logs.size)
    assert np.all(np.abs(copies - count * weights.values) < 1 + 1e-9)
    assert not copies[weights.values == 0].any()


@given(st.lists(st.integers(1, 5), min_size=2, max_size=20))
def test_integer_weights_act_as_repeats(counts):
    x = np.random.default_rng(0).normal(size=len(counts))
    weights, repeated = Weights.of(np.array(counts, float)), np.repeat(x, counts)
    assert (weights.mean(x), weights.sd(x)) == pytest.approx((repeated.mean(), repeated.std()))
    assert weights.quantile(x, 0.3137) == np.quantile(repeated, 0.3137, method="inverted_cdf")


@pytest.mark.parametrize(
    ("name", "spec", "known"),
    [
        ("alpha", Uniform(low=1, high=5), stats.uniform(1, 1)),
        ("gamma", LogUniform(low=0.01, high=300), stats.loguniform(0.01, 300)),
        ("beta", Normal(mean=0.5, sd=1), stats.truncnorm(-1.5, 0.5, 0.5, 1)),
        ("gamma", Normal(mean=-40, sd=1), stats.truncnorm(40, np.inf, -40, 1)),
        ("delta", Normal(mean=3, sd=2), stats.norm(3, 2)),
    ],
)
def test_marginals_are_truncated_to_the_parameters_range(name, spec, known):
    marginal, x = Marginal(STABLE.parameters[STABLE.parameter_names.index(name)], spec), known.ppf(LEVELS)
    assert marginal.quantile(LEVELS) == pytest.approx(x)
    assert marginal.log_density(x) == pytest.approx(known.logpdf(x))
    assert np.exp(marginal.log_mass(x[2], x[9])) == pytest.approx(LEVELS[9] - LEVELS[2])


def test_weighted_draws_from_a_box_follow_the_prior_inside_it():
    specs = {
        "alpha": Uniform(low=1.1, high=2),
        "beta": Uniform(low=-1, high=1),
        "gamma": 1.0,
        "delta": Normal(mean=1, sd=1),
    }
    prior, rng = Prior(specs, "S1", STABLE), np.random.default_rng(0)
    low, high = np.array([1.1, -1, 0, -1.0]), np.array([1.5, 1, 9, 0.0])
    plain = prior.sample(400_000, rng)
    inside = plain[np.all((plain > low) & (plain < high), axis=1), 1]
    theta, logs = prior.sample_between(low, high, 50_000, rng)
    weights = Weights(logs)
    assert (
        abs(weights.mean(theta[:, 1]) - inside.mean())
        < 4 * inside.std() * (1 / inside.size + 1 / weights.ess) ** 0.5
    )


@pytest.mark.parametrize(
    ("name", "height"), [("uniform", 1), ("gaussian", np.exp(-0.18)), ("epanechnikov", 0.64)]
)
def test_a_draw_passes_with_the_kernels_probability(name, height):
    distance, kernel = np.full(40_000, 1.2), KERNELS[name]
    assert np.exp(kernel.log_height(distance[:1], 2)) == pytest.approx(height)
    assert np.mean(kernel.passing_epsilon(distance, np.random.default_rng(0)) <= 2) == pytest.approx(
        height, abs=4 * 0.5 / 200
    )


def test_distances_put_components_on_one_scale():
    rng = np.random.default_rng(0)
    statistics = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 20_000) * [1e-4, 1e3]
    spoiled = np.vstack([statistics, [[1e9, 1e9]]])
    assert np.cov(statistics @ whitening("mahalanobis", spoiled), rowvar=False) == pytest.approx(
        np.eye(2), abs=0.07
    )
    assert (statistics @ whitening("scaled", spoiled)).std(axis=0) == pytest.approx(1, abs=0.04)
    assert length(np.array([[3.0, 4], [np.nan, 0]]) @ whitening("euclidean", spoiled)).tolist() == [5, np.inf]


def test_mixture_density():
    rng = np.random.default_rng(0)
    centres, weights, covariance = (
        rng.normal(size=(30, 2)) + 1e6,
        Weights(rng.normal(size=30)),
        np.array([[2, 1], [1, 1.0]]),
    )
    mixture = MutationDensity(centres, weights, covariance)
    points = mixture.sample(9000, rng)
    expected = weights.values @ [
        stats.multivariate_normal(centre, covariance).pdf(points) for centre in centres
    ]
    assert mixture.log_density(points) == pytest.approx(np.log(expected), abs=1e-4)


@pytest.mark.parametrize("proposal", ["gaussian", "uniform", "independent", "gibbs", "mixed"])
def test_every_proposal_leaves_the_target_alone(proposal):
    """A N(0, 1) prior and a N(2, 1) likelihood give N(1, ½); the chains' last draws are independent."""
    prior = Prior(
        {"alpha": 2.0, "beta": Uniform(low=-1, high=1), "gamma": 1.0, "delta": Normal(mean=0, sd=1)},
        "S0",
        STABLE,
    )
    target = Target(
        prior, lambda theta: theta[:, 3:].copy(), lambda delta: -0.5 * (delta[:, 0] - 2) ** 2, 0.0
    )
    rng = np.random.default_rng(0)
    start = prior.sample(6000, rng)
    chains = Chains(start, start[:, 3:], Proposal(np.array([0.2, 0.5]), np.array([[0.4, 0.1], [0.1, 0.8]])))
    ended, _, _ = advance(chains, target, proposal, 1, 150, rng)
    assert_cdf(ended.theta[:, 3], stats.norm(1, 0.5**0.5).ppf(LEVELS), LEVELS)
    assert_cdf(ended.theta[:, 1], 2 * LEVELS - 1, LEVELS)


@pytest.mark.parametrize(("margin", "status"), [(0.2, "pass"), (0.0, "fail")])
def test_a_box_that_cuts_the_posterior_is_noticed(margin, status):
    theta = np.random.default_rng(0).uniform(1, 2, (500, 4))
    assert (
        Box.around(theta, margin, STABLE.parameters)
        .edge_check(theta, Weights.equal(500), np.ones(4, bool), "", STABLE.parameters)
        .status
        == status
    )
