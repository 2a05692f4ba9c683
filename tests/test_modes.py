"""Modes that a mean and an interval would hide are found, and named in the output."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, write_config
from scipy import stats
from test_any_shape import ROOT_PRIOR, SQUARE
from test_user_models import X, settings

import abcstable
from abcstable.diagnostics.weighted import modes
from abcstable.inference.weights import Weights


@pytest.mark.parametrize("count", [200, 1000, 10_000])
@pytest.mark.parametrize("law", [stats.norm, stats.uniform, stats.cauchy, stats.expon, stats.lognorm(2)])
def test_one_hump_has_no_modes(law, count):
    for seed in range(10):
        assert modes(law.rvs(size=count, random_state=seed), Weights.equal(count), count) == []


def test_a_narrow_mode_is_found_between_two_wide_ones():
    rng, shares = np.random.default_rng(0), np.array([0.3, 0.1, 0.6])
    part = rng.integers(3, size=9000)
    weights = Weights.of(shares[part])
    found = modes(rng.normal(np.array([-9, 0, 9])[part], np.array([1, 0.01, 1])[part]), weights, weights.ess)
    medians, masses = zip(*found, strict=True)
    assert medians == pytest.approx([-9, 0, 9], abs=4 * 1.25 / 3000**0.5)
    assert masses == pytest.approx(shares, abs=4 * 0.5 / weights.ess**0.5)


@pytest.mark.slow
def test_the_table_the_report_and_the_json_name_them():
    printed = cli("run", write_config(settings(SQUARE, priors=ROOT_PRIOR)), "--workers", 1).output
    result = abcstable.load_run(next(Path("runs").iterdir()))
    root = (X.mean() - 500) ** 0.5
    assert [mode["median"] for mode in result.as_json()["modes"]["root"]] == pytest.approx(
        [-root, root], abs=0.05
    )
    assert "hide several modes" in " ".join(printed.split())
    assert "hide several modes" in (result.path / "report.html").read_text()
