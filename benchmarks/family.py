"""The wider laws and the tests of fit: their power, their false alarms and their times; and `levy_stable`."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import abcstable
from abcstable.experiment.run.assessment import law_checks
from abcstable.models.base import Model
from benchmarks.standard import span, timed
from benchmarks.timing import Rows, command, in_turns

_SAMPLES, _STABLE_SAMPLES = 40, 300
# Like the files in tests/family/: the model, its parameters and the number of values.
_WIDER = {
    "tempered": ("tempered", [1.15, 0.05, 1.05, 0, 4.5], 2000),
    "tempered and skewed": ("tempered", [0.8, 0.55, 1, 0.35, 14], 2000),
    "noisy": ("stable-plus-normal", [1.2, 0.27, 0.76, 0, 2.15], 3000),
}


def _drawn(model: str, theta: list[float], n: int, seed: int) -> np.ndarray:
    return Model.named(model)(name=model).simulate(np.array([theta], float), n, np.random.default_rng(seed))[
        0
    ]


def _judged(values: np.ndarray) -> tuple[bool, bool, float]:
    run = abcstable.fit(values, seed=1, report=False, workers=1)
    warned = {check.name for check in run.checks if check.status != "pass"}
    return "wider-law" in warned, "goodness" in warned, run.goodness.p


def _stable(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    n = int(np.exp(rng.uniform(np.log(80), np.log(20_000))))
    return stats.levy_stable.rvs(rng.uniform(0.7, 2), rng.uniform(-1, 1), size=n, random_state=rng)


def checks() -> Rows:
    yield "data", "samples", "`wider-law` warns", "`goodness` warns", "its p is below 0.05", "below 0.5"
    data = {name: [_drawn(*law, seed) for seed in range(_SAMPLES)] for name, law in _WIDER.items()}
    data["stable"] = [_stable(seed) for seed in range(_STABLE_SAMPLES)]
    with ProcessPoolExecutor() as pool:
        for name, samples in data.items():
            wider, goodness, p = np.transpose([*pool.map(_judged, samples)])
            shares = (f"{each.mean():.1%}" for each in (wider, goodness, p < 0.05, p < 0.5))
            yield name, str(len(samples)), *shares


def times() -> Rows:
    yield "what", "turns", "seconds", "MB", "least ESS"
    for model, theta in (("tempered", [1.4, -0.3, 2, 1, 25]), ("stable-plus-normal", [1.0, 0.5, 2, 1, 3])):
        for n in (2000, 100_000):
            np.savetxt("x.csv", _drawn(model, theta, n, 1), header="x", comments="")
            yield (
                f"`{model}`, {n:,} values",
                *timed("fit", "x.csv", "--model", model, "--no-report", rounds=1),
            )
    np.savetxt("x.csv", abcstable.rvs(1.6, 0.2, size=1000, rng=1), header="x", comments="")
    folder = command("fit", "x.csv", "--no-report", "--json").json["run_dir"]
    runs = iter([abcstable.load_run(folder) for _ in range(8)])
    whole, both = in_turns(partial(command, "fit", "x.csv", "--no-report"), lambda: law_checks(next(runs)))
    yield "the two checks, in a plain `fit`", "", f"{both:.3f} of {whole:.1f}", "", ""


def like_scipy() -> Rows:
    import levy

    yield "values", "our time over levy-stable's", "our gain in log likelihood"
    rng = np.random.default_rng(7)
    for n in (200, 1000, 100_000):
        ratios, gains = [], []
        for _ in range(5):
            x = stats.levy_stable.rvs(
                rng.uniform(0.7, 1.95), rng.uniform(-0.9, 0.9), 3, 2, n, random_state=rng
            )
            ours, theirs = in_turns(partial(abcstable.levy_stable.fit, x), partial(levy.fit, x), rounds=1)
            ratios.append(ours / theirs)
            found = abcstable.levy_stable.fit(x), levy.fit(x).params.to_par("1")
            gains.append(-np.subtract(*(abcstable.levy_stable.nnlf(each, x) for each in found)))
        yield f"{n:,}", span(np.array(ratios)), span(np.array(gains))
