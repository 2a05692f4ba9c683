"""Rare paths against closed forms and quadrature."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DEADLINE, QUICK, ROOT, check, cli, cli_json, fit, refused
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from yardsticks import assert_cdf, reference, scipy_sample

import abcstable
from abcstable.data.bounds import read_bounds
from abcstable.errors import InputError
from abcstable.stable.intervals import Intervals
from abcstable.stable.law import StableLaw

SMALL = {"particles": 500, "replicates": 16}


def rare(*law, **options):
    return abcstable.rare(*law, **{"seed": 1, "report": False, "workers": 1} | options)


def assert_near(found, log_exact, most_error=0.02):
    error = found.estimate.relative_error
    assert abs(log_exact - found.log10_probability * np.log(10)) < 4 * error < 4 * most_error
    assert {each.status for each in found.checks} == {"pass"}


def sparre_andersen(alpha, beta, n):
    rho = 0.5 + np.arctan(beta * np.tan(np.pi * alpha / 2)) / (np.pi * alpha)
    return special.gammaln(n + rho) - special.gammaln(n + 1) - special.gammaln(rho)


@pytest.mark.parametrize(("low", "high"), [(-1, 3), (1e9, np.inf), (-np.inf, -50), (7, 7.001)])
def test_truncated_draws(low, high):
    ends, law = (np.full((1, 50_000), end, float) for end in (low, high)), stats.cauchy(1, 2)
    draws, logs = Intervals([StableLaw(1, 0, 2, 1)]).truncated(
        *ends, np.random.default_rng(0).random((1, 50_000))
    )
    chance, x = law.sf(low) - law.sf(high), np.quantile(draws, np.linspace(0.01, 0.99, 30))
    assert logs[0, 0] == pytest.approx(np.log(chance), abs=1e-5)
    assert_cdf(draws[0], x, (law.sf(low) - law.sf(x)) / chance)


@pytest.mark.parametrize(
    ("law", "known", "low", "high"),
    [
        ((2, 0, 2**-0.5), stats.norm, 14, 15),
        ((1, 0), stats.cauchy, 1e12, np.inf),
        ((0.5, 1), stats.levy, -1, 0.01),
        ((1, 0), stats.cauchy, 0.3, 0.3001),
        ((1.5, 0.5), stats.levy_stable(1.5, 0.5), -1, 2),
    ],
)
def test_without_memory_it_is_a_power(law, known, low, high):
    tails = [known.logsf(low), known.logsf(high)] if low > 0 else [known.logcdf(high), known.logcdf(low)]
    found = rare(*law, phi=0, low=low, high=high, steps=1000, particles=50, replicates=8)
    assert_near(found, 1000 * (tails[0] + np.log(-np.expm1(tails[1] - tails[0]))))
    assert found.log10_probability < -200


@pytest.mark.parametrize(("alpha", "beta"), [(2, 0), (1.5, 1), (1.2, -0.5), (0.6, -0.7), (0.2, 0.3)])
def test_a_walk_stays_positive(alpha, beta):
    assert_near(rare(alpha, beta, low=0, steps=50, **SMALL), sparre_andersen(alpha, beta, 50), 0.05)


@pytest.mark.slow
def test_a_walk_stays_positive_for_a_thousand_steps():
    assert_near(rare(1.5, 0.5, low=0, steps=1000, workers=2), sparre_andersen(1.5, 0.5, 1000))


@pytest.mark.parametrize("at", [0, 1, 2])
def test_the_reference_events(at):
    entry = reference("models")["rare_paths"][at]
    exact = entry.pop("probability")
    assert_near(rare(**entry, parameterization="S0", **SMALL), np.log(exact), 0.05)


def normal_quadrature(phi, low, high, steps):
    """The probability, and each step's conditional mean, by the midpoint rule."""
    x = low + (high - low) * (np.arange(800) + 0.5) / 800
    kernel = stats.norm.pdf(x - phi * x[:, None], scale=2**0.5) * (high - low) / 800
    forward, backward = [stats.norm.pdf(x, scale=2**0.5) * (high - low) / 800], [np.ones(800)]
    for _ in range(steps - 1):
        forward.append(forward[-1] @ kernel)
        backward.insert(0, kernel @ backward[0])
    joint = np.array(forward) * backward
    return forward[-1].sum(), joint @ x / joint.sum(axis=1)


