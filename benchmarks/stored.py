"""Simulations made before: tables from elsewhere, and those of an earlier run."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import abcstable
from abcstable.storage import write_columns
from benchmarks import public
from benchmarks.standard import SHARED, timed
from benchmarks.tables import CASES, Columns
from benchmarks.tasks import two_moons
from benchmarks.timing import Rows

_ROWS, _DATA_SETS, _SEVERAL = 30_000, 5, 20
_TASKS, _OBSERVATIONS = ("two_moons", "gaussian_mixture", "sir"), 3


def _config(table: Columns | None, data: Columns, seed: int = 1) -> Path:
    if table:
        write_columns(Path("table.csv"), table)
    write_columns(Path("data.csv"), data)
    settings = {"seed": seed, "model": {"simulations": "table.csv"}, "data": {"file": "data.csv"}}
    Path("table.yaml").write_text(yaml.safe_dump(settings))
    return Path("table.yaml")


def _peoples() -> Path:
    home = SHARED / "stored"
    data = {"file": str(home / "peoples.csv"), "by": "people"}
    Path("peoples.yaml").write_text(
        yaml.safe_dump({"model": {"simulations": str(home / "histories.csv")}, "data": data})
    )
    return Path("peoples.yaml")


def _run(config: Path, **keywords: Any) -> Any:
    return abcstable.run(config, report=False, **keywords)


def accuracy() -> Rows:
    """Each data set is drawn from the prior, so some lie in its tails."""
    yield "model", "data sets", "largest shift", "sd ratios", "with an alarm", "trained alone"
    for name, case in CASES.items():
        rng = np.random.default_rng(100)
        theta, summaries = case.table(rng, _ROWS)
        data = {key: x[:_SEVERAL] for key, x in case.table(rng, _ROWS)[1].items()}
        exact = [case.exact({key: x[at] for key, x in data.items()}) for at in range(_SEVERAL)]
        together = _run(_config(theta | summaries, data))
        shared = [
            (
                {key: together.summary[f"{key}[{group}]"] for key in theta},
                bool(together.results["group_checks"][group]),
            )
            for group in together.groups
        ]
        runs = (
            _run(_config(None, {key: x[at : at + 1] for key, x in data.items()}, at))
            for at in range(_DATA_SETS)
        )
        alone = [(run.summary, any(check.status != "pass" for check in run.checks)) for run in runs]
        for fits, how in ((alone, "one at a time"), (shared, "in one file")):
            shifts, ratios = np.array(
                [
                    (abs(summary[key]["mean"] - mean) / sd, summary[key]["sd"] / sd)
                    for (summary, alarmed), moments in zip(fits, exact, strict=False)
                    for key, (mean, sd) in moments.items()
                    if not alarmed
                ]
            ).T
            trained = str(len(together.results["trained_alone"])) * (fits is shared)
            figures = f"{shifts.max():.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}"
            yield name, f"{len(fits)}, {how}", *figures, str(sum(alarmed for _, alarmed in fits)), trained


def references() -> Rows:
    yield "what", "measured"
    if not SHARED.exists():
        return
    scores = []
    for at in range(_OBSERVATIONS):
        rng = np.random.default_rng(at)
        t1, t2 = rng.uniform(-1, 1, (2, 10_000))
        x, observed = two_moons.simulate(rng, 2, t1, t2), public.observed("two_moons", at)
        table = {"t1": t1, "t2": t2, "x1": x[:, 0], "x2": x[:, 1]}
        run = _run(_config(table, {"x1": observed[:1], "x2": observed[1:]}))
        scores.append(public.c2st(run.draws(10_000, rng), public.reference("two_moons", at)))
    yield "`two_moons` from 10,000 prior draws: the C2ST", ", ".join(f"{score:.3f}" for score in scores)
    expected, errors = json.loads((SHARED / "stored/expected.json").read_text())["probabilities"], []
    for seed in range(3):
        found = _run(_peoples(), seed=seed).models
        errors.append(max(abs(found[row][name] - p) for row in expected for name, p in expected[row].items()))
    yield (
        "three peoples: the largest gap to the expected probabilities",
        ", ".join(f"{each:.3f}" for each in errors),
    )


def times() -> Rows:
    yield "table", "turns", "seconds", "MB"
    if SHARED.exists():
        yield "150,000 rows of three models", *timed("run", _peoples(), "--no-report", rounds=1)[:3]
    rng = np.random.default_rng(0)
    theta, mixing = rng.uniform(0, 1, (1_000_000, 4)), rng.standard_normal((4, 50))
    x = np.tanh(theta @ mixing) + 0.2 * rng.standard_normal((len(theta), 50))
    names = [f"s{at}" for at in range(50)]
    config = _config(None, {name: x[:1, at] for at, name in enumerate(names)})
    np.savetxt(
        "table.csv", np.hstack([theta, x])[1:], "%.8g", ",", header=",".join([*"abcd", *names]), comments=""
    )
    yield "a million rows of 50 summaries, as CSV", *timed("run", config, "--no-report", rounds=1)[:3]


def reuse() -> Rows:
    yield "task", "one run of 10,000", "two of 5,000"
    for task in _TASKS if SHARED.exists() else ():
        scores = []
        for at in range(_OBSERVATIONS):
            half = public.config(task, at, 5000)
            runs = _run(public.config(task, at, 10_000)), _run(half, reuse=_run(half).path)
            draws = (
                public.as_in_reference(task, run.draws(10_000, np.random.default_rng(0))) for run in runs
            )
            scores.append([public.c2st(each, public.reference(task, at)) for each in draws])
        yield f"`{task}`", *(f"{score:.3f}" for score in np.mean(scores, axis=0))
