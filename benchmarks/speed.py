"""The simulator, the density and whole commands, against plain SciPy."""

from pathlib import Path

import numpy as np
from scipy.stats import levy_stable

from abcstable.inference.executor import Threads
from abcstable.inference.meter import Meter
from abcstable.inference.simulator import Simulator
from abcstable.stable.density import logpdf
from abcstable.stable.law import StableLaw
from abcstable.summaries.mcculloch import McCulloch
from benchmarks.standard import cases, scipy_turn
from benchmarks.timing import Rows, command, in_turns

_TURNS, _DATASETS = 500, 10_000


def measure() -> Rows:
    yield "what", "target", "measured"
    case = cases()["benchmark_n1000"]
    file = case.data["file"]

    turns, one, two = in_turns(_loop, lambda: _simulate(1), lambda: _simulate(2))
    turn, dataset = turns / _TURNS, one / _DATASETS
    yield (
        "simulate and summarise, one core",
        "25 times the loop",
        f"{turn / dataset:.0f} times ({dataset * 1e6:.0f} µs; a turn {turn * 1e6:.0f} µs)",
    )
    yield "two threads", "1.6 times one", f"{one / two:.2f} times"

    x, law = np.loadtxt(file, skiprows=1), StableLaw(1.7, 0.9, 10, 10)
    scipy, ours = in_turns(
        lambda: levy_stable.logpdf(x, 1.7, 0.9, 10, 10),
        lambda: [logpdf(law, x) for _ in range(500)],
        rounds=3,
    )
    yield (
        "log likelihood of 1,000 points",
        "1,000 times SciPy",
        f"{500 * scipy / ours:,.0f} times ({ours * 2:.2f} ms)",
    )

    turns, fit, reported, compare = in_turns(
        _loop,
        lambda: command("fit", file, "--no-report"),
        lambda: command("fit", file),
        lambda: command("compare", "rqmc", "mc", "--no-report"),
        rounds=5,
    )
    megabytes = command("fit", file, "--no-report").megabytes
    yield (
        "`fit --no-report`",
        "under 5,000 turns and 300 MB",
        f"{fit / turns * _TURNS:,.0f} turns ({fit:.1f} s), {megabytes:.0f} MB",
    )
    yield "the report adds", "about 4 s at most", f"{reported - fit:.1f} s"
    yield (
        "`compare rqmc mc --no-report`",
        "under 4,000 turns",
        f"{compare / turns * _TURNS:,.0f} turns ({compare:.1f} s)",
    )

    exact = command("run", case.config(algorithm="likelihood"), "--no-report", "--json")
    ess = min(row["ess"] for row in exact.json["summary"].values())
    yield "default `likelihood` run", "bulk ESS 400 in about 20 s", f"{ess:,.0f} in {exact.seconds:.0f} s"

    Path("bad.yaml").write_text("data: {file: x.csv}\nalgorithm: {name: smc-prc, partciles: 5}")
    helped, refused = in_turns(lambda: command("--help"), lambda: command("run", "bad.yaml", expect=2))
    yield "`--help`; a config error", "under 0.5 s each", f"{helped:.2f} s; {refused:.2f} s"


def _loop() -> None:
    for _ in range(_TURNS):
        scipy_turn()


def _simulate(workers: int) -> None:
    with Threads(workers) as executor:
        Simulator(1000, executor, Meter())(np.tile([1.7, 0.9, 1, 0], (_DATASETS, 1)), McCulloch().compute)
