"""The tabulated density and order statistics, against series, the integral and whole data sets."""

import numpy as np
import pytest
from exact import errors_against_exact
from helpers import QUICK, cli, experiment, fit, refused, run, samples_of, write_config
from scipy import integrate, stats
from threadpoolctl import threadpool_limits
from yardsticks import assert_cdf, scipy_sample

import abcstable
from abcstable.stable import order_statistics, tables
from abcstable.stable.blocks import draw_blocks
from abcstable.stable.density import standard_logpdf, standard_survival
from abcstable.stable.order_statistics import draw_order_statistics, tabulated
from abcstable.stable.tables import standard_logpdfs
from abcstable.summaries.shape import Shape

CORNERS = [(0.3, 1), (0.45, 0), (0.7, -1), (1, 1), (1.5, -1), (1.999, 1), (2, 0)]
LEVELS = np.linspace(0.02, 0.98, 25)


def one_row(x, alpha, beta):
    return standard_logpdfs(np.array([x], float), np.array([alpha], float), np.array([beta], float))[0]


@pytest.mark.parametrize(
    ("alpha", "beta"), [*CORNERS, (0.62, 0.3), (0.995, -0.6), (1.7, 0.9), (1.95, -0.999)]
)
def test_the_table_matches_the_integral_into_both_tails(alpha, beta):
    x = np.sinh(np.linspace(-14, 14, 57) + 0.013)
    exact = np.array([standard_logpdf(x[at : at + 1], alpha, beta)[0] for at in range(x.size)])
    assert one_row(x, alpha, beta) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize(("alpha", "beta"), [(0.3, 0), (0.35, 0.7), (1.3, -0.5)])
def test_the_table_against_a_series(alpha, beta):
    """Bergström's series in the S1 value y > 0: in 1/y below α = 1, and in y above."""
    from scipy.special import gammaln

    zeta, k = beta * np.tan(np.pi * alpha / 2), np.arange(1, 150)[:, None]
    unit, rho = (1 + zeta**2) ** (0.5 / alpha), 0.5 + np.arctan(zeta) / (np.pi * alpha)
    y = np.array([0.2, 1, 30]) if alpha < 1 else np.array([0.05, 0.4, 1.2])
    power, angle = (-alpha * k, alpha * k * rho) if alpha < 1 else (1.0 * k, k * rho)
    sizes = gammaln(k * min(alpha, 1 / alpha) + 1) - gammaln(k + 1) + (power - 1) * np.log(y)
    series = np.sum((-1.0) ** (k + 1) * np.exp(sizes) * np.sin(np.pi * angle), axis=0) / np.pi / unit
    assert one_row(y * unit - zeta, alpha, beta) == pytest.approx(np.log(series), abs=1e-4)


def test_a_table_that_disagrees_with_the_integral_is_not_used(monkeypatch):
    looked_up = tables._looked_up
    monkeypatch.setattr(tables, "_looked_up", lambda *arguments: looked_up(*arguments) + 0.1)
    monkeypatch.setattr(tables, "_checked", tables._checked.__wrapped__)
    assert np.exp(one_row([0], 1.5, 0)) == pytest.approx(stats.levy_stable.pdf(0, 1.5, 0))


