"""What CI machines and shared servers do to a process: broken streams, limits and signals."""

import errno
import json
import os
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, DEADLINE, ROOT, write_config
from reading import read
from test_fragile_code import TINY, eventually, with_line
from test_user_models import assert_exact, run, settings

from abcstable.errors import InputError
from abcstable.execution import worker
from abcstable.execution.resources import limit_behind
from abcstable.storage import remove_drafts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it sets up Linux's limits and signals")

TALKATIVE = with_line(
    "rng.random() < 0.01 and (print('word'), os.system('echo word') and 1 / 0)", "import os"
)


def model_run(source=TALKATIVE, **changes):
    return [
        *COMMAND,
        "run",
        write_config(settings(source, **{"algorithm": TINY} | changes)),
        "--workers",
        "2",
    ]


def stable_fit():
    np.savetxt("y.csv", np.random.default_rng(0).normal(2, 1, 30))
    return [*COMMAND, "fit", "y.csv", "algorithm.simulations=2000", "--seed", "1"]


def finished(words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.run(words, timeout=DEADLINE, **options)


def assert_whole():
    (folder,) = Path("runs").iterdir()
    assert json.loads((folder / "run.json").read_text())["status"] == "complete"
    assert (folder / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "redirection"),
    [
        (model_run, "2>/dev/full"),
        pytest.param(model_run, "2>&- <&-", marks=pytest.mark.slow),
        pytest.param(stable_fit, "2>&-", marks=pytest.mark.slow),
        pytest.param(stable_fit, "2>/dev/full", marks=pytest.mark.slow),
    ],
)
def test_a_broken_standard_error_stops_nothing(command, redirection):
    done = finished(["sh", "-c", f'exec "$@" --json {redirection}', "sh", *command()])
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "complete")
    assert_whole()


@pytest.mark.slow
def test_a_terminal_that_has_gone_stops_nothing():
    ours, theirs = os.openpty()
    process = subprocess.Popen(model_run(), stdout=theirs, stderr=theirs, start_new_session=True)
    os.close(theirs)
    try:
        assert select.select([ours], [], [], DEADLINE)[0]
        os.close(ours)
        assert process.wait(DEADLINE) == 0
    finally:
        process.kill()
    assert_whole()


def test_a_listener_that_dies_wakes_its_caller(monkeypatch):
    monkeypatch.setattr(worker, "_show", lambda text: 1 / 0)
    with pytest.raises(worker.Crashed):
        worker.Worker().call(int, timeout=DEADLINE)


@pytest.mark.slow
def test_a_parent_that_ignores_its_children():
    done = finished(model_run(), preexec_fn=lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN))
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
    assert_whole()


LIKE_PROCESS_ONE = """
import ctypes, os, subprocess, sys
ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # orphans now come to this process
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
try:
    print("an orphan", os.waitpid(-1, os.WNOHANG))
except ChildProcessError:
    print("no orphan")
"""


@pytest.mark.slow
def test_no_zombie_is_left_for_a_first_process_that_does_not_reap():
    source = with_line("pass", "import subprocess\nHELPER = subprocess.Popen(['sleep', '100'])")
    assert finished([sys.executable, "-c", LIKE_PROCESS_ONE, *model_run(source)]).stdout == "no orphan\n"


