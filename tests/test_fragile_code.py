"""A user's code that is slow, noisy or fragile, or that leans on the files beside it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, check, cli, refused, samples_of, spawn, write_config
from test_user_models import EXACT, LIKELIHOOD, MEAN, SMALL, SUMMARISE, assert_exact, run, settings, uniform

import abcstable
from abcstable.errors import InputError, ModelError, NoPosterior

TINY = {"name": "auto", "simulations": 1000, "pilots": 2}
RARELY = "abs(mean - 503) < 0.002"


def with_line(line, top="", source=MEAN):
    return f"{top}\n" + source.replace("    return", f"    {line}\n    return", 1) + SUMMARISE


def command(source, *words, **changes):
    config = write_config(settings(source, **{"algorithm": TINY} | changes))
    return subprocess.run(
        [*COMMAND, "run", config, "--json", "--no-report", *words],
        capture_output=True,
        text=True,
        timeout=100,
    )


def only_folder():
    (folder,) = Path("runs").iterdir()
    return folder


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


class Interrupter(abcstable.experiment.observer.Observer):
    def progress(self, label, *_):
        if "pilot" in label:
            raise KeyboardInterrupt


BESIDE = with_line(
    "mean = helper.shifted(mean, OFFSET)",
    "import pathlib, helper\nfile = pathlib.Path(__file__).with_name('offset.txt')\n"
    "OFFSET = float(file.read_text()) if file.exists() else 0",
)


def interrupted_beside(**model):
    config = settings(BESIDE, model={"file": "home/mine.py"} | model)
    Path("home").mkdir()
    shutil.move("mine.py", "home")
    Path("home/helper.py").write_text("def shifted(x, by):\n    return x + by\n")
    Path("home/offset.txt").write_text("7")
    Path("home/private.txt").write_text("not for the run")
    whole = abcstable.run(config, report=False, workers=1, out="whole")
    assert whole.summary["mean"]["mean"] == pytest.approx(EXACT[0] - 7, abs=EXACT[1])
    with pytest.raises(KeyboardInterrupt):
        abcstable.run(config, report=False, workers=1, observer=Interrupter())
    assert (only_folder() / "helper.py").exists()
    assert not (only_folder() / "private.txt").exists()
    return samples_of(whole.path)


@pytest.mark.slow
def test_files_beside_the_model_are_the_same_throughout():
    expected = interrupted_beside()
    Path("home/helper.py").write_text("raise SystemExit")
    Path("home/offset.txt").write_text("8")
    with pytest.raises(InputError, match=r"offset\.txt has changed"):
        abcstable.resume(only_folder(), report=False)
    Path("home/offset.txt").unlink()
    with pytest.raises(InputError, match=r"offset\.txt.*missing.*model\.with"):
        abcstable.resume(only_folder(), report=False)
    Path("home/offset.txt").write_text("7")
    assert samples_of(abcstable.resume(only_folder(), report=False, workers=2).path) == expected


@pytest.mark.slow
def test_a_folder_that_keeps_them_needs_no_home():
    expected = interrupted_beside(**{"with": ["offset.txt"]})
    shutil.rmtree("home")
    moved = shutil.move(only_folder(), "moved")
    assert samples_of(abcstable.resume(moved, report=False, workers=1).path) == expected
    assert samples_of(abcstable.run("moved/config.yaml", report=False, workers=1).path) == expected


@pytest.mark.parametrize("name", ["absent.txt", "../x.csv", "samples.csv"])
def test_files_that_cannot_be_kept(name):
    Path("samples.csv").touch()
    with pytest.raises(InputError, match=r"model\.with"):
        run(MEAN, model={"file": "mine.py", "with": name})


@pytest.mark.slow
def test_a_work_array_on_dask_threads():
    from distributed import LocalCluster

    source = (
        "import numpy as np, time\nWORK = np.empty(40)\ndef simulate(rng, n, mean):\n"
        "    WORK[:] = mean\n    time.sleep(1e-5)\n    return WORK + rng.standard_normal(n)\n"
    )
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = abcstable.run(settings(source), scheduler=cluster.scheduler_address, report=False)
    assert samples_of(remote.path) == samples_of(run(source).path) == samples_of(run(source, workers=3).path)


@pytest.mark.slow
def test_code_that_changes_its_surroundings(monkeypatch):
    top = "import os, pathlib, sys\nos.chdir('/')\nsys.path.insert(0, pathlib.Path('lib'))\n"
    top += "assert __name__ == 'abcstable_model_mine' and os.path.isfile(__file__)  # as numba's cache needs"
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])
    here = Path.cwd()
    assert_exact(run(with_line("pass", top), workers=2))
    assert Path.cwd() == here


@pytest.mark.slow
def test_output_and_input_of_children_stay_out_of_the_way(monkeypatch):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import sys\nif '-P' in sys.orig_argv:\n    print('starting', end='')"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(["site", os.environ.get("PYTHONPATH", "")]))
    line = "rng.random() < 0.002 and (os.system('cat; echo child'), ctypes.CDLL(None).puts(b'from C'))"
    done = command(with_line(line, "import ctypes, os"), "--workers", "2")
    assert json.loads(done.stdout)["status"] == "complete"
    assert all(word in done.stderr for word in ("starting", "child", "from C"))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_crash_names_its_values_and_keeps_the_checkpoint(workers):
    source = with_line(f"{RARELY} and ctypes.string_at(0)", "import ctypes")
    for attempt in (lambda: run(source, workers), lambda: abcstable.resume(only_folder(), workers=workers)):
        with pytest.raises(
            ModelError, match=r"crashed \(Segmentation fault\) in simulate, with mean=50[23]\.[09]"
        ):
            attempt()
        assert (only_folder() / "checkpoint.npz").exists()


@pytest.mark.slow
@pytest.mark.parametrize("when", [RARELY, "True"])
def test_a_call_that_never_returns_stops_at_the_budget(when):
    done = command(
        with_line(f"{when} and time.sleep(1e6)", "import time"), "budget.seconds=4", algorithm=SMALL
    )
    assert done.returncode in (0, 1)
    assert re.search(
        r"4 seconds is spent \(mine.py was in simulate, with mean=\d", json.loads(done.stdout)["stop_reason"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("batched", [False, True])
def test_a_timeout_rejects_and_counts_the_call(batched):
    source = "import numpy as np, time\ndef simulate(rng, n, mean):\n"
    source += f"    np.any({RARELY.replace('0.002', '0.0002')}) and time.sleep(1e6)\n"
    source += "    return np.add.outer(mean, np.zeros(n)) + rng.standard_normal((*np.shape(mean), n))\n"
    result = run(source, model={"file": "mine.py", "batched": batched, "timeout": 0.1}, workers=2)
    assert 0 < result.record["invalid_simulations"] < 100
    assert_exact(result)


COUNTED = with_line(
    "os.write(LOG, b'.')", "import os\nLOG = os.open('calls', os.O_WRONLY | os.O_APPEND | os.O_CREAT)"
)


@pytest.mark.slow
def test_the_budget_counts_every_call():
    refusal = cli("run", write_config(settings(COUNTED, algorithm="auto")), "budget.simulations=300")
    refused(refusal, "budget.simulations", "at least")
    least = int(re.search(r"at least (\d+)", refusal.stderr)[1])
    for budget in (least, 1000, 5000):
        Path("calls").write_text("")
        result = run(
            COUNTED, algorithm="auto", budget={"simulations": budget}, priors={"mean": uniform(503, 510)}
        )
        assert result.status == "complete"
        assert Path("calls").stat().st_size == result.record["simulations"] <= budget
        assert "budget" not in check(result, "fit-dependence").message


@pytest.mark.slow
def test_the_budget_counts_every_second():
    slow = COUNTED.replace("    return", "    time.sleep(0.2)\n    return", 1).replace(
        "import os", "import os, time"
    )
    with pytest.raises(NoPosterior, match=r"2 seconds is spent"):
        run(slow, algorithm="auto", budget={"seconds": 2})
    assert Path("calls").stat().st_size <= 2 / 0.2 + 1


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
@pytest.mark.parametrize("workers", [1, 2])
def test_nothing_is_left_running(number, workers):
    line = f"{RARELY} and os.system('echo $$ >> pids; exec sleep 600')"
    process = spawn("run", write_config(settings(with_line(line, "import os"))), "--workers", workers)
    assert eventually(lambda: Path("pids").exists() and Path("pids").read_text())
    process.send_signal(number)
    process.communicate(timeout=30)
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert eventually(lambda: not any(map(is_running, Path("pids").read_text().split())), 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nothing", "changes"),
    [
        ("None", {}),
        ("float('nan')", {"algorithm": {"name": "smc-prc", "particles": 300}, "adjust": "linear"}),
    ],
)
def test_no_draw_is_reported_where_the_simulator_always_fails(nothing, changes):
    source = with_line(f"if mean < {EXACT[0]}:\n        return {nothing}")
    result = run(source, priors={"mean": uniform(500, 506)}, **changes)
    assert result.record["invalid_simulations"] > 0
    assert result.samples["mean"].min() >= EXACT[0]
    half_normal_mean = EXACT[0] + EXACT[1] * np.sqrt(2 / np.pi)
    assert result.summary["mean"]["mean"] == pytest.approx(half_normal_mean, abs=0.4 * 0.6 * EXACT[1])


def test_a_curve_without_noise():
    source = "import numpy as np\ndef simulate(rng, n, mean):\n    return np.full(n, mean)\n"
    with pytest.raises(InputError, match="Add the measurement noise"):
        run(source)
    result = run(source + LIKELIHOOD, algorithm={"name": "likelihood", "draws": 500})
    assert_exact(result)
    assert [found.name for found in result.checks if found.status != "pass"] == ["fit-band"]


def test_too_many_summaries():
    with pytest.raises(InputError, match="20,000 numbers, and the limit is 2,000"):
        run(MEAN + "def summarise(x):\n    return list(x) * 500\n")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["self", "cls", "µ", "ϕ"])
def test_any_python_name_will_do(name):
    config = settings(MEAN.replace("mean", name), priors={name: uniform(490, 510)}, algorithm=TINY)
    result = abcstable.run(config | {"data": {"truth": {name: 503}, "n": 40}}, report=False, workers=1)
    assert abcstable.load_run(result.path).summary[name]["mean"] == pytest.approx(503, abs=0.7)
