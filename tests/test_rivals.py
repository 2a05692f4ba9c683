"""Rival simulators, and a switch within one, against evidences that have closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import check, cli, cli_json, refused, samples_of, write_config
from scipy import stats

import abcstable
from abcstable.experiment.observer import Observer
from abcstable.inference.odds import probabilities

N = 20
X = np.random.default_rng(3).normal(0.5, 1.25, N)
MEAN = {"mean": {"dist": "normal", "mean": 0, "sd": 2}}
SDS = {"narrow": 1.0, "wide": 1.6}
SIZES = {"name": "auto", "simulations": 5000}
SWITCH = """
import numpy as np

def simulate(rng, n, mean, wide):
    return rng.normal(np.where(wide, -mean, mean), np.where(wide, 1.6, 1.0), (n, len(mean))).T
"""


def log_evidence(sd):
    return stats.multivariate_normal(np.zeros(N), sd**2 * np.eye(N) + 4).logpdf(X)


NARROW = 1 / (1 + np.exp(log_evidence(SDS["wide"]) - log_evidence(SDS["narrow"])))


def rival(name, sd=None, *, exact=False, data=X, body="", **settings):
    sd = sd or SDS.get(name)
    body = body or f"mean[:, None] + {sd} * rng.standard_normal((len(mean), n))"
    source = f"import numpy as np\n\ndef simulate(rng, n, mean):\n    return {body}\n"
    if exact:
        logs = f"-((x - mean) / {sd}) ** 2 / 2 - np.log({sd} * (2 * np.pi) ** 0.5)"
        source += f"\ndef log_likelihood(x, mean):\n    return np.sum({logs})\n"
    Path(f"{name}.py").write_text(source)
    np.savetxt(f"{name}.csv", data, header="x", comments="")
    base = {
        "seed": 1,
        "model": {"file": f"{name}.py", "batched": True},
        "data": {"file": f"{name}.csv"},
        "priors": MEAN,
    }
    return write_config(base | ({} if exact else {"algorithm": SIZES}) | settings, f"{name}.yaml")


def assert_probability(found, name="narrow"):
    (row,) = [each for each in found if each["model"] == name]
    assert abs(row["probability"] - NARROW) < 4 * row["probability_error"] < 0.3


def test_a_probability_has_the_error_that_its_logs_give_it():
    logs, errors = np.array([0.0, -0.5, -2]), np.array([0.05, 0.1, 0.02])
    noisy = logs + errors * np.random.default_rng(0).standard_normal((4000, 3))
    shares = np.exp(noisy) / np.exp(noisy).sum(axis=1, keepdims=True)
    assert probabilities(logs, errors)[1] == pytest.approx(shares.std(axis=0), rel=4 / 8000**0.5)


@pytest.mark.slow
def test_rivals_with_likelihoods_are_ranked_exactly():
    found = cli_json("choose", *(rival(name, exact=True) for name in SDS), "--no-report")
    assert_probability(found["models"])
    for row in found["models"]:
        assert row["log_marginal_likelihood"] == pytest.approx(
            log_evidence(SDS[row["model"]]), abs=4 * row["log_marginal_likelihood_error"]
        )


@pytest.mark.slow
def test_simulators_get_their_probabilities_and_one_with_no_posterior_is_named():
    rivals = [*map(rival, SDS), rival("dead", body="np.full((len(mean), n), np.nan)")]
    found = cli_json("choose", *rivals, code=0)
    assert_probability(found["models"])
    assert [row["log_marginal_likelihood"] for row in found["models"]] == [None, None]
    assert [each["model"] for each in found["failed"]] == ["dead"]
    page = Path(found["run_dir"], "report.html").read_text()
    assert all(words in page for words in ("What tells them apart", "The fit of narrow", "The fit of wide"))
    assert cli_json("resume", found["run_dir"], "--no-report")["models"] == found["models"]


@pytest.mark.slow
def test_a_finished_run_and_a_built_in_model_can_be_rivals():
    done = abcstable.run(rival("narrow"), report=False)
    before = sorted(path.name for path in done.path.iterdir())
    priors = {"alpha": 2, "beta": 0, "gamma": SDS["wide"] / 2**0.5, "delta": MEAN["mean"]}
    built_in = {"name": "wide", "seed": 2, "data": {"file": "narrow.csv"}, "priors": priors}
    choice = abcstable.choose([done, built_in], out="choice")
    assert_probability(choice.models)
    assert done.path.resolve() in [run.path.resolve() for run in choice.runs]
    assert sorted(path.name for path in done.path.iterdir()) == before
    assert check(choice, "any-fit").status == "pass"


@pytest.mark.slow
def test_it_says_when_no_rival_fits():
    choice = abcstable.choose([rival("a", 0.1, exact=True), rival("b", 0.15, exact=True)], report=False)
    assert check(choice, "any-fit").status == "fail"


def test_rivals_that_cannot_be_compared_are_refused_by_name():
    first = rival("narrow")
    refused(cli("choose", first, rival("wide", data=X[1:])), "'wide' and 'narrow' have different data")
    refused(cli("choose", first, first), "Two of the rivals are called 'narrow'")
    refused(cli("choose", first), "two or more")
    refused(cli("choose", first, "wide.yaml", "--column", "x"), "in their configs")
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_switch_is_fitted_one_value_at_a_time_and_resumes():
    Path("switch.py").write_text(SWITCH)
    priors = MEAN | {"wide": {"dist": "integer", "low": 0, "high": 1}}
    config = rival("narrow", model={"file": "switch.py", "batched": True}, priors=priors)
    done = cli("run", config)
    run = abcstable.load_run("runs")
    assert "Given wide = 1" in done.stdout
    given = json.loads(run.to_json())["given"]["wide"]
    assert abs(given["0"]["probability"] - NARROW) < 4 * run.summary["wide"]["mcse"] < 0.3
    for value, sign, sd in zip("01", (1, -1), SDS.values(), strict=True):
        variance, row = 1 / (N / sd**2 + 1 / 4), given[value]["summary"]["mean"]
        assert row["mean"] == pytest.approx(sign * variance * X.sum() / sd**2, abs=0.4 * variance**0.5)
        assert 0.85 < row["sd"] / variance**0.5 < 1.25

    class Stopper(Observer):
        def progress(self, label, share, detail):
            if "wide = 1" in label:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        abcstable.run(config, out="cut", observer=Stopper())
    assert samples_of(abcstable.resume("cut", report=False).path) == samples_of(run.path)
