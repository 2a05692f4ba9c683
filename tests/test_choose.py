from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, check, cli, cli_json, refused, samples_of
from scipy import special
from yardsticks import shared

import abcstable
from abcstable.experiment.observer import Observer
from abcstable.forecast.ranking import Evidence, verdict
from abcstable.models.student_t import StudentT

X = np.random.default_rng(0).normal(1, 2, 80)
SHORT = {"algorithm.draws": 400}


def choose(models, overrides=SHORT, **options):
    return abcstable.choose(
        X, overrides=overrides, models=models, **{"seed": 1, "report": False, "workers": 1} | options
    )


def test_the_normal_evidence_against_its_closed_form():
    """The default priors are flat in δ and log γ, over ranges that hold all the posterior."""
    found, n = choose("student-t, normal"), X.size
    rows = {row["model"]: row for row in found.models}
    ranges = 30 * np.ptp(np.quantile(X, [0.25, 0.75])) * np.log(30 / 1e-6)
    exact = (
        special.gammaln((n - 1) / 2) - (n - 1) / 2 * np.log(np.pi * n * X.var()) - np.log(2 * n**0.5 * ranges)
    )
    assert rows["normal"]["log_marginal_likelihood"] == pytest.approx(
        exact, abs=4 * rows["normal"]["log_marginal_likelihood_error"]
    )
    first, second = found.models
    odds = np.exp(first["log_marginal_likelihood"] - second["log_marginal_likelihood"])
    assert (first["probability"], second["probability"]) == pytest.approx((odds / (1 + odds), 1 / (1 + odds)))
    assert odds > 1
    assert not found.decisive
    assert abcstable.load_run(rows["normal"]["run_dir"]).free == ["gamma", "delta"]


def test_a_lead_must_outrun_its_error():
    assert "very strongly supports a" in verdict([Evidence("a", 6, 0.1), Evidence("b", 0, 0.1)])
    assert "decides nothing between a and b" in verdict([Evidence("a", 6, 2), Evidence("b", 0, 0.1)])
    assert "between a, b and c" in verdict([Evidence("a", 2, 0), Evidence("b", 1, 0), Evidence("c", 0, 0)])


@pytest.mark.slow
def test_a_model_that_fails_does_not_lose_the_others(monkeypatch):
    monkeypatch.setattr(StudentT, "standard_logpdf", lambda *arguments: 1 / 0)
    found = choose(["student-t", "normal"], report=True)
    assert [row["model"] for row in found.models] == ["normal"]
    assert check(found, "model-student-t").status == "fail"
    assert "decides nothing" in (found.path / "report.html").read_text()


def test_models_that_need_one_order_are_left_out():
    words = [
        ROOT / "tests/faults/tracks.csv",
        "--column",
        "POSITION_X",
        "--transform",
        "diff",
        "--group",
        "TRACK_ID",
    ]
    found = cli_json(
        "choose",
        *words,
        "--models",
        "normal,volatility",
        "priors.delta=0",
        "algorithm.draws=300",
        "--no-report",
    )
    assert [row["model"] for row in found["models"] + found["failed"]] == ["normal", "volatility"]
    assert abcstable.load_run(found["models"][0]["run_dir"]).free == ["gamma"]
    refused(cli("choose", *words, "--models", "volatility"), "one series in time order")


def test_workers_and_resume_give_the_same_members():
    class Interrupter(Observer):
        def progress(self, label, share, detail):
            if label.startswith("2/2"):
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        choose("normal,student-t", out="cut", observer=Interrupter())
    resumed, whole = (
        abcstable.resume(*Path("cut").iterdir(), report=False),
        choose("normal,student-t", workers=2),
    )
    assert [samples_of(run.path) for run in resumed.runs] == [samples_of(run.path) for run in whole.runs]


def test_bad_input():
    np.savetxt("x.csv", X)
    refused(cli("choose", "x.csv", "--models", "normal,studnet-t"), "Did you mean 'student-t'")
    refused(cli("choose", "x.csv", "--models", ","), "at least one")
    refused(cli("choose", "x.csv", "--models", "own.py"), "choose a.yaml b.yaml")
    refused(cli("choose", "x.csv", "algorithm=smc-prc"), "only likelihood")
    refused(cli("choose", "x.csv", "priors.gama=1"), "Did you mean 'gamma'")
    assert not Path("runs").exists()


@pytest.mark.slow
def test_the_order_on_dax():
    found = abcstable.choose(
        shared("data/EuStockMarkets.csv"),
        "DAX",
        "log-returns",
        overrides={"algorithm.draws": 300},
        seed=1,
        report=False,
    )
    assert [row["model"] for row in found.models] == [
        "leverage",
        "volatility",
        "volatility-t",
        "student-t",
        "stable",
        "normal",
    ]
