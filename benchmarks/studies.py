"""Simulation studies and contests of rival simulators."""

import json

import numpy as np

from benchmarks.standard import SHARED, timed
from benchmarks.timing import ROOT, Rows, command

_SEEDS = (1, 2, 3)


def times() -> Rows:
    yield "command", "turns", "seconds", "MB"
    quick = ["auto.yaml", "algorithm=likelihood", "--replicates"]
    for name, *words in (["study.yaml"], ["table.yaml"], [*quick, "10"], [*quick, "100"]):
        figures = timed("run", ROOT / "configs" / name, *words, "--no-report", rounds=1)
        yield f"`{' '.join([name, *words])}`", *figures[:3]


def rivals() -> Rows:
    yield (
        "rivals",
        "largest error of a probability",
        "largest sd over seeds, in stated errors",
        "time over the fits'",
    )
    cases = json.loads((SHARED / "rivals/expected.json").read_text()) if SHARED.exists() else {}
    for contest in ("growth", "memory", "flu") if cases else ():
        exact = {name: case["probability"] for name, case in cases.items() if case.get("rivals") == contest}
        files = [SHARED / f"rivals/{name}.yaml" for name in exact]
        done = [command("choose", *files, "--seed", seed, "--no-report", "--json") for seed in _SEEDS]
        rows = [{row["model"]: row for row in each.json["models"]} for each in done]
        found, errors = (
            np.array([[row[name][key] for name in exact] for row in rows])
            for key in ("probability", "probability_error")
        )
        alone = sum(command("run", file, "--no-report").seconds for file in files)
        yield (
            f"`{contest}`",
            f"{np.abs(found - [*exact.values()]).max():.3f}",
            f"{(found.std(axis=0, ddof=1) / errors.mean(axis=0)).max():.1f}",
            f"{np.median([each.seconds for each in done]) / alone:.1f}",
        )
