"""The stages of auto's pooled rounds, each against a closed form.

The model is θ ~ N(0, I) in two dimensions, with features θ + noise of sd 1/2, and some useless ones. So the
posterior is normal, with mean 0.8 x and variance 0.2.
"""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abcstable.errors import InputError
from abcstable.inference.distance import whitener
from abcstable.inference.estimators.densities import LikelihoodEstimator, PosteriorEstimator
from abcstable.inference.estimators.fitting import fit_likelihood_of, fit_linear, fit_posterior
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.statistic import LinearStatistic, condensed
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.selection import Selection, Validation
from abcstable.inference.priors.distributions import Normal
from abcstable.inference.priors.prior import Prior
from abcstable.inference.sampling import ImportanceSampler, NormalMixture, Sample, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights
from abcstable.models.base import Model
from abcstable.models.parameter import Parameter
from abcstable.storage import load_record, save_record
from abcstable.summaries.regression import Regression

RNG = np.random.default_rng
PRIOR = NormalMixture()
ROWS, SD = 6000, 0.2**0.5
DATA = np.array([[1.0, -0.5, 0, 0], [-0.8, 0.3, 1, -1]])


class Pair(Model):
    @property
    def parameters(self):
        return Parameter("a"), Parameter("b")


SPACE = Space(Prior(dict.fromkeys("ab", Normal(mean=0, sd=1)), "S0", Pair()))


def normal(centre, sd):
    return NormalMixture(np.ones(1), np.array([centre], float), sd * np.eye(len(centre))[None])


