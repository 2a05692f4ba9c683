import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell's background job starts with Ctrl-C ignored, and the tests of interrupts would then wait in vain.
signal.signal(signal.SIGINT, signal.default_int_handler)
# So it is with a hang-up under nohup. An idle handler still shields the suite, and no child inherits it.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


def pytest_collection_finish():
    """Only libraries that are loaded can be limited, and it is the test modules that load them."""
    threadpool_limits(1, "blas")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def one_core_for_a_slow_test(request):
    """Tests that run side by side fill the cores already, and a run's own workers would only add their cost.

    The samples are the same on any number of cores. The quick tests keep them all, and a slow one can still
    ask for workers.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if not (worker and request.node.get_closest_marker("slow") and hasattr(os, "sched_setaffinity")):
        yield
        return
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})
    yield
    os.sched_setaffinity(0, cores)
