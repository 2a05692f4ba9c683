"""Long data and real data under `auto`'s defaults: against exact posteriors, beside sbi, and the checks."""

import json
import runpy
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml

import abcstable
from benchmarks.standard import SHARED, Case, span, timed
from benchmarks.timing import ROOT, Rows, command

_SEEDS = (1, 2, 3)
_BESIDE_SBI = ("ricker", "garch")
_SOUND_SETS, _FAULTY_SETS, _ROWS = 60, 10, 500
_FAULTS = {"trend": "fit-trend", "variance": "fit-trend", "echo": "fit-memory", "foreign": "fit-extremes"}


def _cases(*folders: str) -> dict[str, Case]:
    return {
        f"{folder}/{name}": Case({}, {}, entry.get("posterior", {}))
        for folder in (folders if SHARED.exists() else ())
        for name, entry in json.loads((SHARED / folder / "expected.json").read_text()).items()
    }


def _outline(config: Path | dict, seed: int) -> tuple[dict, int, dict[str, str]]:
    run = abcstable.run(config, seed=seed, report=False, workers=1)
    alarms = {check.name: check.status for check in run.checks if check.status != "pass"}
    return run.summary, run.record["simulations"], alarms


def accuracy(folders: tuple[str, ...] = ("long", "real")) -> Rows:
    yield "case", "largest shift", "sd ratios", "most simulations", "alarms"
    cases = _cases(*folders)
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [pool.submit(_outline, SHARED / f"{name}.yaml", seed) for seed in _SEEDS] for name in cases
        }
        for name, case in cases.items():
            summaries, spent, alarms = zip(*(job.result() for job in jobs[name]), strict=True)
            shifts, ratios = np.swapaxes([case.errors(summary) for summary in summaries], 0, 1)
            errors = (f"{np.abs(shifts).max():.2f}", span(ratios)) if case.exact else ("", "")
            raised = [check for each in alarms for check in each]
            listed = ", ".join(f"`{check}` {raised.count(check)}" for check in dict.fromkeys(raised))
            yield f"`{name}`", *errors, f"{max(spent):,}", listed or "none"


def hard() -> Rows:
    return accuracy(("hard",))


def wide() -> Rows:
    return accuracy(("wide",))


def times() -> Rows:
    yield "case", "turns", "seconds", "MB", "least ESS"
    for name in _cases("long"):
        yield f"`{name}`", *timed("run", SHARED / f"{name}.yaml", "--no-report", rounds=1)


def beside_sbi() -> Rows:
    """sbi is handed as many simulations from the prior as we use, and is timed without them."""
    yield "case", "tool", "seconds", "largest shift", "sd ratios"
    for name, case in _cases("long").items():
        if Path(name).name not in _BESIDE_SBI:
            continue
        ours = command("run", SHARED / f"{name}.yaml", "--no-report", "--json")
        run, rng = abcstable.load_run(ours.json["run_dir"]), np.random.default_rng(0)
        theta = run.config.prior.cut_by_model().sample(ours.json["simulations"], rng)
        simulate = runpy.run_path(str(SHARED / f"{name}.py"))["simulate"]
        x = simulate(rng, run.observed.size, **dict(zip(run.parameters, theta.T, strict=True)))
        np.savez("sbi.npz", theta=theta, x=np.arcsinh(x), observed=np.arcsinh(run.observed))
        started = time.perf_counter()
        words = [ROOT / ".venv/sbi/bin/python", ROOT / "benchmarks/sbi_run.py", "sbi.npz", "draws.npy"]
        subprocess.run(words, check=True, capture_output=True)
        seconds, draws = time.perf_counter() - started, np.load("draws.npy").T
        theirs = {
            key: {"mean": x.mean(), "sd": x.std()} for key, x in zip(run.parameters, draws, strict=True)
        }
        for tool, taken, summary in (("`auto`", ours.seconds, run.summary), ("sbi", seconds, theirs)):
            shifts, ratios = case.errors(summary)
            yield f"`{name}`", tool, f"{taken:.0f}", f"{np.abs(shifts).max():.2f}", span(ratios)


def length() -> Rows:
    yield "rows of `long/garch`", "turns", "seconds", "MB", "least ESS"
    for rows in (1000, 10_000) if SHARED.exists() else ():
        config = _simulated("garch", 0)
        config["data"]["n"] = rows
        Path("case.yaml").write_text(yaml.safe_dump(config | {"seed": 1}))
        yield f"{rows:,}", *timed("run", "case.yaml", "--no-report", rounds=1)


def _simulated(name: str, seed: int) -> dict:
    """A config for data from the model itself, at a θ around the case's own."""
    config = yaml.safe_load((SHARED / f"long/{name}.yaml").read_text())
    config["model"]["file"] = str(SHARED / f"long/{name}.py")
    rng, exact = np.random.default_rng(seed), _cases("long")[f"long/{name}"].exact
    truth = {key: float(row["mean"] + row["sd"] * rng.uniform(-1, 1)) for key, row in exact.items()}
    return config | {"data": {"truth": truth, "n": 100 if name == "ricker" else 300}}


def _faulty(fault: str, seed: int) -> dict:
    """A config that fits a plain autoregression to a series with that fault."""
    rng, time = np.random.default_rng(seed), np.linspace(-0.5, 0.5, _ROWS)
    y = rng.standard_normal(_ROWS) * np.sqrt(1 + (fault == "variance") * (time > 0))
    for row in range(1, _ROWS):
        y[row] += 0.5 * y[row - 1] + 0.25 * y[row - 12] * (fault == "echo" and row >= 12)
    y += 3 * y.std() * time * (fault == "trend")
    y = np.where((fault == "foreign") & (rng.random(_ROWS) < 0.05), rng.uniform(-6, 6, _ROWS), y)
    np.savetxt(file := Path(f"{fault}-{seed}.csv").resolve(), 10 + y, header="y", comments="")
    config = yaml.safe_load((SHARED / "long/wrong_trend.yaml").read_text())
    config["model"]["file"] = str(SHARED / "long/wrong_trend.py")
    return config | {"data": {"file": str(file)}}


def misfits() -> Rows:
    yield "fault", "check", f"of {_FAULTY_SETS} data sets, those that raise it"
    with ProcessPoolExecutor() as pool:
        for fault, check in _FAULTS.items() if SHARED.exists() else ():
            seeds = range(_FAULTY_SETS)
            runs = pool.map(_outline, [_faulty(fault, seed) for seed in seeds], seeds)
            yield fault, f"`{check}`", str(sum(check in alarms for *_, alarms in runs))


def false_alarms() -> Rows:
    yield "model", f"of {_SOUND_SETS} runs, those that fail", "those that warn, `learning` aside", "by check"
    with ProcessPoolExecutor() as pool:
        for name in ("ricker", "rhythm", "garch") if SHARED.exists() else ():
            seeds = range(_SOUND_SETS)
            runs = [alarms for *_, alarms in pool.map(_outline, [_simulated(name, s) for s in seeds], seeds)]
            raised = [check for alarms in runs for check in alarms if check != "learning"]
            failed, warned = (
                sum(
                    any(status == wanted for check, status in alarms.items() if check != "learning")
                    for alarms in runs
                )
                for wanted in ("fail", "warn")
            )
            listed = ", ".join(f"`{check}` {raised.count(check)}" for check in dict.fromkeys(raised))
            yield f"`{name}`", str(failed), str(warned), listed or "none"
