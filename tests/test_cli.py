import csv
import io
import json
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    COMMAND,
    DEADLINE,
    QUICK,
    ROOT,
    TRUTH,
    cli,
    cli_json,
    experiment,
    refused,
    run,
    samples_of,
    write_config,
)
from scipy import stats

import abcstable
from abcstable.stable.law import PARAMETERS

FILES = {
    "config.yaml",
    "run.json",
    "observed.csv",
    "samples.csv",
    "summary.csv",
    "summary.md",
    "summary.tex",
    "history.csv",
    "diagnostics.json",
}


def test_the_contract_of_a_run():
    found = cli_json("run", write_config(experiment("mcmc")), "--no-report")
    folder = Path(found["run_dir"])
    assert {"status", "stop_reason", "simulations", "seconds"} <= found.keys()
    assert all(
        {"mean", "sd", "median", "low", "high"} <= found["summary"][name].keys() for name in PARAMETERS
    )
    assert all(item.keys() == {"name", "status", "message"} for item in found["checks"])
    assert {path.name for path in folder.glob("[!.]*")} == FILES
    assert samples_of(folder).startswith(b"alpha,beta,gamma,delta,weight,chain,draw\n")
    assert json.loads((folder / "run.json").read_text())["format"] == 5
    assert abcstable.load_run(folder).summary == found["summary"]


def test_results_go_to_standard_output_and_notes_to_standard_error():
    result = cli(
        "run", ROOT / "configs/quickstart.yaml", "model=stable", "algorithm.simulations=2000", "--no-report"
    )
    assert all(phrase in result.stdout for phrase in ("S1 parameterization", "97.5%", "Run folder: runs/"))
    assert all(phrase in result.stderr for phrase in ("1,002 log-returns", "WARN volatility-clustering"))
    assert "\x1b" not in result.output


def test_a_moved_folder_runs_again_to_the_same_samples():
    np.save("x.npy", abcstable.sample(1.5, n=100, seed=0))
    first = Path(
        cli_json("fit", "x.npy", "algorithm=smc-prc", "algorithm.particles=100", "--no-report")["run_dir"]
    )
    Path("x.npy").unlink()
    moved = Path(shutil.move(first, "elsewhere"))
    assert samples_of(cli_json("run", moved / "config.yaml", "--no-report")["run_dir"]) == samples_of(moved)


def test_the_truth_never_reaches_the_inference():
    np.save("x.npy", abcstable.sample(1.5, n=100, seed=0))
    told, untold = (run("smc-prc", data={"file": "x.npy"} | truth) for truth in ({"truth": TRUTH}, {}))
    assert samples_of(told.path) == samples_of(untold.path)


@pytest.mark.parametrize(
    ("alpha", "form", "shown"), [(1.02, "S1", True), (1.02, "S0", False), (1.7, "S1", False)]
)
def test_the_s0_location_is_given_near_alpha_one(alpha, form, shown):
    settings = experiment(
        priors={}, parameterization=form, data={"truth": TRUTH | {"alpha": alpha}, "n": 200}
    )
    output = cli("run", write_config(settings), "--no-report").stdout
    assert ("delta (S0)" in output, "loses its meaning" in output) == (shown, shown)


def test_exit_codes():
    config = write_config(experiment("smc-prc", algorithm_options={"particles": 5}))
    assert cli("run", config, "--no-report").exit_code == 0
    assert cli("run", config, "--no-report", "--strict").exit_code == 3
    assert cli_json("run", config, "budget.simulations=10", code=1)["status"] == "failed"
    refused(cli("run", "absent.yaml"), "absent.yaml")
    refused(cli("run", config, "--workers", 0), "--workers")


def test_init_writes_a_config_that_runs_and_overwrites_nothing():
    assert cli("init").exit_code == 0
    assert cli_json("run", "config.yaml", "data.n=50", "--no-report")["status"] == "complete"
    refused(cli("init"), "exists already")


def test_sample_to_each_destination():
    words = ["sample", "--alpha", 1, "--gamma", 2, "--delta", -3, "-n", "2e3", "--seed", 5]
    printed = np.loadtxt(io.StringIO(cli(*words).stdout))
    cli(*words, "--output", "x.npy"), cli(*words, "--output", "x.csv")
    assert printed.tolist() == np.load("x.npy").tolist() == np.loadtxt("x.csv", skiprows=1).tolist()
    assert stats.kstest(printed, stats.cauchy(-3, 2).cdf).pvalue > 1e-4
    refused(cli("sample", "--alpha", 2.5), "alpha must be between")
    refused(cli("sample", "--output", "x.txt"), ".npy or .csv")


