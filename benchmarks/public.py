"""The public benchmark of Lueckmann et al. (2021), "Benchmarking Simulation-Based Inference"."""

import bz2
import json
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
import yaml

import abcstable
from benchmarks.standard import SHARED, timed
from benchmarks.tasks.bernoulli_glm import coefficients
from benchmarks.timing import ROOT, Rows

FOLDER = SHARED / "benchmark"
WHEELS = ROOT / ".venv/sbibm"  # `make bench` puts the authors' package here; only its data are read.
_OBSERVATIONS, _DRAWS = 5, 10_000


def _uniform(reach: float, count: int) -> list[dict[str, Any]]:
    return [{"dist": "uniform", "low": -reach, "high": reach} for _ in range(count)]


def _normal(*variances: float) -> list[dict[str, Any]]:
    return [{"dist": "normal", "mean": 0, "sd": variance**0.5} for variance in variances]


def _log_normal(*pairs: tuple[float, float]) -> list[dict[str, Any]]:
    return [{"dist": "log-normal", "mu": float(mu), "sigma": sigma} for mu, sigma in pairs]


PRIORS = {
    "gaussian_linear": _normal(*[0.1] * 10),
    "gaussian_linear_uniform": _uniform(1, 10),
    "gaussian_mixture": _uniform(10, 2),
    "two_moons": _uniform(1, 2),
    "slcp": _uniform(3, 5),
    "bernoulli_glm": _normal(2, *[1] * 9),
    "bernoulli_glm_raw": _normal(2, *[1] * 9),
    "sir": _log_normal((np.log(0.4), 0.5), (np.log(0.125), 0.2)),
    "lotka_volterra": _log_normal(*[(-0.125, 0.5), (-3, 0.5)] * 2),
}


class Score(NamedTuple):
    c2st: float
    ess: float
    learner: str
    statuses: set[str]


def scores() -> Rows:
    yield "task", "simulations", "ours", "the paper's best", "least ESS", "by network", "runs that warn, fail"
    if not FOLDER.exists():
        return
    published, every = json.loads((FOLDER / "published.json").read_text()), []
    with ProcessPoolExecutor(2) as pool:
        jobs = {
            (task, budget): [pool.submit(_scored, task, at, budget) for at in range(_OBSERVATIONS)]
            for budget in (10_000, 1000, 100_000)
            for task in PRIORS
        }
        for (task, budget), futures in jobs.items():
            runs, best = [future.result() for future in futures], published[task][str(budget)]
            every += runs
            yield (
                f"`{task}`",
                f"{budget:,}",
                f"{np.mean([run.c2st for run in runs]):.3f}",
                f"{best['best']:.3f} ({best['by']})",
                f"{min(run.ess for run in runs):,.0f}",
                str(sum(run.learner == "network" for run in runs)),
                _alarms(runs),
            )
    poor, good = [run for run in every if run.c2st > 0.7], [run for run in every if run.c2st < 0.55]
    yield f"all {len(poor)} runs above 0.7", *[""] * 5, _alarms(poor)
    yield f"all {len(good)} runs below 0.55", *[""] * 5, _alarms(good)


def unseen() -> Rows:
    """Observations 6 to 10, with 10,000 simulations. Nothing may be tuned on these."""
    yield "task", "ours", "runs that warn, fail"
    with ProcessPoolExecutor(2) as pool:
        jobs = {
            task: [pool.submit(_scored, task, _OBSERVATIONS + at, 10_000) for at in range(_OBSERVATIONS)]
            for task in PRIORS
        }
        for task, futures in jobs.items():
            runs = [future.result() for future in futures]
            yield f"`{task}`", f"{np.mean([run.c2st for run in runs]):.3f}", _alarms(runs)


