"""The volatility filters against a peer, a published table, and the cost of longer series."""

import json
import subprocess

import numpy as np

import abcstable
from abcstable.models.base import Model
from benchmarks.standard import SHARED
from benchmarks.timing import ROOT, Rows, in_turns

_GAMMA, _PHI, _SIGMA = 0.45, 0.978, 0.158
_PUBLISHED = {"phi": 0.97779, "sigma": 0.15850, "gamma": 0.64733 / 2**0.5}


def filters() -> Rows:
    yield "filter", "ms for each θ", "times as fast", "RMS error of the log likelihood"
    x, model = _pound(), Model.named("volatility")(name="volatility")
    theta = np.tile([2, 0, _GAMMA, 0, _PHI, _SIGMA], (128, 1))
    np.save("x.npy", x)
    peer = [ROOT / ".venv/particles/bin/python", ROOT / "benchmarks/particles_run.py", "x.npy"]
    theirs = json.loads(subprocess.check_output([*peer, *map(str, (_GAMMA, _PHI, _SIGMA))]))
    grid, noisy, rng = model.likelihood(x), model.particle_likelihood(x, 200), np.random.default_rng(0)
    seconds = in_turns(lambda: grid(theta), lambda: noisy(theta, rng), rounds=3)
    exact = _fine_grid(x)
    for label, each, totals in [
        ("particles, bootstrap with 200", theirs["seconds"], np.array(theirs["totals"])),
        ("ours, bootstrap with 200", seconds[1] / len(theta), noisy(theta, rng)),
        ("ours, grid", seconds[0] / len(theta), grid(theta)),
    ]:
        error = np.sqrt(np.mean((totals - exact) ** 2))
        yield label, f"{1000 * each:.2f}", f"{theirs['seconds'] / each:.0f}", f"{error:.2g}"


def published() -> Rows:
    yield "", "published mean", "our mean", "our MC error"
    np.save("x.npy", _pound())
    run = abcstable.run(ROOT / "configs/kim-shephard-chib.yaml", {"data.file": "x.npy"}, report=False)
    for name, mean in _PUBLISHED.items():
        yield (
            f"`{name}`",
            f"{mean:.4f}",
            f"{run.summary[name]['mean']:.4f}",
            f"{run.summary[name]['mcse']:.4f}",
        )


def _pound() -> np.ndarray:
    """Less its mean. Without the reference material, a series like it."""
    file = SHARED / "data/gbpusd_1981_1985.csv"
    if not file.exists():
        return abcstable.sample(2, 0, _GAMMA, n=945, model="volatility", phi=_PHI, sigma=_SIGMA, seed=1)
    x = np.genfromtxt(file, delimiter=",", names=True)["pdx"]
    return x - x.mean()


def _fine_grid(x: np.ndarray) -> float:
    """The log likelihood in float64, with no table, on a grid ten times as fine."""
    h = np.linspace(-7, 7, 701)
    transition = np.exp(-0.5 * ((h - _PHI * h[:, None]) / _SIGMA) ** 2)
    transition /= transition.sum(axis=1, keepdims=True)
    state, variance, total = np.exp(-0.5 * (1 - _PHI**2) * (h / _SIGMA) ** 2), 2 * _GAMMA**2 * np.exp(h), 0.0
    state /= state.sum()
    for value in x:
        state = state * np.exp(-0.5 * value**2 / variance) / np.sqrt(2 * np.pi * variance)
        total, state = total + np.log(state.sum()), state / state.sum() @ transition
    return total
