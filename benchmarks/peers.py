"""Against SciPy, levy-stable, pyABC and ELFI, on the same data."""

import json
import subprocess
import time

import numpy as np
from scipy.stats import levy_stable

import abcstable
from benchmarks.standard import cases, model_cases, span
from benchmarks.timing import ROOT, Process, Rows, command, in_turns, python

_DRAWS = 1_000_000
_LEVY_FIT = "import sys, levy, numpy; levy.fit(numpy.loadtxt(sys.argv[1], skiprows=1))"


def draws() -> Rows:
    import levy

    yield "what", "measured"
    ours, scipy, theirs = in_turns(
        lambda: abcstable.sample(1.7, 0.9, n=_DRAWS),
        lambda: levy_stable.rvs(1.7, 0.9, size=_DRAWS),
        lambda: levy.rvs(alpha=1.7, beta=0.9, size=_DRAWS),
        rounds=21,
    )
    yield (
        "float64 `sample`",
        f"{1 / ours:.1f} million a second: {scipy / ours:.1f} times SciPy, "
        f"{theirs / ours:.1f} times levy-stable",
    )
    rng = np.random.default_rng(0)
    ours, scipy = in_turns(
        lambda: [abcstable.rvs(1.7, 0.9, 2.0, 1.0, 1000, rng) for _ in range(100)],
        lambda: [levy_stable.rvs(1.7, 0.9, 1.0, 2.0, size=1000, random_state=rng) for _ in range(100)],
        rounds=21,
    )
    yield "`rvs` of 1,000 values", f"{1e4 * ours:.0f} µs: {scipy / ours:.1f} times as fast as SciPy"


def point_fit() -> Rows:
    import levy

    yield "what", "measured"
    file = cases()["benchmark_n1000"].data["file"]
    x = np.loadtxt(file, skiprows=1)
    ours, theirs = in_turns(lambda: abcstable.fit(file, report=False), lambda: levy.fit(x), rounds=7)
    yield "`auto` against levy-stable's point estimate, in Python", f"{ours:.2f} s against {theirs:.2f} s"
    ours, theirs = in_turns(
        lambda: command("fit", file, "--no-report"), lambda: python("-c", _LEVY_FIT, file), rounds=3
    )
    yield "the same, as whole processes", f"{ours:.2f} s against {theirs:.2f} s"


def measure() -> Rows:
    yield "what", "measured"
    case = cases()["benchmark_n1000"]
    file, config = case.data["file"], case.config()

    def ours_once(algorithm: str) -> Process:
        return command("run", config, f"algorithm={algorithm}", "--no-report", "--json")

    # Our short runs go before and after pyABC's long one, and the median is taken.
    before = [ours_once(name) for name in ("auto", "smc-prc") * 2]
    pyabc = python("-m", "benchmarks.pyabc_run", file, "scipy")
    runs = before + [ours_once(name) for name in ("auto", "smc-prc") * 3]
    auto, smc = (sorted(runs[first::2])[2] for first in (0, 1))
    hybrid = python("-m", "benchmarks.pyabc_run", file, "ours")

    for label, process in [
        ("pyABC, SciPy's simulator", pyabc),
        ("pyABC, our simulator", hybrid),
        ("`smc-prc`", smc),
        ("`auto`", auto),
    ]:
        shift, ratio = case.errors(process.json["summary"])
        yield (
            label,
            f"{process.seconds:.1f} s, {process.json['simulations']:,} simulations; largest shift "
            f"{np.abs(shift).max():.2f}, sd ratios {span(ratio)}",
        )
    yield (
        "`auto` against pyABC",
        f"{pyabc.seconds / auto.seconds:.0f} times; {hybrid.seconds / auto.seconds:.0f} "
        "times when pyABC has our simulator",
    )
    ours, theirs = (process.json["simulations"] / process.seconds for process in (smc, pyabc))
    yield ("`smc-prc` simulations a second", f"{ours / theirs:.0f} times ({ours:,.0f} against {theirs:,.0f})")


def elfi() -> Rows:
    yield "tool", "seconds", "simulations", "largest shift", "sd ratios"
    if case := model_cases().get("ma2"):
        words = [ROOT / ".venv/elfi/bin/python", ROOT / "benchmarks/elfi_run.py", case.data["file"]]
        for _ in range(2):  # the first warms caches
            started = time.perf_counter()
            output = subprocess.check_output([*words, json.dumps(case.priors)], text=True)
            theirs = Process(time.perf_counter() - started, np.nan, output)
        for label, process in (
            ("ELFI", theirs),
            ("`auto`", command("run", case.config(), "--no-report", "--json")),
        ):
            shift, ratio = case.errors(process.json["summary"])
            yield (
                label,
                f"{process.seconds:.1f}",
                f"{process.json['simulations']:,}",
                f"{np.abs(shift).max():.2f}",
                span(ratio),
            )