@pytest.mark.parametrize("phi", [1, 0.8, -0.6])
def test_conditional_means_against_quadrature(phi):
    found, (exact, means) = (
        rare(2, phi=phi, low=0, high=7, steps=41, particles=1000),
        normal_quadrature(phi, 0, 7, 41),
    )
    assert_near(found, np.log(exact))
    errors = found.by_step["mean_error"][::20]
    assert np.all(np.abs(found.by_step["mean"] - means)[::20] < 4 * errors)
    assert errors.max() < 0.03
    assert found.weights @ found.paths == pytest.approx(found.by_step["mean"])
    assert np.all((found.paths >= 0) & (found.paths <= 7))
    assert np.unique(found.paths[:, 0]).size > 0.4 * len(found.paths)


def test_every_method_agrees():
    exact, _ = normal_quadrature(0.9, -2, 3, 10)
    for row in rare(2, phi=0.9, low=-2, high=3, steps=10, method="all", **SMALL).methods.values():
        assert abs(row["probability"] - exact) < 4 * row["standard_error"] < 0.3 * exact


@pytest.mark.slow
def test_the_error_is_the_spread_over_seeds():
    results = [rare(1.5, -0.7, low=-3, high=3, steps=30, seed=seed, **SMALL) for seed in range(100)]
    spread = np.std([found.probability for found in results], ddof=1)
    assert spread == pytest.approx(np.mean([found.standard_error for found in results]), rel=4 / 200**0.5)


@pytest.mark.parametrize(("alpha", "far", "phi"), [(1.5, 50, 1), (1.5, 1e7, 1), (2, 60, 1), (2, 30, 0.9)])
def test_particles_see_a_late_bound_coming(alpha, far, phi):
    """A weighted sum of stable values is stable, so its tail is known."""
    found = rare(alpha, low=np.append(np.full(19, -np.inf), far), phi=phi, **SMALL)
    z = far / np.sum(phi ** (alpha * np.arange(20))) ** (1 / alpha)
    far_tail = special.gamma(alpha) * np.sin(np.pi * alpha / 2) / np.pi * z**-alpha
    exact = (
        stats.norm.sf(z / 2**0.5)
        if alpha == 2
        else far_tail
        if z > 1e3
        else stats.levy_stable.sf(z, alpha, 0)
    )
    assert found.probability == pytest.approx(exact, abs=4 * found.standard_error)
    assert found.estimate.relative_error < 0.1
    assert found.by_step["probability"][:-1] == pytest.approx(1, abs=0.1)
    assert [each.name for each in found.checks if each.status == "fail"] == []


@pytest.mark.parametrize(("alpha", "far", "name"), [(1.5, 1e7, "balance"), (2, 60, "ess")])
def test_a_late_bound_is_flagged_under_a_method_that_does_not_look_ahead(alpha, far, name):
    found = rare(alpha, low=np.append(np.full(19, -np.inf), far), method="importance", **SMALL)
    assert check(found, name).status == "fail"


def test_when_leaving_is_the_rare_event():
    x = np.arange(-30, 40, 0.02) + 0.01
    density, leaving = stats.norm.pdf(x, scale=2**0.5) * 0.02, 0
    for _ in range(19):
        leaving += density @ stats.norm.cdf(-30 - x, scale=2**0.5)
        density = np.convolve(
            density, stats.norm.pdf(np.arange(-900, 901) * 0.02, scale=2**0.5) * 0.02, "same"
        )
    light = rare(2, low=-30, steps=20, **SMALL)
    assert light.estimate.complement == pytest.approx(leaving, abs=4 * light.standard_error)
    assert check(light, "leaving").status == "pass"
    heavy = rare(1, low=-1e6, steps=20, **SMALL)
    assert check(heavy, "leaving").status == "pass"
    assert heavy.estimate.complement == pytest.approx(20 / (np.pi * 1e6), rel=0.01)


def test_plain_monte_carlo_does_not_pass_off_zero():
    found = cli_json(
        "rare", "--low", -1, "--high", 1, "--method", "mc", "--particles", 100, "--strict", code=3
    )
    assert (found["probability"], found["log10_probability"], found["impossible_step"]) == (0, None, None)


def test_impossible_events_name_their_step():
    Path("b.csv").write_text("low,high\n0,9\n2,9\n0,1.5\n0,9\n")
    found = cli_json("rare", "--alpha", 0.5, "--beta", 1, "--bounds", "b.csv", "--particles", 100)
    assert (found["probability"], found["standard_error"], found["impossible_step"]) == (0, 0, 3)
    text = Path(found["run_dir"], "steps.csv").read_text()
    assert [float(row["probability"]) > 0 for row in csv.DictReader(text.splitlines())] == [
        True,
        True,
        False,
        False,
    ]
    assert "nan" not in text
    Path("b.csv").write_text("low,high\n0,9\n2,2\n")
    refused(cli("rare", "--bounds", "b.csv"), "step 2", "empty")


