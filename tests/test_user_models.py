"""A model from a Python file: right answers, the same samples anywhere, and its faults named."""

import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import DEADLINE, QUICK, ROOT, check, cli, cli_json, refused, samples_of, spawn, write_config
from scipy import stats

import abcstable
from abcstable.errors import ModelError

MEAN = """\
import numpy as np

def simulate(rng, n, mean):
    return mean + rng.standard_normal(n)
"""
BATCHED = "def simulate(rng, n, mean):\n    return mean[:, None] + rng.standard_normal((len(mean), n))\n"
SUMMARISE = "def summarise(x):\n    return [x.mean(), x.max()]\n"
LIKELIHOOD = "def log_likelihood(x, mean):\n    return -np.sum((x - mean) ** 2 + np.log(2 * np.pi)) / 2\n"
X = np.random.default_rng(0).normal(503, 1, 40)
PRIORS = {"mean": {"dist": "normal", "mean": 500, "sd": 10}}
PRECISION = 40 + 1 / 100
EXACT = (X.sum() + 500 / 100) / PRECISION, PRECISION**-0.5
SMALL = {"name": "auto", "simulations": 4000}


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


def settings(source, **changes):
    Path("mine.py").write_text(source)
    np.savetxt("x.csv", X)
    return {
        "seed": 1,
        "model": "mine.py",
        "data": {"file": "x.csv"},
        "priors": PRIORS,
        "algorithm": SMALL,
    } | changes


def run(source, workers=1, **changes):
    return abcstable.run(settings(source, **changes), report=False, workers=workers)


def assert_exact(result):
    row = result.summary["mean"]
    assert abs(row["mean"] - EXACT[0]) < 4 * row["mcse"] + 0.15 * EXACT[1]
    assert row["sd"] == pytest.approx(EXACT[1], rel=0.06 + 4 / np.sqrt(2 * row["ess"]))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", QUICK)
def test_every_algorithm_gives_the_conjugate_posterior(algorithm):
    result = run(MEAN + SUMMARISE + LIKELIHOOD, algorithm=QUICK[algorithm])
    assert_exact(result)
    assert list(result.samples)[:2] == ["mean", "weight"]
    assert not {"ties", "serial-dependence"} & {found.name for found in result.checks}


@pytest.mark.slow
def test_a_batched_simulator_with_the_generic_features():
    assert_exact(run(BATCHED, model={"file": "mine.py", "batched": True}, algorithm="auto"))


@pytest.mark.slow
def test_a_classical_statistic_sees_standardised_data():
    result = run(MEAN, algorithm=QUICK["smc-prc"], statistic="S4", adjust="linear")
    assert abs(result.summary["mean"]["mean"] - EXACT[0]) < EXACT[1]


def test_the_evidence_has_its_closed_form():
    found = run(MEAN + LIKELIHOOD, algorithm=QUICK["likelihood"]).as_json()
    exact = stats.multivariate_normal(np.full(40, 500), np.eye(40) + 100).logpdf(X)
    assert abs(found["log_marginal_likelihood"] - exact) < 4 * found["log_marginal_likelihood_error"] < 0.2


@pytest.mark.slow
def test_counts_that_are_mostly_zero():
    counts = np.random.default_rng(0).poisson(0.15, 300)
    Path("counts.py").write_text("def simulate(rng, n, rate):\n    return rng.poisson(rate, n)\n")
    priors = {"priors.rate": {"dist": "gamma", "shape": 1, "scale": 10}, "algorithm.simulations": 8000}
    result = abcstable.fit(counts, overrides=priors, model="counts.py", seed=1, workers=1)
    exact = stats.gamma(1 + counts.sum(), scale=1 / 300.1)
    assert abs(result.summary["rate"]["mean"] - exact.mean()) < 0.3 * exact.std()
    assert [found for found in result.checks if found.status != "pass"] == []


@pytest.mark.slow
def test_a_prior_a_million_times_too_wide():
    source = "def simulate(rng, n, mean, sd):\n    return mean + sd * rng.standard_normal(n)\n"
    result = run(source, priors={"mean": uniform(-1e5, 1e5), "sd": uniform(0, 1e4)}, algorithm=QUICK["auto"])
    exact = stats.t(38, X.mean(), X.std() / 38**0.5)
    assert abs(result.summary["mean"]["mean"] - exact.mean()) < 0.4 * exact.std()
    assert result.summary["mean"]["sd"] == pytest.approx(exact.std(), rel=0.15)