def times() -> Rows:
    """With 10,000 simulations. sbi is given its simulations, and so is timed without them."""
    yield "task", "learner", "turns", "seconds", "MB", "least ESS", "sbi's seconds", "ours over sbi's"
    for task in PRIORS if FOLDER.exists() else ():
        file = config(task, 0, 10_000)
        run, ours = abcstable.run(file, report=False), timed("run", file, "--no-report", rounds=2)
        rng, data = np.random.default_rng(0), observed(task, 0)
        theta = run.config.prior.sample(10_000, rng)
        simulate = import_module(f"benchmarks.tasks.{_model(task)}").simulate
        x = simulate(rng, data.size, **dict(zip(run.parameters, theta.T, strict=True)))
        np.savez("sbi.npz", theta=theta, x=x, observed=data)
        started = time.perf_counter()
        words = [ROOT / ".venv/sbi/bin/python", ROOT / "benchmarks/sbi_run.py", "sbi.npz"]
        subprocess.run(words, check=True, capture_output=True)
        theirs = time.perf_counter() - started
        yield f"`{task}`", run.record["learner"], *ours, f"{theirs:.0f}", f"{float(ours[1]) / theirs:.2f}"


def c2st(draws: np.ndarray, exact: np.ndarray) -> float:
    """By the paper's classifier, on one fold of its five: in ten dimensions each takes a minute."""
    from sklearn.model_selection import train_test_split
    from sklearn.neural_network import MLPClassifier
    from threadpoolctl import threadpool_limits

    points = ((np.vstack([draws, exact]) - exact.mean(axis=0)) / exact.std(axis=0)).astype(np.float32)
    labels = np.arange(len(points)) < len(draws)
    taught, tested, answers, right = train_test_split(points, labels, test_size=0.2, random_state=1)
    classifier = MLPClassifier((10 * exact.shape[1],) * 2, max_iter=10_000, random_state=1)
    with threadpool_limits(1):
        return float(classifier.fit(taught, answers).score(tested, right))


def _scored(task: str, observation: int, budget: int) -> Score:
    run = abcstable.run(config(task, observation, budget), report=False, workers=1)
    draws = as_in_reference(task, run.draws(_DRAWS, np.random.default_rng(0)))
    statuses = {check.status for check in run.checks if check.name != "learning"}
    return Score(c2st(draws, reference(task, observation)), run.weights.ess, run.record["learner"], statuses)


def _alarms(runs: list[Score]) -> str:
    failing = sum("fail" in run.statuses for run in runs)
    return f"{sum(run.statuses != {'pass'} for run in runs) - failing}, {failing}"


def _model(task: str) -> str:
    return task.removesuffix("_uniform").removesuffix("_raw")


def _from_wheel(task: str, observation: int, name: str) -> np.ndarray:
    with ZipFile(next(WHEELS.glob("sbibm-*.whl"))) as wheel:
        text = wheel.read(
            f"sbibm/tasks/{task.removesuffix('_raw')}/files/num_observation_{observation + 1}/{name}"
        )
    return np.loadtxt(
        BytesIO(bz2.decompress(text) if name.endswith(".bz2") else text), delimiter=",", skiprows=1
    )


def observed(task: str, observation: int) -> np.ndarray:
    if observation >= _OBSERVATIONS:
        return _from_wheel(
            task, observation, "observation_raw.csv" if task.endswith("_raw") else "observation.csv"
        )
    return np.loadtxt(FOLDER / f"{task}_observations.csv", delimiter=",", skiprows=1)[:, observation]


def config(task: str, observation: int, budget: int) -> Path:
    model, values = ROOT / "benchmarks/tasks" / f"{_model(task)}.py", observed(task, observation)
    stem = Path(f"{task}_{observation}_{budget}")
    np.savetxt(stem.with_suffix(".csv"), values, header="x", comments="")
    settings = {
        "seed": 1 + observation,
        "model": {"file": str(model), "batched": True},
        "data": {"file": f"{stem}.csv"},
        "priors": {f"t{at}": prior for at, prior in enumerate(PRIORS[task], 1)},
        "budget": {"simulations": budget},
    }
    stem.with_suffix(".yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return stem.with_suffix(".yaml")


def reference(task: str, observation: int) -> np.ndarray:
    if observation >= _OBSERVATIONS:
        return _from_wheel(task, observation, "reference_posterior_samples.csv.bz2")
    return np.load(FOLDER / f"{task.removesuffix('_raw')}_posteriors.npy")[observation].astype(float)


def as_in_reference(task: str, theta: np.ndarray) -> np.ndarray:
    return coefficients(theta) if task.startswith("bernoulli") else theta
