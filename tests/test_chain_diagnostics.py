from pathlib import Path

import numpy as np
import pytest
from helpers import check, cli, cli_json, refused
from scipy.signal import lfilter
from yardsticks import reference, shared

from abcstable.diagnostics.chains import diagnose_chains
from abcstable.diagnostics.convergence import (
    autocorrelation,
    cusum,
    distance_course,
    geweke,
    mixing,
    multivariate_psrf,
    psrf,
    raftery_lewis,
    running_mean,
    spectrum_at_zero,
)

CHECKS = ["r-hat", "psrf", "ess", "stalls", "geweke", "stationarity", "raftery-lewis"]


def autoregression(rho, shape=(4, 2000), seed=0):
    """Stationary, with unit variance."""
    noise = np.random.default_rng(seed).normal(size=(shape[0], shape[1] + 2000))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 2000:]


def checks(values):
    return diagnose_chains({"x": values}, thorough=True).checks


@pytest.mark.parametrize("name", ["chains_mixed", "chains_apart"])
def test_against_coda_and_posterior(name):
    expected, found = reference(name), cli_json("diagnose", shared(f"data/{name}.csv"), "--no-report")
    assert found["mpsrf"] == pytest.approx(expected["mpsrf"], abs=0.002)
    tolerances = {
        **dict.fromkeys(["rhat", "psrf"], (0, 0.002)),
        **dict.fromkeys(["ess_bulk", "ess_tail", "mcse_mean"], (0.02, 0)),
        **dict.fromkeys(["raftery_burn_in", "raftery_total"], (0.05, 1)),
        "geweke_z": (0, 0.05),
    }
    for parameter, figures in expected["parameters"].items():
        for key, (relative, absolute) in tolerances.items():
            assert found["parameters"][parameter][key] == pytest.approx(
                figures[key], rel=relative, abs=absolute
            ), key


def test_strict_on_the_reference_chains():
    assert cli("diagnose", shared("data/chains_mixed.csv"), "--strict", "--no-report").exit_code == 0
    result = cli_json("diagnose", shared("data/chains_apart.csv"), "--strict", "--no-report", code=3)
    assert all("gamma" in found["message"] for found in result["checks"] if found["name"] in ("r-hat", "ess"))


def test_closed_forms_for_an_autoregression():
    chain = autoregression(0.6, (1, 100_000))[0]
    assert spectrum_at_zero(chain) == pytest.approx(1.6 / 0.4, rel=0.06)
    assert autocorrelation(chain, 3) == pytest.approx(0.6 ** np.arange(4), abs=0.02)
    assert mixing(chain[None] * 1e-20)["ess_bulk"] == pytest.approx(25_000, rel=0.1)
    assert (running_mean(chain)[-1], cusum(chain)[-1]) == pytest.approx((chain.mean(), 0), abs=1e-8)


def test_independent_draws_need_the_binomial_length():
    assert raftery_lewis(autoregression(0, (1, 200_000))[0])[1] == pytest.approx(
        0.025 * 0.975 * (1.96 / 0.0125) ** 2, rel=0.04
    )


def test_geweke_is_standard_normal_for_healthy_chains():
    z = np.array([geweke(chain) for chain in autoregression(0.5, (300, 3000))])
    assert z.std() == pytest.approx(1, abs=4 / np.sqrt(600))


def test_scale_reduction_of_chains_set_apart():
    apart = autoregression(0, (2, 50_000)) + np.array([[0], [1]])
    assert multivariate_psrf(apart[..., None]) == pytest.approx(np.sqrt(1 + 1.5 * 0.5), abs=0.02)
    assert psrf(apart) > 1.3
    assert distance_course(apart[1:], apart[0], windows=2)[1] == pytest.approx(1, abs=0.04)


def test_healthy_chains_pass_every_check():
    assert {found.name: found.status for found in checks(autoregression(0.5))} == dict.fromkeys(
        CHECKS, "pass"
    )


def test_verdicts_allow_for_the_number_of_tests():
    alarms = [
        any(found.status != "pass" for found in checks(autoregression(0.5, seed=seed))) for seed in range(40)
    ]
    assert sum(alarms) <= 3  # uncorrected, one set in five would cross |z| = 1.96


DRIFTING = autoregression(0.5) + np.linspace(1, 0, 2000) ** 3
ONE_STUCK = np.vstack([autoregression(0.5)[:3], np.zeros(2000)])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("r-hat", np.ones((4, 2000))),
        ("ess", np.ones((4, 2000))),
        ("psrf", np.arange(4.0)[:, None] * np.ones(2000)),
        ("r-hat", autoregression(0.5) + np.arange(4)[:, None]),
        ("ess", autoregression(0.995)),
        ("stalls", ONE_STUCK),
        ("geweke", DRIFTING),
        ("stationarity", autoregression(0.2) * np.repeat([1, 2], 1000)),
        ("raftery-lewis", autoregression(0.98, (1, 2000))),
    ],
)
def test_each_check_fires(name, values):
    assert check(checks(values), name).status == ("warn" if name in ("geweke", "raftery-lewis") else "fail")


def write_chains(header, rows):
    Path("chains.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return "chains.csv"


def test_any_names_and_row_order():
    values = autoregression(0.3, (2, 700))
    rows = [(draw, "ab"[chain], values[chain, draw], -1.5) for draw in range(700) for chain in (0, 1)]
    found = cli_json(
        "diagnose", write_chains("Iteration,Chain,mu[1],lp__", [("-",) * 4, *rows[::-1]]), "--no-report"
    )
    assert list(found["parameters"]) == ["mu[1]"]
    assert found["parameters"]["mu[1]"]["geweke_z"] == pytest.approx([geweke(chain) for chain in values])


def test_a_chain_that_never_moved_fails_with_valid_json():
    found = cli_json("diagnose", write_chains("x", [(1.5,)] * 100), "--strict", code=3)
    assert found["parameters"]["x"]["rhat"] is None


def test_bad_chain_files():
    rows = [(at % 2, at / 7) for at in range(41)]
    refused(cli("diagnose", write_chains("chain,x", rows)), "20 to 21 draws")
    refused(cli("diagnose", write_chains("chain,x", [*rows, (1, "NA")])), "row 43", "'x' is missing")
    refused(cli("diagnose", "nowhere"), "does not exist")


@pytest.mark.parametrize(("chains", "length", "memory"), [(4, 500, 0.9), (2, 101, 0.3), (8, 60, -0.4)])
def test_mixing_figures_match_arviz(chains, length, memory):
    from arviz_stats.base import array_stats
    from scipy.signal import lfilter

    draws = np.exp(lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(chains, length))) / 3)
    expected = {
        "rhat": array_stats.rhat(draws),
        "ess_bulk": array_stats.ess(draws, method="bulk"),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": array_stats.mcse(draws, method="mean"),
    }
    assert mixing(draws) == pytest.approx({key: float(value) for key, value in expected.items()}, rel=2e-3)
