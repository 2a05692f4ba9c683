"""Folders from released versions must keep opening. Never regenerate them; add one for each new format."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cli, cli_json
from scipy import linalg, special, stats

import abcstable
from abcstable.experiment.observer import Observer


class Quiet(Observer):
    def warn(self, text):
        assert "other versions" in text


FOLDERS = ROOT / "tests/folders"
FINISHED = sorted(path.parent for path in FOLDERS.glob("*/summary.md"))


@pytest.mark.parametrize("original", FINISHED, ids=lambda path: path.name)
def test_an_old_folder_opens_whole(original):
    run = abcstable.load_run(shutil.copytree(original, "old"))
    for row in csv.DictReader((original / "summary.csv").read_text().splitlines()):
        for key in ("mean", "sd", "low", "high"):
            assert run.summary[row["parameter"]][key] == pytest.approx(float(row[key]))
    assert run.history
    assert run.checks
    for command in ("diagnose", "compare"):
        assert cli(command, "old", "--no-report").exit_code == 0


@pytest.mark.parametrize("name", ["groups", "hierarchy", "choice"])
def test_an_old_folder_of_many_fits_or_of_a_choice_opens_whole(name):
    opened = abcstable.load_run(shutil.copytree(FOLDERS / f"format-4-{name}", "old"))
    assert json.loads(Path("old/summary.json").read_text()).items() <= opened.as_json().items()
    assert opened.checks
    assert cli("diagnose", "old", "--no-report").exit_code == 0


def test_old_interrupted_groups_go_on():
    path = shutil.copytree(FOLDERS / "format-4-groups-interrupted", "old")
    resumed = abcstable.resume(path, report=False, workers=1, observer=Quiet())
    for key, row in abcstable.load_run(FOLDERS / "format-4-groups").summary.items():
        assert abs(resumed.summary[key]["mean"] - row["mean"]) < 5 * row["mcse"]


@pytest.mark.slow
def test_old_simulations_can_be_reused():
    shutil.copytree(FOLDERS / "format-4-reused", "old")
    run = abcstable.run("old/config.yaml", reuse="old", report=False, observer=Quiet())
    assert run.record["reused"] > 1500
    assert abs(run.summary["mu"]["mean"] - run.observed.mean()) < 0.3 * 8**-0.5


def test_an_old_checkpoint_resumes():
    shutil.copytree(FOLDERS / "format-1-stopped", "old")
    assert cli_json("resume", "old", "budget.simulations=1e6", "--no-report")["status"] == "complete"


@pytest.mark.parametrize("algorithm", ["auto", "rejection", "mcmc", "smc-prc", "likelihood"])
def test_an_interrupted_run_of_the_release_resumes(algorithm):
    resumed = abcstable.resume(
        shutil.copytree(FOLDERS / f"format-1-{algorithm}-interrupted", "old"),
        report=False,
        workers=1,
        observer=Quiet(),
    )
    assert resumed.status == "complete"
    for name, row in abcstable.load_run(FOLDERS / f"format-1-{algorithm}").summary.items():
        assert abs(resumed.summary[name]["median"] - row["median"]) < row["high"] - row["low"]


def test_an_old_run_gives_a_forecast():
    row = abcstable.predict(FOLDERS / "format-1-auto", 0.25, report=False).quantiles["0.25"]
    assert row["low"] < stats.levy_stable.ppf(0.25, 1.6, 0.3, 1, 2) < row["high"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "2-ma2",
        "2-student-t",
        "2-likelihood",
        "2-leverage",
        "3-nests",
        "3-pooled",
        "3-stable",
        "4-measured",
        "4-learned",
    ],
)
def test_a_later_checkpoint_goes_on_or_begins_again_and_says_so(name):
    path = shutil.copytree(FOLDERS / f"format-{name}-interrupted", "old")
    with np.load(f"{path}/checkpoint.npz") as saved:
        steps = json.loads(saved["json"].tobytes())["history"]
    said = cli("resume", path, "--no-report", "--workers=1").stderr
    resumed, whole = abcstable.load_run(path), abcstable.load_run(FOLDERS / f"format-{name}")
    if "begins again" in said:
        assert name == "4-learned" or not name.startswith("4")  # Its features were a network's.
    else:
        for step, row in zip(steps, resumed.history[: len(steps)], strict=True):
            np.testing.assert_equal({key: row[key] for key in step}, step)
        assert len(resumed.history) <= len(whole.history) + 1
    if name == "2-ma2":  # whose finished run warns that it is too small, and so is no yardstick
        for key, mean in exact_ma2_means(resumed.observed).items():
            # On these data the features lose about 0.4 sd for every seed, which no MC error holds.
            assert abs(resumed.summary[key]["mean"] - mean) < 0.7 * resumed.summary[key]["sd"]
        return
    for key in whole.free:  # The median of a whole number can jump by more than its sd, and the mean cannot.
        assert abs(resumed.summary[key]["mean"] - whole.summary[key]["mean"]) < whole.summary[key]["sd"]


@pytest.mark.slow
def test_interrupted_pooled_rounds_of_several_columns_go_on_to_the_exact_posterior():
    path = shutil.copytree(FOLDERS / "format-3-columns-interrupted", "old")
    resumed = abcstable.resume(path, report=False, workers=1, observer=Quiet())
    assert resumed.status == "complete"
    for key, row in abcstable.load_run(FOLDERS / "format-3-columns").summary.items():
        assert abs(resumed.summary[key]["median"] - row["median"]) < row["sd"]


def exact_ma2_means(x):
    grid = np.reshape(np.meshgrid(np.linspace(0.2, 1, 17), np.linspace(0.025, 0.875, 18)), (2, -1))
    logs = []
    for first, second in grid.T:
        lags = np.pad([1 + first**2 + second**2, first * (1 + second), second], (0, x.size - 3))
        logs.append(
            stats.multivariate_normal.logpdf(
                x, cov=stats.Covariance.from_cholesky(np.linalg.cholesky(linalg.toeplitz(lags)))
            )
        )
    return dict(zip(("first", "second"), grid @ special.softmax(logs), strict=True))