def test_a_posterior_carries_its_uncertainty():
    run = fit(scipy_sample(2, 0, n=40), priors={"alpha": 2, "beta": 0}, algorithm=QUICK["auto"])
    found = rare(from_run=run.path, phi=0, low=-2, high=2, steps=20, particles=50, replicates=200)
    chances = np.diff(stats.norm.cdf([[-2], [2]], run.theta[:, 3], 2**0.5 * run.theta[:, 2]), axis=0)[0] ** 20
    assert abs(found.probability - run.weights.mean(chances)) < 4 * found.standard_error
    assert found.as_json()["posterior"]["median"] == pytest.approx(
        run.weights.quantile(chances, 0.5), rel=0.4
    )
    refused(cli("rare", "--from", run.path, "--alpha", 1.5, "--low", 0), "--alpha")


@pytest.mark.slow
def test_workers_do_not_change_the_result():
    one, three = (rare(low=-3, high=3, steps=25, workers=workers) for workers in (1, 3))
    assert (one.probability, one.paths.tolist()) == (three.probability, three.paths.tolist())


def test_bad_input():
    for words in (
        ["--steps", 0],
        ["--particles", 0],
        ["--replicates", 1],
        ["--phi", "nan"],
        ["--method", "x"],
    ):
        refused(cli("rare", "--low", 0, *words), words[0])
    refused(cli("rare", "--low", 1e200), "floating point")
    refused(cli("rare", "--low", 0, "--start", 1e18), "rounding")
    refused(cli("rare"), "--low")
    refused(cli("rare", "--low", "nan"), "step 1")
    refused(cli("rare", "--low", 0, "--alpha", 3), "alpha")
    refused(cli("rare", "--bounds", "none.csv"), "none.csv")
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "text",
    [
        "low,high\n-1.5,2\n-inf,3\n0,inf\n",
        "-1.5,2\n-inf,3\n0,inf",
        "\ufeffMy bounds\r\n\r\nUpper;Lower\r\n2;-1,5\r\n3;\r\n;0\r\n",
        "step\tlow\thigh\n3\t0\tInf\n1\t-1.5\t2\n2\tNA\t3\n",
        ",low,high\n0,-1.5,2\n1,−∞,3\n2,0,∞\n",
        "# made up\nlow high\n\n-1.5 2\n-inf 3\n\n0 inf\n",
    ],
)
def test_bounds_as_people_save_them(text):
    Path("b").write_bytes(text.encode())
    assert np.array(read_bounds("b")).tolist() == [[-1.5, -np.inf, 0], [2, 3, np.inf]]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("low,high\n0,1\n,\n0,1\n0,2\n", "row 3 is empty"),
        ("low,high\n,\n0,1\n0,2\n", "row 2 is empty"),
        ("low,high\n0,1\n0,x\n", "row 3"),
        ("low,high\n0,1\n0,#REF!\n", "row 3"),
        ("step,low,high\n1,0,1\n3,0,1\n", "step 2 is expected"),
        ("low,top\n0,1\n", "low,high"),
        ("1\n2\n", "low,high"),
    ],
)
def test_doubtful_bounds_are_refused(text, phrase):
    Path("b.csv").write_text(text)
    with pytest.raises(InputError, match=phrase):
        read_bounds("b.csv")


@given(st.lists(st.tuples(st.floats(allow_nan=False), st.floats(allow_nan=False)), min_size=1, max_size=9))
def test_any_bounds_are_read_back(rows):
    Path("b.csv").write_text("low,high\n" + "".join(f"{low},{high}\n" for low, high in rows))
    assert list(zip(*read_bounds("b.csv"), strict=True)) == rows


@pytest.mark.parametrize(
    ("lattice", "steps", "count", "constant"),
    [
        ("square", 10, 44_100, 2.638),
        ("square", 20, 897_697_164, 2.638),
        ("honeycomb", 10, 1218, 1.848),
        ("honeycomb", 20, 704_304, 1.848),
    ],
)
def test_the_example_counts_self_avoiding_walks(lattice, steps, count, constant):
    script = ROOT / "docs/examples/self_avoiding_walks.py"
    words = subprocess.check_output(
        [sys.executable, script, lattice, str(steps)], text=True, timeout=DEADLINE
    ).split()
    assert abs(float(words[0]) - count) < min(4 * float(words[4]) + 1, 0.01 * count)
    assert float(words[-1]) == pytest.approx(constant, rel=0.01)