@pytest.mark.parametrize(("alpha", "beta"), CORNERS)
@pytest.mark.parametrize("n", [10, 1000, 10**6])
def test_each_order_statistic_has_its_beta_law(alpha, beta, n):
    ranks = np.unique([0, 2, n // 10, n // 2, n - n // 50 - 1, n - 1])
    assert tabulated(np.array([alpha]), n).all()
    values = draw_order_statistics(np.tile([alpha, beta, 1.0, 0], (20_000, 1)), ranks, n, np.random.SFC64(0))
    for rank, column in zip(ranks, values.T.astype(float), strict=True):
        x = np.quantile(column, [0.1, 0.5, 0.9])
        assert_cdf(column, x, stats.beta(n - rank, rank + 1).sf(standard_survival(x, alpha, beta)))


@pytest.mark.parametrize(("alpha", "beta"), CORNERS)
@pytest.mark.parametrize("n", [10, 400, pytest.param(10**5, marks=pytest.mark.slow)])
def test_both_simulators_give_the_features_one_joint_law(alpha, beta, n):
    """Each feature is tested, and so are random mixtures of their ranks, which show the dependence."""
    theta, rng = np.tile([alpha, beta, 1.0, 0], (3000 if n < 1000 else 600, 1)), np.random.default_rng(0)
    shape = Shape(abcstable.sample(alpha, beta, n=n, seed=0, parameterization="S0"))
    whole = np.concatenate([shape(block) for block in draw_blocks(theta, n, np.random.SFC64(1))])
    direct = shape.reduce(draw_order_statistics(theta, shape.ranks, n, np.random.SFC64(2)))
    ranks = stats.rankdata(np.vstack([whole, direct]), axis=0)
    views = np.hstack([ranks, ranks @ rng.normal(size=(ranks.shape[1], 20))])
    p = stats.ks_2samp(*np.split(views, 2), method="asymp").pvalue
    assert p.min() * p.size > 1e-4


def test_whole_data_sets_stand_in_where_no_table_serves(monkeypatch):
    assert not tabulated(np.array([0.2]), 100).any()
    monkeypatch.setattr(order_statistics, "TOLERANCE", 0)
    monkeypatch.setattr(order_statistics, "_table", order_statistics._table.__wrapped__)
    medians = draw_order_statistics(np.tile([2, 0, 1.0, 0], (5000, 1)), np.array([5]), 11, np.random.SFC64(0))
    assert not tabulated(np.array([2.0]), 11).any()
    assert_cdf(medians[:, 0], stats.norm(0, 2**0.5).ppf(stats.beta(6, 6).ppf(LEVELS)), LEVELS)


def test_which_simulator_runs():
    assert run().record["simulator"] == "order-statistics"
    assert run(n=50).record["simulator"] == run(simulator="cms").record["simulator"] == "cms"
    plain, chosen = (run("smc-prc", **settings) for settings in ({}, {"simulator": "order-statistics"}))
    assert (plain.record["simulator"], chosen.record["simulator"]) == ("cms", "order-statistics")
    assert samples_of(plain.path) != samples_of(chosen.path)
    for name, row in plain.summary.items():
        assert abs(chosen.summary[name]["mean"] - row["mean"]) < 6 * row["mcse"] + 0.1 * row["sd"]
    config = write_config(experiment("smc-prc", statistic="S4", simulator="order-statistics"))
    refused(cli("run", config), "needs a statistic made of order statistics")


@pytest.mark.parametrize("statistic", ["S5", "learned", ["S1", "learned"]], ids=str)
def test_quantile_statistics_may_opt_in(statistic):
    row = run("smc-prc", statistic=statistic, simulator="order-statistics").summary["gamma"]
    assert abs(row["mean"] - 10) < 4 * row["sd"] < 6


def test_likelihood_below_alpha_one_half():
    row = fit(scipy_sample(0.38, 0.4, n=200), algorithm=QUICK["likelihood"]).summary["alpha"]
    assert abs(row["mean"] - 0.38) < 4 * row["sd"] < 0.15


@pytest.mark.slow
def test_a_million_values_reach_the_large_sample_limit():
    theta, n = np.array([1.7, 0.5, 1, 0]), 10**6
    result = fit(abcstable.sample(*theta, n, seed=1, parameterization="S0"), parameterization="S0")
    y = np.linspace(-12, 12, 1201)

    def log_density(alpha, beta, gamma, delta):
        return standard_logpdf((np.sinh(y) - delta) / gamma, alpha, beta) - np.log(gamma)

    scores = (
        np.array([log_density(*theta + step) - log_density(*theta - step) for step in 0.005 * np.eye(4)])
        / 0.01
    )
    information = integrate.trapezoid(scores[:, None] * scores * np.exp(log_density(*theta)) * np.cosh(y), y)
    limit = np.sqrt(np.diag(np.linalg.inv(n * information)))
    assert result.weights.sd(result.theta) == pytest.approx(limit, rel=0.1)
    assert np.all(np.abs(result.weights.mean(result.theta) - theta) < 4 * limit)
    assert {found.status for found in result.checks} == {"pass"}


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta"), [(0.7, 1), pytest.param(0.9, -1, marks=pytest.mark.slow)])
def test_auto_in_the_one_sided_corner(alpha, beta):
    result = fit(
        scipy_sample(alpha, beta, n=400), priors={"alpha": {"dist": "uniform", "low": 0.3, "high": 2}}
    )
    shift, ratio = errors_against_exact(result, draws=8000)
    assert np.abs(shift).max() < 0.7
    assert np.all((ratio > 0.75) & (ratio < 1.3))


def test_a_table_does_not_depend_on_the_callers_blas_threads():
    built = []
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            built.append(tables._band.__wrapped__("density", 8, 2).scaled(np.array([1.7]), np.array([0.5])))
    assert np.array_equal(*built)
