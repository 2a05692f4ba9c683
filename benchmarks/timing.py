"""Clocks for functions and for whole processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Rows: TypeAlias = Iterator[tuple[str, ...]]  # a header, then a row for each figure
ROOT = Path(__file__).resolve().parents[1]

# Started from this small process, so that its peak memory is not the benchmark's own.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - started} {usage.ru_maxrss / 1024}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Process(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def in_turns(*functions: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each one's median seconds. They take turns, so a machine's slow spells fall on all alike."""
    seconds = np.empty((rounds + 1, len(functions)))
    for turn, at in np.ndindex(seconds.shape):
        started = time.perf_counter()
        functions[at]()
        seconds[turn, at] = time.perf_counter() - started
    return np.median(seconds[1:], axis=0).tolist()  # the first round warms caches


def python(*words: object, expect: int = 0) -> Process:
    with tempfile.NamedTemporaryFile("r") as figures:
        command = [sys.executable, "-c", _LAUNCHER, figures.name, sys.executable, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, env=_environment())
        if done.returncode != expect:
            raise RuntimeError(done.stderr)
        seconds, megabytes = map(float, figures.read().split())
    return Process(seconds, megabytes, done.stdout)


def command(*words: object, expect: int = 0) -> Process:
    return python("-m", "abcstable", *words, expect=expect)


def until_printed(text: str, *words: object) -> float:
    """The seconds after which a command's output first holds that text."""
    started, environment = time.perf_counter(), _environment()
    line = [sys.executable, "-m", "abcstable", *map(str, words)]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=environment
    ) as process:
        next(each for each in process.stdout or () if text in each)
        seconds = time.perf_counter() - started
        process.communicate()
    return seconds


def _environment() -> dict[str, str]:
    """An installed package has its bytecode compiled."""
    kept = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    return kept | {"PYTHONPATH": str(ROOT)}