def table_of(rng, mean=lambda theta: theta, proposals=(PRIOR,)):
    def simulate(theta):
        return np.hstack([rng.normal(mean(theta), 0.5), rng.standard_normal(theta.shape)])

    table = Simulations()
    for proposal in proposals:
        table = table.extended(SPACE, simulate, proposal, ROWS // len(proposals), rng)
    return table


def training_set(seed=0, **options):
    rng = RNG(seed)
    return TrainingSet(table_of(rng, **options), SPACE, NormalMixture(), rng)


def test_rounds_from_several_proposals_weigh_as_one_sample_from_the_prior():
    table = table_of(RNG(0), proposals=(NormalMixture(), normal([1, 1], 0.5), normal([-2, 0], 2)))
    theta = SPACE(table.reals)
    ratios = np.exp(theta.log_prior - table.log_intensity(theta))
    assert ratios.sum() == pytest.approx(1, abs=4 * ratios.std() * ROWS**0.5)
    weights = Weights.of(ratios)
    assert weights.mean(table.reals) == pytest.approx([0, 0], abs=4 / weights.ess**0.5)


def test_a_training_set_follows_its_proposal_and_counts_the_failures():
    rng, proposal = RNG(1), normal([1, 0], 0.5)
    table = table_of(
        rng, lambda theta: np.where(theta[:, 1:] > 0, np.nan, theta), (NormalMixture(), proposal)
    )
    training = TrainingSet(table, SPACE, proposal, rng)
    weights = Weights.of(training.weights)
    assert weights.mean(training.theta.reals)[0] == pytest.approx(1, abs=4 * 0.5 / weights.ess**0.5)
    assert training.failing == pytest.approx(0.5, abs=4 * 0.5 / weights.ess**0.5)
    chances = np.exp(training.survival.log_chance(np.array([[1, -0.5], [1, 0.5]])))
    assert chances == pytest.approx([1, 0], abs=1e-6)


def test_ranks_make_any_feature_standard_normal():
    x = np.exp(20 * RNG(2).standard_normal((4000, 1)))
    assert (
        stats.kstest(Scaling.ranking(x[:2000])(x[2000:])[:, 0], "norm").statistic < 1.95 * (2 / 2000) ** 0.5
    )


@given(st.integers(0, 1000), st.floats(-8, 8))
def test_the_whitener_whitens_in_any_units(seed, power):
    rng = RNG(seed)
    x = (rng.standard_normal((50, 3)) + rng.standard_normal((50, 1))) * [1, 10**power, 10**-power]
    assert np.cov((x @ whitener(np.cov(x.T))).T) == pytest.approx(np.eye(3), abs=1e-6)


def test_a_regression_on_some_columns_is_that_of_lstsq():
    rng, columns = RNG(3), np.array([0, 2])
    x, y, weights = rng.standard_normal((40, 3)), rng.standard_normal((40, 2)), rng.random(40)
    design = np.column_stack([np.ones(40), x[:, columns]]) * weights[:, None] ** 0.5
    exact = np.linalg.lstsq(design, y * weights[:, None] ** 0.5)[0]
    assert np.vstack(Regression(x, y, weights).fit(0, columns)) == pytest.approx(exact)


def test_a_rows_own_statistic_is_no_closer_to_its_theta_than_a_new_rows():
    """Useless features fit 50 / 500 of the variance of θ in the sample, and leave-one-out values none."""
    rng = RNG(4)
    features, theta = rng.standard_normal((500, 50)), rng.standard_normal((500, 1))
    statistic, values = LinearStatistic.fit(features, theta, np.ones(500), [np.arange(50)])
    sign = np.sign(np.corrcoef(statistic(features).T, theta.T)[0, 1])
    assert sign * np.corrcoef(statistic(features).T, theta.T)[0, 1] > 0.1**0.5 - 4 / 500**0.5
    assert abs(np.corrcoef(values.T, theta.T)[0, 1]) < 4 * 2**0.5 / 500**0.5
    assert statistic.leverage(features).mean() == pytest.approx(51 / 500, rel=0.02)


def test_the_statistic_takes_the_group_of_features_that_tells_most_for_its_size():
    rng = RNG(5)
    features = rng.standard_normal((300, 60))
    theta, groups = (
        features[:, :1] + rng.standard_normal((300, 1)),
        [np.arange(60), np.arange(2), np.arange(2, 4)],
    )
    assert LinearStatistic.fit(features, theta, np.ones(300), groups)[0].columns.tolist() == [0, 1]


FITS = {
    "linear": fit_linear,
    "likelihood network": lambda training: fit_likelihood_of(training, np.arange(2)).trained(300),
    "posterior network": lambda training: fit_posterior(fit_linear(training)).trained(300),
}


@pytest.mark.parametrize("kind", FITS)
def test_one_fit_gives_the_posteriors_of_two_data_sets_and_survives_its_file(kind):
    """A regression is off by about √leverage sds, and a network by twice that."""
    fit, error = FITS[kind](training_set()), 4 * 2 * (8 / ROWS) ** 0.5
    for x in DATA:
        draws = Target(fit, x).draws(count=4000)
        assert draws.weights.mean(draws.points) == pytest.approx(0.8 * x[:2], abs=error * SD)
        assert draws.weights.sd(draws.points) == pytest.approx([SD, SD], rel=error / 2**0.5)

    save_record(Path("estimator.npz"), fit.estimator)
    loaded, theta = (
        load_record(Path("estimator.npz"), LikelihoodEstimator, PosteriorEstimator),
        SPACE(DATA[:, :2]),
    )
    assert (
        loaded.log_likelihood(theta, DATA[0]).tolist()
        == fit.estimator.log_likelihood(theta, DATA[0]).tolist()
    )


def test_a_table_survives_its_file_and_no_other_file_passes_for_one():
    table = table_of(RNG(6), proposals=(NormalMixture(), normal([1, 1], 0.5)))
    save_record(Path("table.npz"), table)
    loaded, theta = load_record(Path("table.npz"), Simulations), SPACE(table.reals)
    assert np.array_equal(loaded.features, table.features)
    assert np.array_equal(loaded.log_intensity(theta), table.log_intensity(theta))
    np.savez("pickled.npz", reals=np.array([{}], object))
    for name, kind in (("table.npz", LikelihoodEstimator), ("pickled.npz", Simulations)):
        with pytest.raises(InputError, match="damaged"):
            load_record(Path(name), kind)


def test_the_log_score_is_the_mutual_information_and_tempering_undoes_overconfidence():
    """The information is log 5 for the two parameters. A chance among 501 candidates begins at 1 / 501."""
    fit = fit_linear(training_set(7))
    validation = Validation(fit, np.zeros(4))
    near = fit.training.table.features[validation.rows, :2]
    exact = np.log(5) - 0.8 + 0.32 * np.sum(near**2, axis=1)  # from the prior to each row's posterior
    missed = validation.scores(fit).earned + np.log(501) - exact
    assert missed.mean() == pytest.approx(0, abs=4 * stats.sem(missed))
    assert validation.tempering(fit)[0] > 0.9

    whitening, mean, _ = density = fit.estimator.density
    sharper = density._replace(
        whitening=whitening.followed_by(2 * np.eye(2)), mean=mean.followed_by(2 * np.eye(2))
    )
    power, excess = validation.tempering(fit._replace(estimator=fit.estimator._replace(density=sharper)))
    assert power == 0.6 and excess.value > 4 * excess.error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mean", "is_linear"), [(lambda theta: theta, True), (lambda theta: 2 * theta**2, False)]
)
def test_a_network_is_chosen_only_where_a_line_does_not_serve(mean, is_linear):
    selection = Selection(training_set(8, mean=mean), np.array([1.0, 1, 0, 0]), np.arange(4), None)
    assert selection.for_pilot(200, is_wide=False).is_linear == is_linear