@pytest.mark.slow
def test_twelve_parameters():
    """Twelve means, one for each slow cosine. The design is orthogonal, so each posterior is N(x̂, 2/n)."""
    source = (
        "import numpy as np\n"
        "WAVES = np.cos(np.pi * np.outer(np.arange(120) + 0.5, np.arange(1, 13)) / 120)\n"
        "def simulate(rng, n, **b):\n    return WAVES @ list(b.values()) + rng.standard_normal(n)\n"
    )
    names = [f"b{at}" for at in range(12)]
    config = settings(source, priors=dict.fromkeys(names, uniform(-3, 3)), algorithm="auto")
    result = abcstable.run(config | {"data": {"truth": dict.fromkeys(names, 0.3), "n": 120}}, workers=1)
    fitted = result.observed @ np.cos(np.pi * np.outer(np.arange(120) + 0.5, np.arange(1, 13)) / 120) / 60
    mean, sd = (np.array([result.summary[name][key] for name in names]) for key in ("mean", "sd"))
    assert np.abs(mean - fitted).max() < 0.5 * 60**-0.5
    assert sd == pytest.approx(60**-0.5, rel=0.2)
    assert (result.path / "figures/pairs.svg").exists()


@pytest.mark.slow
def test_dependence_that_the_model_lacks_is_named():
    config = settings(MEAN)
    np.savetxt("x.csv", np.sort(X))
    assert check(abcstable.run(config, report=False, workers=1), "fit-dependence").status != "pass"


@pytest.mark.slow
def test_workers_are_processes_and_do_not_change_the_samples():
    source = f"import os, pathlib\npathlib.Path(f'{{os.getpid()}}.pid').touch()\n{MEAN}"
    assert samples_of(run(source, workers=3).path) == samples_of(run(source).path)
    assert len(list(Path().glob("*.pid"))) > 2


@pytest.mark.slow
def test_dask_workers_are_sent_the_source():
    class Remover(abcstable.experiment.observer.Observer):
        def progress(self, *_):
            for file in Path().rglob("mine.py"):
                file.unlink()

    alone = run(MEAN)
    remote = abcstable.run(settings(MEAN), scheduler="local", workers=2, report=False, observer=Remover())
    assert samples_of(remote.path) == samples_of(alone.path)


@pytest.mark.slow
def test_a_killed_run_resumes_from_its_copy():
    slow = MEAN.replace("    return", "    sum(range(20_000))\n    return")
    process = spawn("run", write_config(settings(slow)), "--out", "killed", "--workers", 2)
    while not list(Path("killed").glob("*/checkpoint.npz")) and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    process.communicate(timeout=DEADLINE)  # returns only once the workers have let go of its pipes
    (folder,) = Path("killed").iterdir()
    assert not (folder / "samples.csv").exists()
    Path("mine.py").write_text("raise SystemExit")
    assert cli_json("resume", folder, "--no-report")["status"] == "complete"
    assert samples_of(folder) == samples_of(run(slow).path)


@pytest.mark.slow
def test_opening_a_folder_never_runs_its_model():
    folder = Path(shutil.move(run(MEAN).path, "moved"))
    assert samples_of(abcstable.run(folder / "config.yaml", report=False, workers=1).path) == samples_of(
        folder
    )
    (folder / "mine.py").write_text("open('ran', 'w')")
    before = [found.name for found in abcstable.load_run(folder).checks]
    assert [found["name"] for found in cli_json("diagnose", folder)["checks"]] == before
    assert cli("compare", folder, folder, "--no-report").exit_code == 0
    (folder / "predictive.npz").unlink()
    assert check(abcstable.diagnose(folder, report=False), "fit-body").status == "warn"
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_names_its_place_and_keeps_the_checkpoint(workers):
    source = MEAN.replace(
        "    return", "    if abs(mean - 503) < 0.001:\n        raise KeyError('oops')\n    return"
    )
    with pytest.raises(
        ModelError, match=r"mine\.py, line 5: simulate raised KeyError \('oops'\) with mean=50[23]\.\d+"
    ):
        run(source, workers=workers)
    (folder,) = Path("runs").iterdir()
    assert (folder / "checkpoint.npz").exists()
    (folder / "mine.py").write_text(MEAN)
    with pytest.warns(UserWarning, match="has changed"):
        assert_exact(abcstable.resume(folder, report=False, workers=1))


