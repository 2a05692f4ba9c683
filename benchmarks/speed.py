"""The simulators, the density and whole commands, against plain SciPy."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import levy_stable

from abcstable.execution.budget import BudgetMeter
from abcstable.execution.local import Threads
from abcstable.inference.simulator import Simulator
from abcstable.models.base import default_model
from abcstable.summaries.base import Summary
from abcstable.summaries.mcculloch import McCulloch
from abcstable.summaries.shape import Shape
from benchmarks.standard import TURNS, cases, model_cases, scipy_loop, timed
from benchmarks.timing import Rows, command, in_turns, until_printed

_DATASETS = 10_000


def parts() -> Rows:
    yield "what", "measured"
    x = np.loadtxt(cases()["benchmark_n1000"].data["file"], skiprows=1)
    loop, one, two, whole, by_rank = in_turns(
        scipy_loop,
        partial(_simulate, 1, McCulloch().compute),
        partial(_simulate, 2, McCulloch().compute),
        partial(_simulate, 1, Shape(x)),
        partial(_simulate, 1, Shape(x), by_rank=True),
    )
    turn, micro = loop / TURNS, 1e6 / _DATASETS
    yield "a turn", f"{turn * 1e6:.0f} µs"
    yield (
        "simulate and summarise by S1, one core",
        f"{turn * _DATASETS / one:.0f} times as fast ({one * micro:.0f} µs)",
    )
    yield "two threads", f"{one / two:.2f} times one"
    yield (
        "the features of `auto`, by `cms` and by `order-statistics`",
        f"{whole * micro:.0f} and {by_rank * micro:.0f} µs",
    )

    likelihood, theta = default_model().likelihood(x), np.tile([1.7, 0.9, 10, 5.4], (1000, 1))
    scipy, ours = in_turns(
        lambda: levy_stable.logpdf(x, 1.7, 0.9, 10, 10), lambda: likelihood(theta), rounds=3
    )
    yield (
        "log likelihood of 1,000 points, in a batch",
        f"{1000 * scipy / ours:,.0f} times SciPy ({ours * 1000:.0f} µs)",
    )


def commands() -> Rows:
    yield "command", "turns", "seconds", "MB", "least ESS"
    case = cases()["benchmark_n1000"]
    file = case.data["file"]
    command("sample", "--alpha", 1, "--beta", 0.5, "--seed", 1, "--output", "one.csv")
    Path("bad.yaml").write_text("data: {file: x.csv}\nalgorithm: {name: smc-prc, partciles: 5}")
    yield "`fit`", *timed("fit", file, "--no-report")
    yield "`fit`, with its report", *timed("fit", file)
    waits: list[float] = []
    loop, _ = in_turns(scipy_loop, lambda: waits.append(until_printed("MC error", "fit", file)), rounds=5)
    wait = float(np.median(waits[1:]))
    yield "the same, until its table is printed", f"{wait * TURNS / loop:,.0f}", f"{wait:.1f}", "", ""
    yield "`fit algorithm=likelihood`", *timed("fit", file, "algorithm=likelihood", "--no-report")
    yield "the same, for data with α = 1", *timed("fit", "one.csv", "algorithm=likelihood", "--no-report")
    yield "`compare rqmc mc`", *timed("compare", "rqmc", "mc", "--no-report")
    yield "a config error", *timed("run", "bad.yaml", expect=2)


def models() -> Rows:
    yield "data and model", "algorithm", "turns", "seconds", "MB", "least ESS"
    known = model_cases()
    for name, algorithm in [
        ("ma2", "auto"),
        ("g_and_k", "auto"),
        ("dax_student-t", "auto"),
        ("dax_student-t", "likelihood"),
        ("dax_volatility", "auto"),
    ]:
        if name in known:
            yield (
                name,
                f"`{algorithm}`",
                *timed("run", known[name].config(algorithm=algorithm), "--no-report", rounds=1),
            )


def _simulate(workers: int, summary: Summary, *, by_rank: bool = False) -> None:
    with Threads(workers) as executor:
        Simulator(1000, executor, BudgetMeter(), by_rank=by_rank)(
            np.tile([1.7, 0.9, 1, 0], (_DATASETS, 1)), summary
        )
