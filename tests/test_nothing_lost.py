import errno
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import DEADLINE, QUICK, cli, cli_json, experiment, refused, run, samples_of, spawn, write_config

import abcstable
from abcstable.experiment import folder
from abcstable.experiment.observer import Observer

ENDLESS = experiment("smc-prc", epsilon=1e-9, algorithm_options={"min_acceptance": 1e-9})


def wait_for(pattern, process):
    deadline = time.monotonic() + 60
    while not (found := list(Path().glob(pattern))):
        assert process.poll() is None or list(Path().glob(pattern)), process.communicate(timeout=DEADLINE)
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found[0]


def status(path):
    return json.loads((Path(path) / "run.json").read_text())["status"]


class InterruptAfter(Observer):
    def __init__(self, ticks):
        self.ticks = ticks

    def resumable(self, path):
        self.path = path

    def progress(self, *_):
        self.ticks -= 1
        if not self.ticks:
            raise KeyboardInterrupt


def interrupted(start, ticks, *arguments, **options):
    observer = InterruptAfter(ticks)
    with pytest.raises(KeyboardInterrupt):
        start(*arguments, **options, report=False, observer=observer)
    assert status(observer.path) == "interrupted"
    return observer.path


@pytest.mark.parametrize("algorithm", QUICK)
@pytest.mark.slow
def test_killed_at_random_moments_and_resumed_in_a_new_process(algorithm):
    whole = run(algorithm, n=500)
    delays = np.random.default_rng(0).uniform(0.1, 0.6, 2) * whole.record["seconds"]
    process = spawn(
        "run", write_config(experiment(algorithm, n=500)), "--out", "killed", "--no-report", "--workers", 1
    )
    path = wait_for("killed/2*/checkpoint.npz", process).parent
    time.sleep(delays[0])
    process.kill(), process.communicate(timeout=DEADLINE)

    process = spawn("resume", path, "--no-report", "--workers", 1)
    time.sleep(0.5 + delays[1])
    process.kill(), process.communicate(timeout=DEADLINE)
    assert spawn("resume", path, "--no-report").communicate(timeout=DEADLINE)[0].count("Run folder") == 1
    assert samples_of(path) == samples_of(whole.path)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", QUICK)
def test_every_phase_can_be_resumed(algorithm):
    counter = InterruptAfter(0)
    whole = abcstable.run(experiment(algorithm), report=False, observer=counter)
    ticks = -counter.ticks // 4
    path = interrupted(abcstable.run, ticks, experiment(algorithm))
    for _ in range(2):
        interrupted(abcstable.resume, ticks, path)
    resumed = abcstable.resume(path, report=False)
    assert samples_of(path) == samples_of(whole.path)
    assert resumed.record["simulations"] == whole.record["simulations"]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_signals_and_a_second_writer(number, code):
    process = spawn("run", write_config(ENDLESS), "--workers", 2)
    try:
        path = wait_for("runs/2*/checkpoint.npz", process).parent
        for command in ("resume", "diagnose", "compare"):
            refused(cli(command, path), "Another process is still writing")
        process.send_signal(number)
        _, errors = process.communicate(timeout=30)
    finally:
        process.kill()
    assert (process.returncode, status(path)) == (code, "interrupted")
    assert errors.endswith(f"abcstable resume {path}\n")
    refused(cli("diagnose", path), "abcstable resume")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rejection", "smc-prc", "mcmc"])
def test_a_larger_budget_goes_on(algorithm):
    stopped = run(algorithm, budget={"simulations": 12_000})
    assert cli_json("resume", stopped.path, "--no-report")["status"] == "stopped"
    refused(cli("resume", stopped.path, "budget.simulations=5000"), "larger budget")
    refused(cli("resume", stopped.path, "seed=3"), "only the budget")
    assert cli_json("resume", stopped.path, "budget.simulations=1e6", "--no-report")["status"] == "complete"
    assert samples_of(stopped.path) == samples_of(run(algorithm).path)


