"""Small models as scientists write them, against their exact posteriors."""

import json

import numpy as np

import abcstable
from benchmarks.standard import Case, span, timed
from benchmarks.timing import ROOT, Rows

FOLDER = ROOT / "tests/simulators"
NAMES = ("growth", "doses", "logistic", "ordered", "predators", "one_count", "two_modes", "epidemic")


def simulators() -> Rows:
    yield "model", "largest shift", "sd ratios", "alarms", "turns", "seconds", "MB", "least ESS"
    expected = json.loads((FOLDER / "expected.json").read_text())
    for name in NAMES:
        config, case = FOLDER / f"{name}.yaml", Case({}, {}, expected[name]["posterior"])
        runs = [abcstable.run(config, seed=seed, report=False) for seed in range(1, 6)]
        shifts, ratios = np.swapaxes([case.errors(run.summary) for run in runs], 0, 1)
        alarms = sorted({f"`{c.name}` {c.status}s" for run in runs for c in run.checks if c.status != "pass"})
        accuracy = f"{np.abs(shifts).max():.2f}", span(ratios), ", ".join(alarms) or "none"
        yield name, *accuracy, *timed("run", config, "--no-report", rounds=2)