def test_rqmc_points_are_more_even_than_a_sample():
    points = np.loadtxt(
        io.StringIO(cli("sample", "--alpha", 1, "-n", 1024, "--method", "rqmc", "--seed", 1).stdout)
    )
    assert stats.kstest(points, "cauchy").statistic < 2 / 1024
    assert "not an independent sample" in " ".join(cli("sample", "--help").stdout.split())


def test_list_and_version():
    found = cli_json("list")
    assert set(QUICK) <= found["algorithms"].keys()
    assert found["statistics"]["ecf"]["alias"] == "S4"
    assert "particles" in cli("list").stdout
    assert cli("--version").stdout == f"abcstable {abcstable.__version__}\n"


def test_help_imports_nothing_heavy():
    code = "import sys, abcstable.cli; print({'numpy', 'pydantic', 'matplotlib'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=DEADLINE) == "set()\n"


def test_a_closed_pipe_is_a_quiet_exit():
    with subprocess.Popen(
        [*COMMAND, "sample", "-n", "1e6"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.communicate(timeout=DEADLINE)[1], process.returncode) == (b"", 0)


def test_a_sweep_goes_on_past_a_failed_member():
    config = write_config(experiment("smc-prc", sweep={"statistic": ["S1", "S3"], "epsilon": [[1e-9], 20]}))
    found = cli_json("run", config, "--no-report", code=1)
    assert sorted(member["status"] for member in found["runs"]) == ["complete"] * 2 + ["failed"] * 2
    assert all(Path(member["run_dir"]).parent == Path(found["run_dir"]) for member in found["runs"])
    table = cli("resume", found["run_dir"], "--no-report").stdout
    assert (table.count("±"), table.count("failed")) == (9, 2)


def test_comparing_runs():
    exact, abc = run("likelihood"), run("smc-prc", epsilon=8)
    first, second = cli_json("compare", exact.path, abc.path, "--no-report")["runs"]
    row, sd = second["summary"]["gamma"], exact.summary["gamma"]["sd"]
    draws = [result.samples["gamma"] for result in (abc, exact)]
    assert "shift" not in first["summary"]["gamma"]
    assert row["error"] == pytest.approx(row["mean"] - 10)
    assert row["sd_ratio"] == pytest.approx(row["sd"] / sd)
    assert row["shift"] == pytest.approx((row["mean"] - exact.summary["gamma"]["mean"]) / sd)
    assert row["wasserstein"] == pytest.approx(
        stats.wasserstein_distance(*draws, abc.samples["weight"]) / sd, rel=0.03
    )

    result = cli("compare", exact.path, abc.path, "--csv")
    assert len(list(csv.DictReader(io.StringIO(result.stdout)))) == 8
    assert not result.stderr
    assert list(Path("runs").glob("*compare*/figures/forest.svg"))
    assert "different data" in cli("compare", abc.path, run(seed=2).path, "--no-report").stderr


@pytest.mark.parametrize(("algorithm", "chains"), [("smc-prc", 1), ("mcmc", 48)])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_to_arviz(algorithm, chains):
    result = abcstable.load_run(run(algorithm).path)
    alpha = result.to_arviz().posterior["alpha"]
    assert alpha.sizes["chain"] == chains
    assert abs(float(alpha.mean()) - result.summary["alpha"]["mean"]) < 2 * result.summary["alpha"]["mcse"]


def test_to_json_is_what_the_command_prints():
    run = abcstable.run(experiment(), report=False, workers=1)
    assert run.to_json() + "\n" == cli("resume", run.path, "--json", "--no-report").stdout
    diagnosis = abcstable.diagnose(run.path, report=False)
    assert diagnosis.to_json() + "\n" == cli("diagnose", run.path, "--json", "--no-report").stdout
    assert json.loads(run.to_json())["checks"][0] == vars(run.as_json()["checks"][0])


@pytest.mark.parametrize("name", sorted({*abcstable.__all__} - {"sample", "rvs", "logpdf", "cdf"}))
def test_every_result_has_to_json(name):
    returned = typing.get_type_hints(getattr(abcstable, name))["return"]
    assert all(callable(kind.to_json) for kind in typing.get_args(returned) or [returned])
