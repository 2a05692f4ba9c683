import socket
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from helpers import cli, cli_json, experiment, refused, run, samples_of, write_config

import abcstable
from abcstable.execution import dask as cluster_module
from abcstable.experiment.observer import Observer

MANY_TASKS = {"algorithm_options": {"simulations": 40_000}}


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, silence_logs=50, **options
    ) as started:
        yield started


def tasks_done(cluster):
    with Client(cluster) as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.slow
def test_batches_sweeps_and_calibrations_match_the_local_ones(cluster):
    remote = {"scheduler": cluster.scheduler_address, "report": False}
    assert samples_of(abcstable.run(experiment(**MANY_TASKS), **remote).path) == samples_of(
        run(**MANY_TASKS).path
    )
    assert tasks_done(cluster) > 10

    swept = experiment("smc-prc", n=50, sweep={"statistic": ["S1", "learned"], "epsilon": [[1e-9], 9]})
    there, here = abcstable.run(swept, **remote), abcstable.run(swept, report=False)
    assert [samples_of(member.path) for member in there.runs] == [
        samples_of(member.path) for member in here.runs
    ]
    assert len(there.failures) == 2

    small = experiment(n=30, algorithm_options={"simulations": 1000})
    assert (
        abcstable.calibrate(small, replicates=4, **remote).replicates
        == abcstable.calibrate(small, replicates=4, report=False).replicates
    )


@pytest.mark.slow
def test_a_worker_killed_midway(cluster):
    class Killer(Observer):
        ticks = 0

        def progress(self, *_):
            self.ticks += 1
            if self.ticks == 20:
                next(iter(cluster.workers.values())).process.process._process.kill()

    killer = Killer()
    result = abcstable.run(
        experiment(n=1000, **MANY_TASKS), scheduler=cluster.scheduler_address, report=False, observer=killer
    )
    assert killer.ticks > 20
    assert samples_of(result.path) == samples_of(run(n=1000, **MANY_TASKS).path)


@pytest.mark.slow
def test_scheduler_local():
    found = cli_json("run", write_config(experiment()), "--scheduler", "local", "--workers", 1, "--no-report")
    assert samples_of(found["run_dir"]) == samples_of(run().path)


def test_no_scheduler_answers(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        refused(cli("run", write_config(experiment()), "--scheduler", address), "No Dask scheduler answers")


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused(cli("run", write_config(experiment()), "--scheduler", "local"), "[dask]")


@pytest.mark.parametrize("guard", ["True", pytest.param('__name__ == "__main__"', marks=pytest.mark.slow)])
def test_a_script_needs_its_main_guard(guard):
    Path("script.py").write_text(
        f"import abcstable\ndef main():\n    abcstable.run({experiment()}, scheduler='local', "
        "workers=1, report=False)\n"
        f"if {guard}:\n    try:\n        main()\n    except ValueError as error:\n        print(error)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert ("line 6" in done.stdout and "if __name__" in done.stdout) == (guard == "True")
    assert Path("runs").exists() == (guard != "True")