def test_a_line_is_not_bent_by_the_wild_rows_of_a_wide_proposal():
    """A fifth of the rows are 30 times as spread as the rest. The noise is small, so it is the posterior."""
    rng, noise = RNG(0), 0.01
    proposal = NormalMixture(np.array([0.8, 0.2]), np.zeros((2, 2)), np.array([np.eye(2) / 30, np.eye(2)]))
    table = Simulations().extended(SPACE, lambda theta: rng.normal(theta, noise), proposal, ROWS, rng)
    x, error = np.array([0.02, -0.01]), 4 * (8 / ROWS) ** 0.5
    fit = Selection(TrainingSet(table, SPACE, proposal, rng), x, np.arange(2), "linear").final(0).fit
    draws = Target(fit, x).draws(count=4000)
    assert draws.weights.mean(draws.points) == pytest.approx(x, abs=error * noise)
    assert draws.weights.sd(draws.points) == pytest.approx([noise, noise], rel=error / 2**0.5)


def test_condensed_features_keep_the_posteriors_first_two_moments():
    """These are 0.8 x and 0.2 + 0.64 x². Each of the twelve features adds about 1 / ROWS of a variance."""
    rng = RNG(0)

    def simulate(theta):
        x = rng.normal(theta, 0.5)
        return np.hstack([x, x**2, x[:, :1] * x[:, 1:], rng.standard_normal((len(x), 7))])

    table = Simulations().extended(SPACE, simulate, PRIOR, ROWS, rng)
    moments, fewer = condensed(TrainingSet(table, SPACE, PRIOR, rng))
    assert fewer.features.shape == (ROWS, 5)
    new = simulate(rng.standard_normal((1000, 2)))
    new = new[np.abs(new[:, :2]).max(axis=1) < 2]  # Larger squares are tamed.
    line = np.column_stack([np.ones(len(new)), moments(new)])
    unexplained = np.linalg.lstsq(line, new[:, :4])[1] / len(new) / new[:, :4].var(axis=0)
    assert unexplained.max() < 10 * 12 / ROWS
    assert condensed(training_set()) is None  # Four features are few already.


def test_a_mixture_against_scipy():
    mixture, points = (
        normal([0, 1], 2).times(0.3).plus(normal([3, 0], 0.5).times(0.7)),
        RNG(9).normal(0, 2, (20, 2)),
    )
    parts = (
        stats.multivariate_normal([0, 1], 4).pdf(points),
        stats.multivariate_normal([3, 0], 0.25).pdf(points),
    )
    assert mixture.log_density(points) == pytest.approx(np.log(0.3 * parts[0] + 0.7 * parts[1]))


def test_the_sampler_finds_two_narrow_modes_with_their_weights():
    rng, target, wide = (
        RNG(10),
        normal([-3], 0.05).times(0.2).plus(normal([2], 0.1).times(0.8)),
        normal([0], 4),
    )

    def weigh(points, log_proposal):
        return Sample(points, target.log_density(points) - log_proposal, target.log_density(points))

    start = wide.sample(2000, rng)
    draws = ImportanceSampler(weigh, 4, rng).draws(weigh(start, wide.log_density(start)), 5000)
    x, is_left = draws.points[:, 0], draws.points[:, 0] < 0
    assert np.unique(x).size == 5000 and draws.weights.ess > 0.95 * 5000
    assert draws.weights.values @ is_left == pytest.approx(0.2, abs=4 * 0.4 / 5000**0.5)
    assert x[~is_left].std() == pytest.approx(0.1, rel=4 / 8000**0.5)