@pytest.mark.parametrize(
    ("source", "changes", "phrases"),
    [
        (MEAN.replace("def simulate", "def draw"), {}, ["no function simulate"]),
        (MEAN.replace("normal(n)", "normal(n + 1)"), {}, ["shape (41,)", "(40,)"]),
        (MEAN.replace("return ", ""), {}, ["gave None"]),
        (MEAN, {"model": {"file": "mine.py", "batched": True}}, ["shape (40,)", "batched"]),
        (MEAN, {"priors": {"mu": uniform(0, 1)}}, ["simulate(rng, n, mean)", "simulate(rng, n, mu)"]),
        (MEAN, {"priors": {}}, ["a prior for each parameter"]),
        (MEAN, {"priors": {"weight": uniform(0, 1)}}, ["'weight' cannot name"]),
        (MEAN, {"algorithm": "likelihood"}, ["log_likelihood"]),
        (MEAN, {"model": "absent.py"}, ["absent.py", "cannot be read"]),
        (MEAN, {"data": {"truth": {"mu": 1}, "n": 50}}, ["data.truth.mu", "mean"]),
        (MEAN + "def summarise(x, y): ...", {}, ["summarise(x)"]),
        (MEAN.replace("):", ")"), {}, ["mine.py, line 3", "SyntaxError"]),
        ("import no_such_package\n" + MEAN, {}, ["mine.py, line 1", "Install"]),
        (MEAN.replace("rng.st", "np.random.default_rng(0).st"), {}, ["no noise"]),
    ],
)
def test_faults_are_refused_before_work_starts(source, changes, phrases):
    refused(cli("run", write_config(settings(source, **changes))), *phrases)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_nans_are_rejected_and_counted():
    source = MEAN.replace("return ", "return (np.nan if rng.random() < 0.3 else 0) + ") + SUMMARISE
    result = run(source)
    assert result.record["invalid_simulations"] / result.record["simulations"] == pytest.approx(0.3, abs=0.03)
    assert check(result, "invalid-simulations").status == "warn"
    assert_exact(result)


@pytest.mark.slow
def test_global_randomness_warns_and_prints_stay_out_of_the_json():
    source = "print('loaded')\n" + MEAN.replace("rng.st", "np.random.st")
    found = cli_json("run", write_config(settings(source)), "--no-report", "--workers", 1)
    assert "simulator" in [item["name"] for item in found["checks"] if item["status"] == "warn"]


@pytest.mark.slow
def test_sweeps_and_calibration():
    tiny = {"name": "auto", "simulations": 1000}
    swept = run(MEAN + SUMMARISE, algorithm=tiny, sweep={"seed": [1, 2]})
    assert [member.config.seed for member in swept.runs] == [1, 2]
    assert (swept.path / "mine.py").exists()
    config = settings(MEAN + SUMMARISE, algorithm=tiny)
    one, two = (abcstable.calibrate(config, replicates=6, report=False, workers=count) for count in (1, 2))
    assert one.replicates == two.replicates
    assert one.parameters["mean"]["rmse"] < 3 * EXACT[1]


@pytest.mark.slow
def test_init_writes_a_working_pair_and_keeps_a_file_that_exists():
    assert cli("init", "--model", "my_model.py").exit_code == 0
    text = Path("my_model.py").read_text()
    Path("my_model.py").write_text(text.replace("# def", "def").replace("#     ", "    "))
    exact, near = (
        abcstable.run("config.yaml", {"algorithm": algorithm}, report=False, workers=1).summary
        for algorithm in ({"name": "likelihood", "draws": 600}, QUICK["auto"])
    )
    assert all(abs(near[name]["mean"] - row["mean"]) < 0.6 * row["sd"] for name, row in exact.items())

    shutil.copy(ROOT / "configs/models/ma2.py", ".")
    assert cli("init", "other.yaml", "--model", "ma2.py").exit_code == 0
    assert Path("ma2.py").read_text() == (ROOT / "configs/models/ma2.py").read_text()
    assert "  second: {dist" in Path("other.yaml").read_text()
