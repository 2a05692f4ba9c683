"""One run in its folder: start it, carry it on, record how it ended."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.observations import Observations
from abcstable.data.source import Source
from abcstable.errors import StorageError
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config.schema import Config
from abcstable.experiment.observer import Observer
from abcstable.experiment.run.assessment import assess
from abcstable.experiment.run.checkpoint import Checkpoint, Pacer
from abcstable.experiment.run.hidden import write_hidden
from abcstable.experiment.run.kept import Kept, keep
from abcstable.experiment.run.plan import Plan
from abcstable.experiment.run.results import DIAGNOSTICS, HISTORY, PREDICTIVE, SAMPLES, Run
from abcstable.experiment.run.runner import Outcome, Runner
from abcstable.experiment.run.tables import summary_table
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.capabilities import Derives, IsTable, IsUsersCode
from abcstable.storage import reading, replacing, to_csv, write_arrays, write_columns, write_json, write_text

_START = "start.npy"


def set_up(path: Path, plan: Plan, data_description: str, series: Observations | None = None) -> None:
    plan.save(path)
    fields: dict[str, Any] = {
        "model": plan.config.model.name,
        "algorithm": plan.config.algorithm.name,
        "data": data_description,
    }
    if isinstance(plan.config.model, IsUsersCode):
        fields |= {"model_sha256": plan.config.model.digest, "overhead": plan.overhead}
    if series:
        series.source.save(path)
        fields["data_checks"] = series.checks
    folder.start_record(path, "run", plan.config.name, **fields)


def carry_on(
    path: Path, executor: Executor, observer: Observer, label: str = "", start: Floats | None = None
) -> Run:
    """From the last checkpoint, if there is one.

    `start` has draws from a fit to nearly the same data. The samples depend on them, so they are kept.
    """
    plan = Plan.to_run(path)
    checkpoint = Checkpoint(path, plan)
    runner: Runner = Runner(plan, executor, lambda: _show_progress(runner, observer, label))
    if start is not None:
        with replacing(path / _START) as file:
            np.save(file, start, allow_pickle=False)
    if (path / _START).exists():
        with reading(path / _START):
            runner.problem.start_from(np.load(path / _START, allow_pickle=False))
    runner.snapshot = checkpoint.load(runner.snapshot)
    if checkpoint.path.exists() and not runner.snapshot.history:
        observer.note("No step was saved that this release can go on from, so the run begins again.")
    with folder.running(path):
        try:
            outcome = runner.examined(runner.run(after_step=Pacer(lambda: checkpoint.save(runner.snapshot))))
        except BaseException:
            with contextlib.suppress(StorageError):
                checkpoint.save(runner.snapshot)
            raise
        return record(path, plan, outcome)


def as_run(
    path: Path, plan: Plan, outcome: Outcome, known: dict[str, Any], source: Source | None = None
) -> Run:
    """In memory, and not yet assessed. `known` is what its record had before.

    One of many groups has no folder of its own, and so is given its `source`.
    """
    config, posterior, spent = plan.config, outcome.posterior, outcome.spent
    samples: dict[str, np.ndarray] = dict(
        zip(config.model.parameter_names, config.prior.for_user(posterior.theta).T, strict=True)
    )
    samples |= {m.name: samples[m.name].astype(int) for m in config.prior.marginals if m.is_whole}
    derived, doubts = _derived(config, posterior.theta)
    samples |= derived
    samples.setdefault("weight", posterior.weights.values)  # In one of many groups, a parameter may have it.
    if posterior.chains:
        samples["chain"], samples["draw"] = np.divmod(
            np.arange(len(posterior.theta)), len(posterior.theta) // posterior.chains
        )
    fields = {
        "status": outcome.status,
        "stop_reason": outcome.stop_reason,
        "can_go_on": not outcome.snapshot.stop,
        "simulations": spent.simulations,
        **({"reused": plan.reused.rows} if plan.reused else {}),
        "invalid_simulations": spent.invalid,
        "draws": len(posterior.theta),
        "seconds": spent.seconds,
        "simulating_seconds": spent.simulating_seconds,
        **_simulator(plan, posterior.theta),
        **posterior.figures,
        **({"learner": posterior.learner} if posterior.learner else {}),
        **({"features": posterior.features} if posterior.features else {}),
        "error_factor": posterior.error_factor,
        "shared_error": {}
        if posterior.shared_error is None
        else dict(zip(config.model.parameter_names, posterior.shared_error.tolist(), strict=True)),
        **({"overhead": spent.plus(outcome.snapshot.spent, -1)} if config.model.costly_calls else {}),
        "touched_bounds": None if outcome.touched is None else [touch._asdict() for touch in outcome.touched],
        "runner_checks": [vars(check) for check in (*posterior.checks, *doubts)],
        **({"derived": _truths(config, [*derived])} if derived else {}),
    }
    run = Run(path, config, plan.as_given, samples, list(outcome.snapshot.history), known | fields)
    if source:
        run.source, run.weights = source, posterior.weights
    is_unchecked = run.joint or isinstance(config.model, IsTable)
    run.predictive = None if is_unchecked else outcome.predictive or run.replicate()
    return run


def record(path: Path, plan: Plan, outcome: Outcome) -> Run:
    """Write the results. run.json goes last, so a folder that says it is finished is whole."""
    config, checkpoint = plan.config, Checkpoint(path, plan)
    checkpoint.save(outcome.snapshot)
    run = as_run(path, plan, outcome, folder.read_record(path))
    diagnosis = assess(run, thorough=False)
    run.checks = diagnosis.checks

    folder.discard_report(path)
    write_columns(path / SAMPLES, run.samples)
    keep(path, config, plan.reused or Kept(plan.observed), outcome.posterior.batch)
    if run.hidden:
        write_hidden(path, run.hidden, run.source.times)
    if run.predictive and (config.model.name != DEFAULT_MODEL or config.model.measurement):
        write_arrays(path / PREDICTIVE, run.predictive.arrays)
    write_text(path / "summary.csv", to_csv([{"parameter": name} | row for name, row in run.summary.items()]))
    write_text(path / "summary.md", summary_table(run).markdown())
    write_text(path / HISTORY, to_csv(run.history))
    write_json(path / DIAGNOSTICS, diagnosis.as_json())
    write_json(path / folder.RECORD, run.record)
    if outcome.snapshot.stop:
        checkpoint.remove()
    return run


def _derived(config: Config, theta: Floats) -> tuple[dict[str, Floats], list[Check]]:
    return config.model.derived(theta) if isinstance(config.model, Derives) else ({}, [])


def _truths(config: Config, names: list[str]) -> dict[str, float | None]:
    """The true value of each derived quantity, where that is known."""
    truth = config.data.truth
    known = _derived(config, np.array([[value for _, value in truth]]))[0] if truth else {}
    return {name: known[name].item() if name in known else None for name in names}


def _simulator(plan: Plan, theta: Floats) -> dict[str, Any]:
    """Which one ran at the posterior's draws, for a model that has two."""
    model = plan.config.model
    if not model.draws_ranks or not plan.config.algorithm.simulates:
        return {}
    direct = model.drawn_directly(theta, plan.observed.size).mean() if plan.by_rank else 0.0
    return {"simulator": "order-statistics" if direct else "cms", "cms_share": 1 - direct}


def _show_progress(runner: Runner, observer: Observer, label: str) -> None:
    info, meter = runner.info, runner.meter
    share = max(
        np.nan_to_num(info.progress),
        meter.simulations / meter.max_simulations,
        meter.seconds / meter.max_seconds,
    )
    detail = []
    if math.isfinite(info.epsilon):
        detail.append(f"ε {info.epsilon:.3g}")
    if math.isfinite(info.acceptance):
        detail.append(f"accept {info.acceptance:.1%}")
    observer.progress(
        f"{label}{runner.config.algorithm.name} {info.phase}", share or math.nan, "  ".join(detail)
    )
