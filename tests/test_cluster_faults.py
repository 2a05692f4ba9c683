"""Clusters of our own, on loopback, that break while a run needs them."""

import contextlib
import json
import logging
import os
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

import distributed  # noqa: F401 - it sets up its loggers on import
import pytest
from helpers import DEADLINE, cli, experiment, refused, run, samples_of, write_config

import abcstable
from abcstable.errors import ClusterError, InputError
from abcstable.execution import dask as cluster_module
from abcstable.experiment.observer import Observer

pytestmark = pytest.mark.slow

SCHEDULER = """
import asyncio, distributed
async def main():
    options = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.Scheduler(**options) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, distributed, sys
async def main():
    options = dict(host="127.0.0.1", nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.Worker(sys.argv[1], **options) as worker:
        print(worker.address, flush=True)
        await worker.finished()
asyncio.run(main())
"""


class Cluster(contextlib.ExitStack):
    def start(self, code, *arguments):
        words = [sys.executable, "-c", code, *arguments]
        process = self.enter_context(
            subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        )
        self.callback(process.kill)
        assert select.select([process.stdout], [], [], DEADLINE)[0]
        return process, process.stdout.readline().strip()

    def add_worker(self, prelude=""):
        return self.start(prelude + WORKER, self.address)[0]


@pytest.fixture
def cluster():
    with Cluster() as started:
        started.scheduler, started.address = started.start(SCHEDULER)
        started.worker = started.add_worker()
        yield started


class Midway(Observer):
    def __init__(self, act):
        self.act, self.ticks = act, 0

    def resumable(self, folder):
        self.folder = folder

    def progress(self, *_):
        self.ticks += 1
        if self.ticks == 5:
            self.act()


def stops_and_resumes(cluster, act, cause, **settings):
    observer = Midway(act)
    with pytest.raises(ClusterError, match=cause):
        abcstable.run(experiment(**settings), scheduler=cluster.address, report=False, observer=observer)
    assert json.loads((observer.folder / "run.json").read_text())["status"] == "interrupted"
    resumed = abcstable.resume(observer.folder, {"budget.seconds": 600}, report=False)
    assert samples_of(resumed.path) == samples_of(run().path)


@pytest.mark.parametrize(
    ("victim", "fate", "cause"),
    [
        ("worker", "SIGKILL", "no workers left"),
        ("worker", "SIGSTOP", "no workers left"),
        ("scheduler", "SIGKILL", "scheduler (was lost|has stopped answering)"),
        ("scheduler", "SIGSTOP", "scheduler has stopped answering"),
    ],
)
def test_a_part_of_the_cluster_is_lost(cluster, monkeypatch, caplog, victim, fate, cause):
    def act():
        monkeypatch.setattr(cluster_module, "_WORKER_SECONDS", 3)
        os.kill(getattr(cluster, victim).pid, getattr(signal, fate))

    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    stops_and_resumes(cluster, act, cause)
    assert "Traceback" not in caplog.text


def test_the_time_budget_ends_the_wait_for_a_worker(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "_WORKER_SECONDS", 1e9)
    stops_and_resumes(cluster, cluster.worker.kill, "no workers left", budget={"seconds": 6})


@pytest.mark.parametrize(
    ("prelude", "cause"),
    [
        ("import abcstable; abcstable.__version__ = '0.0.1'", "has abcstable 0.0.1"),
        ("import sys; sys.modules['abcstable'] = None", "has other code"),
    ],
)
def test_a_worker_that_joins_with_another_version(cluster, prelude, cause):
    def act():
        cluster.add_worker(prelude)
        cluster.worker.kill()

    stops_and_resumes(cluster, act, cause)


@pytest.mark.parametrize("package", ["abcstable", "distributed"])
def test_a_worker_that_has_another_version_from_the_start(cluster, package):
    record = Path(f"site/{package}-0.0.1.dist-info")
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {package}\nVersion: 0.0.1\n")
    cluster.add_worker("import distributed, sys; sys.path.insert(0, 'site')")
    with pytest.raises(InputError, match=f"has {package} 0.0.1"):
        abcstable.run(experiment(), scheduler=cluster.address, report=False)
    assert not Path("runs").exists()


def test_a_port_that_accepts_and_never_answers(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as ours:
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        refused(cli("run", write_config(experiment()), "--scheduler", address), "not the dashboard's")
