"""How often each check raises an alarm on data that came from the fitted model."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import yaml

import abcstable
from abcstable.checks import Check
from benchmarks.timing import ROOT, Rows

DATA_SETS = 60

_SCALE = {"gamma": (0.005, 2), "delta": (-0.01, 0.01)}
_SPELLS = {"phi": (0.8, 0.98), "sigma": (0.1, 0.4)}
# Each true value is uniform on its range. A user's model draws them from its priors.
_RANGES = {
    "stable": {"alpha": (0.6, 2), "beta": (-1, 1)} | _SCALE,
    "student-t": {"nu": (1, 15)} | _SCALE,
    "volatility": {"alpha": (1.5, 2), "beta": (-1, 1)} | _SCALE | _SPELLS,
    "volatility-t": {"nu": (3, 20)} | _SCALE | _SPELLS,
    "leverage": {"alpha": (1.5, 2), "beta": (-1, 1)} | _SCALE | _SPELLS | {"rho": (-0.8, 0.2)},
    "elliptical": {"alpha": (0.8, 2)}
    | {f"{name}_{column}": ends for name, ends in _SCALE.items() for column in "ABC"}
    | {f"rho_{pair}": (-0.2, 0.6) for pair in ("A_B", "A_C", "B_C")},
    "spectral": {"alpha": (0.8, 1.8), "delta_x": (-1, 1), "delta_y": (-1, 1)}
    | {f"gamma_{at}": (0.5, 2) for at in (1, 2, 3)}
    | {f"angle_{at}": (2 * at - 2, 2 * at - 0.7) for at in (1, 2, 3)},
}
_FILES = ("ma2", "g-and-k")
MODELS = (*[*_RANGES][:4], *_FILES, *[*_RANGES][4:])  # the order is part of the seeds


def sound_config(model: str, seed: int) -> dict[str, Any]:
    """Default settings, and 250 to 500 values from the model itself."""
    config: dict[str, Any] = {"model": model}
    if (ranges := _RANGES.get(model)) is None:
        config = yaml.safe_load((ROOT / f"configs/{model}.yaml").read_text())
        config["model"] = str(ROOT / "configs" / config["model"])
        ranges = {name: (prior["low"], prior["high"]) for name, prior in config["priors"].items()}
    rng = np.random.default_rng([seed, MODELS.index(model)])
    truth = {name: rng.uniform(*ends) for name, ends in ranges.items()}
    return config | {"seed": seed, "data": {"truth": truth, "n": int(rng.integers(250, 501))}}


def alarms(model: str, seed: int) -> list[Check]:
    run = abcstable.run(sound_config(model, seed), report=False, workers=1)
    return [check for check in run.checks if check.status != "pass"]


def false_alarms() -> Rows:
    yield "model", "runs that fail", "runs with a warning other than `learning`", "alarms, by check"
    with ProcessPoolExecutor() as pool:
        for model in MODELS:
            runs = list(pool.map(alarms, [model] * DATA_SETS, range(DATA_SETS)))
            failed = sum(any(check.status == "fail" for check in run) for run in runs)
            warned = sum(any(c.status == "warn" and c.name != "learning" for c in run) for run in runs)
            yield f"`{model}`", _share(failed), _share(warned), ", ".join(_by_check(runs)) or "none"


def _share(count: int) -> str:
    return f"{count} ({count / DATA_SETS:.0%})"


def _by_check(runs: list[list[Check]]) -> Iterator[str]:
    counts = Counter((check.name, check.status) for run in runs for check in run)
    for (name, status), count in counts.most_common():
        yield f"`{name}` {'fails' if status == 'fail' else 'warns'} {count}"