def under_limit(name, value, words):
    """Root is exempt from the limit on processes, so it becomes a user who has none, with its file access."""
    scratch, stranger = Path("scratch").absolute(), []
    scratch.mkdir()
    if name == "nproc" and os.geteuid() == 0:
        rights = "-all,+dac_override"
        stranger = ["setpriv", f"--reuid={40_000 + os.getpid() % 20_000}", f"--inh-caps={rights}"]
        stranger += [f"--ambient-caps={rights}", "--securebits=+no_setuid_fixup"]
    elif name == "nproc":
        pytest.skip("this user's other processes count towards the limit")
    words = ["prlimit", f"--{name}={value}", *stranger, *words]
    if finished([*words[: 2 + len(stranger)], "true"]).returncode:
        pytest.skip("this machine does not let a test set the limit")
    surroundings = {"TMPDIR": str(scratch), "MPLCONFIGDIR": str(Path("matplotlib").absolute())}
    done = finished(words, env=os.environ | surroundings)
    assert [*scratch.iterdir(), *Path("runs").rglob(".*.tmp"), *Path("runs").glob(".new-*")] == []
    return done


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("prlimit") and shutil.which("setpriv")), reason="it needs util-linux")
@pytest.mark.parametrize(
    "command", [stable_fit, lambda: model_run(with_line("pass"))], ids=["stable", "file"]
)
@pytest.mark.parametrize(
    ("name", "value"), [("nproc", 2), ("nproc", 7), ("nproc", 13), ("nofile", 8), ("nofile", 16)]
)
def test_a_low_limit_is_lived_with_or_named(command, name, value):
    done = under_limit(name, value, command())
    assert "Traceback" not in done.stderr
    if done.returncode:
        (error,) = [line for line in done.stderr.splitlines() if line.startswith("Error")]
        assert f"(ulimit -{'u' if name == 'nproc' else 'n'} is {value})" in error
        assert all('"interrupted"' in record.read_text() for record in Path("runs").glob("*/run.json"))
    else:
        assert_whole()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_the_report_is_drawn_leaves_no_drafts(number):
    process = subprocess.Popen([*stable_fit(), "--workers", "2"], stdout=subprocess.DEVNULL)
    try:
        assert eventually(lambda: [*Path().glob("runs/*/figures/.*.tmp")], DEADLINE)
        process.send_signal(number)
        assert process.wait(DEADLINE) == 128 + number
    finally:
        process.kill()
    assert [*Path("runs").rglob(".*.tmp")] == []


def test_only_the_drafts_of_dead_writers_are_removed():
    Path("figures").mkdir()
    kept = {Path(f"figures/.a.svg.{os.getpid()}.tmp"), Path(".mine.tmp")}
    for draft in (*kept, Path(f"figures/.a.svg.{2**22 + 1}.tmp")):  # Linux has no process of that number
        draft.touch()
    remove_drafts(Path())
    assert {*Path().rglob(".*.tmp")} == kept


WITH_A_POOL = """
import multiprocessing, numpy as np
multiprocessing.set_start_method({method!r})

def one(task):
    seed, n, mean = task
    return np.random.default_rng(seed).normal(mean, 1, n)

POOL = {pool}

def simulate(rng, n, mean):
    global POOL
    POOL = POOL or multiprocessing.Pool(1)
    return np.array(POOL.map(one, [(rng.integers(2**62), n, each) for each in mean]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_model_may_use_a_pool_under_any_start_method(method):
    source = WITH_A_POOL.format(method=method, pool=None)
    assert_exact(run(source, model={"file": "mine.py", "batched": True}))


@pytest.mark.slow
def test_a_pool_whose_children_cannot_import_the_model_is_an_error_and_no_hang():
    source = WITH_A_POOL.format(method="spawn", pool="multiprocessing.Pool(1)")
    done = finished(model_run(source, model={"file": "mine.py", "batched": True}))
    assert done.returncode == 1
    assert "Start any Pool inside simulate" in done.stderr


def test_a_damaged_workbook_is_refused_even_where_exit_codes_are_lost():
    whole = (ROOT / "tests/faults/prices.xls").read_bytes()
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        with pytest.raises(InputError, match="workbook"):
            read(whole[:3000])
    finally:
        signal.signal(signal.SIGCHLD, before)


def test_a_busy_lock_is_not_taken_for_the_limit_on_processes():
    def lock():
        raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")

    with pytest.raises(BlockingIOError) as busy:
        lock()
    assert limit_behind(busy.value) is None
