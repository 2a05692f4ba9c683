"""Data as they were measured: the cost of the fits, and how often the checks of the tails fire."""

import json
import shlex
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import abcstable
from abcstable.data.measuring import found_in
from abcstable.data.options import FOUND, FileOptions
from abcstable.data.reading import from_array
from abcstable.errors import InputError
from benchmarks.standard import timed
from benchmarks.timing import ROOT, Rows

FOLDER = ROOT / "tests/tails"
DATA_SETS = 40

_KINDS = (
    "200 log-normal values",
    "150 Pareto peaks",
    "700 stable steps, cut off",
    "stable values",
    "stable values, dated",
)
_CHECKS = ("tail-shape", "tail-end", "spacing", "season")


def times() -> Rows:
    yield "command", "turns", "seconds", "MB", "least ESS"
    for case in json.loads((FOLDER / "expected.json").read_text()):
        if "posterior" in case:
            command, file, *rest = shlex.split(case["command"])
            label = case["command"].removesuffix(" parameterization=S0")
            yield f"`{label}`", *timed(command, FOLDER / file, *rest, "--no-report", rounds=1)
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((100_000, 10))
    y = inputs @ np.linspace(-1, 1, 10) + stats.levy_stable.rvs(1.5, 0.3, size=len(inputs), random_state=rng)
    np.savetxt(
        "wide.csv", np.column_stack([y, inputs]), "%.6g", ",", header="y,a,b,c,d,e,f,g,h,i,j", comments=""
    )
    flags = [word for name in "abcdefghij" for word in ("--input", name)]
    yield "100,000 rows with ten inputs", *timed("fit", "wide.csv", *flags, "--no-report", rounds=1)


def _alarms(kind: int, seed: int) -> list[str]:
    rng = np.random.default_rng([kind, seed])
    if kind == 0:
        data = rng.lognormal(8, rng.uniform(0.8, 1.5), 200)
    elif kind == 1:
        data = stats.genpareto.rvs(rng.uniform(0.05, 0.35), 50, 20, size=150, random_state=rng)
    elif kind == 2:
        data = stats.levy_stable.rvs(1.4, 0, size=900, random_state=rng)
        data = data[np.abs(data) < 12][:700]
    else:
        data = stats.levy_stable.rvs(
            *rng.uniform([0.8, -1], [2, 1]), size=rng.integers(150, 1000), random_state=rng
        )
    options = {}
    if kind == 4:  # Hourly levels, of which some are missing, though no change is longer for it.
        hours = np.cumsum(rng.geometric(0.8, data.size)).astype("timedelta64[h]")
        data, options = (
            {"time": np.datetime64("2024-01-01") + hours, "x": data.cumsum()},
            {"column": "x", "transform": "diff"},
        )
    run = abcstable.fit(data, **options, seed=seed, report=False, workers=1)
    return [check.name for check in run.checks if check.status != "pass" and check.name in _CHECKS]


def tail_checks() -> Rows:
    yield f"{DATA_SETS} sets of", "with an alarm", *(f"`{name}`" for name in _CHECKS)
    with ProcessPoolExecutor() as pool:
        for kind, what in enumerate(_KINDS):
            runs = list(pool.map(_alarms, [kind] * DATA_SETS, range(DATA_SETS)))
            yield (
                what,
                str(sum(map(bool, runs))),
                *(str(sum(name in run for run in runs)) for name in _CHECKS),
            )


def _outcome(values: np.ndarray) -> list[bool]:
    try:
        keys = found_in([from_array(values, FileOptions())], FileOptions(), FOUND)[0]
    except InputError:
        return [False, False, True]
    return ["rounded" in keys, "censored" in keys, False]


def found() -> Rows:
    """How often a grid or a limit is found where there is none to speak of, and where there is one."""
    rng, count = np.random.default_rng(1), 2000
    kinds: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "saved to 4 to 8 significant digits": lambda x: np.char.mod(f"%.{rng.integers(4, 9)}g", x).astype(
            float
        ),
        "saved to 4 to 8 decimals": lambda x: x.round(rng.integers(4, 9)),
        "rounded to γ/2": lambda x: np.round(2 * x) / 2,
        "censored at their 5% and 95% points": lambda x: x.clip(
            *np.quantile(x, [0.05, 0.95], method="nearest")
        ),
    }
    yield (
        f"{count:,} stable samples of 30 to 5,000 values, with γ = 1",
        "as rounded",
        "as censored",
        "refused",
    )
    for what, recorded in kinds.items():
        sizes = np.exp(rng.uniform(np.log(30), np.log(5000), count)).astype(int)
        samples = (abcstable.rvs(*rng.uniform([0.5, -1], [2, 1]), size=n, rng=rng) for n in sizes)
        yield what, *(f"{share:.1%}" for share in np.mean([_outcome(recorded(x)) for x in samples], axis=0))