def test_a_refused_resume_leaves_the_results_readable():
    path = run("smc-prc", budget={"simulations": 9000}).path
    (path / "checkpoint.npz").write_bytes(b"?")
    refused(cli("resume", path, "budget.simulations=1e6"), "damaged")
    assert abcstable.load_run(path).status == "stopped"


def test_a_sweep_with_a_larger_budget_keeps_nothing_stale():
    path = run("smc-prc", budget={"simulations": 9000}, sweep={"seed": [1, 2]}).path
    for place in (path, *path.glob("?_*")):
        (place / "report.html").touch()
    resumed = abcstable.resume(path, ["budget.simulations=15000"], report=False)
    assert not list(path.rglob("report.html"))
    again = abcstable.run(path / "config.yaml", report=False)
    assert [samples_of(member.path) for member in resumed.runs] == [
        samples_of(member.path) for member in again.runs
    ]


@pytest.mark.slow
def test_a_sweep_resumes():
    settings = experiment(sweep={"seed": [1, 2, 3]})
    counter = InterruptAfter(0)
    whole = abcstable.run(settings, report=False, observer=counter)
    resumed = abcstable.resume(interrupted(abcstable.run, -counter.ticks // 2, settings), report=False)
    assert [samples_of(member.path) for member in resumed.runs] == [
        samples_of(member.path) for member in whole.runs
    ]


@pytest.mark.slow
def test_a_calibration_resumes():
    settings = experiment(n=30, algorithm_options={"simulations": 1000})
    resumed = abcstable.resume(interrupted(abcstable.calibrate, 3, settings, replicates=8), report=False)
    assert resumed.replicates == abcstable.calibrate(settings, replicates=8, report=False).replicates


@pytest.mark.parametrize(
    "damage",
    [lambda content: content[:-99], lambda content: content[:900] + b"?" * 9 + content[909:], lambda _: b""],
)
def test_a_damaged_checkpoint(damage):
    path = interrupted(abcstable.run, 60, experiment("smc-prc"))
    checkpoint = path / "checkpoint.npz"
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    refused(cli("resume", path), "checkpoint.npz", "damaged", "Delete it")
    checkpoint.unlink()
    assert samples_of(abcstable.resume(path, report=False).path) == samples_of(run("smc-prc").path)


def test_an_edited_config_does_not_meet_an_old_checkpoint():
    config = interrupted(abcstable.run, 60, experiment("smc-prc")) / "config.yaml"
    config.write_text(config.read_text().replace("kernel: uniform", "kernel: gaussian"))
    refused(cli("resume", config.parent), "another config.yaml")


def test_a_full_disk_leaves_earlier_results_whole(monkeypatch):
    path = run("smc-prc", budget={"simulations": 9000}).path
    before, synced = samples_of(path), []

    def fill_up(descriptor):
        synced.append(descriptor)
        if len(synced) > 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        result = cli("resume", path, "budget.simulations=1e6")
    assert result.exit_code == 1
    assert "No space left" in result.stderr
    assert samples_of(path) == before
    assert not list(path.glob(".*.tmp"))
    assert cli_json("resume", path, "--no-report")["status"] == "complete"


def test_an_unwritable_folder_is_found_before_the_work():
    Path("file").touch()
    refused(cli("run", write_config(ENDLESS), "--out", "file/runs"), "Cannot write", "--out")


def test_newer_and_damaged_folders():
    path = run().path
    (path / "samples.csv").write_bytes(samples_of(path)[:5000])
    refused(cli("diagnose", path), "samples.csv", "damaged")
    folder.update_record(path, format=folder.FORMAT + 1)
    for command in ("resume", "diagnose", "compare"):
        refused(cli(command, path), f"format {folder.FORMAT + 1}", "Upgrade")
    (path / "run.json").write_text("{")
    refused(cli("diagnose", path), "run.json", "damaged")


def test_runs_started_together_get_their_own_folders():
    with ThreadPoolExecutor(8) as pool:
        paths = list(
            pool.map(
                lambda at: folder.create(Path("runs"), "x", lambda draft: (draft / str(at)).touch()),
                range(24),
            )
        )
    assert [[file.name for file in path.iterdir()] for path in paths] == [[str(at)] for at in range(24)]
