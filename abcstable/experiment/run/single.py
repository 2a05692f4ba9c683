"""One run in its folder: start it, carry it on, record how it ended."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.observations import Observations
from abcstable.data.source import Source
from abcstable.errors import NoPosterior
from abcstable.execution.budget import Spent
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config.schema import Config
from abcstable.experiment.job import CHECKPOINT, START_OVER, BudgetKeys, Change, Job, Saved
from abcstable.experiment.result import write_tables
from abcstable.experiment.run.assessment import assess
from abcstable.experiment.run.kept import OWN, Kept, keep
from abcstable.experiment.run.plan import CONFIG, Plan
from abcstable.experiment.run.results import DIAGNOSTICS, HISTORY, PREDICTIVE, SAMPLES, Run
from abcstable.experiment.run.runner import Outcome, Runner, Snapshot
from abcstable.experiment.run.stored_data import write_hidden
from abcstable.experiment.run.tables import summary_tables
from abcstable.models.base import DEFAULT_MODEL
from abcstable.models.user.model import UserModel
from abcstable.models.user.table import TableModel
from abcstable.storage import (
    as_arrays,
    from_arrays,
    reading,
    replacing,
    to_csv,
    write_arrays,
    write_columns,
    write_json,
    write_text,
)
from abcstable.text import quoted

_START = "start.npy"


def set_up(path: Path, plan: Plan, series: Observations, quantity: str) -> None:
    plan.save(path)
    series.source.save(path)
    model = plan.config.model
    fields: dict[str, Any] = {"model": model.name, "algorithm": plan.config.algorithm.name}
    fields |= {"data": series.line, "description": series.description, "quantity": quantity}
    fields |= {"values": series.values.size, "column": series.column}
    if isinstance(model, UserModel):
        fields |= {"model_sha256": model.digest, "overhead": plan.overhead}
    folder.start_record(path, "run", plan.config.name, **fields, data_checks=series.checks)


def start_from(path: Path, draws: Floats) -> None:
    """Draws from a fit to nearly the same data. The samples depend on them, so the folder keeps them."""
    with replacing(path / _START) as file:
        np.save(file, draws, allow_pickle=False)


class PlannedJob(Job):
    """One that follows the folder's plan."""

    @cached_property
    def plan(self) -> Plan:
        return Plan.to_run(self.path)

    @cached_property
    def fingerprint(self) -> str:
        return self.plan.fingerprint

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        """A model file must be the one that did the work so far."""
        changes = super().changes_to_resume(budget)
        if not (self.can_go_on and isinstance(model := self.plan.config.model, UserModel)):
            return changes
        has_begun = (self.path / CHECKPOINT).exists()
        verified = model.verified(self.plan.observed, self.observer.warn, starts_over=not has_begun)
        if has_begun and model.digest != self.record.get("model_sha256", model.digest):
            self.observer.warn(
                f"{self.path / model.file} has changed, and the steps done so far used the old one. Unless "
                "the change only mends a crash, delete checkpoint.npz there and resume again."
            )
        return [partial(verified.save, self.path, with_code=False), *changes]


class Fitting(PlannedJob):
    kinds = ("run",)

    outcome: Outcome | str | None = None  # A worker elsewhere may have found it, or why there is none.

    def init(self, executor: Executor, saved: Saved | None) -> None:
        self.runner = runner = Runner(self.plan, executor, self._show_step)
        if (self.path / _START).exists():
            with reading(self.path / _START):
                runner.problem.start_from(np.load(self.path / _START, allow_pickle=False))
        if saved and saved.notes.get("revision", 1) != self.plan.config.algorithm.revision:
            self.observer.note("An earlier release saved this run's steps, so it begins again.")
        elif saved:
            with reading(self.path / CHECKPOINT, START_OVER):
                notes, state = saved.notes, from_arrays(runner.snapshot.state, saved.arrays, "state")
                steps = Spent(*notes["spent"]), tuple(notes["history"]), notes["stop"], notes["fell_short"]
                runner.snapshot = Snapshot(state, *steps, notes.get("timeouts", 0))

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        if isinstance(self.outcome, str):
            raise NoPosterior(self.outcome)
        self.outcome = self.outcome or self.runner.examined(self.runner.run(after_step=save))
        self.runner.snapshot = self.outcome.snapshot

    def result(self) -> Run:
        assert isinstance(self.outcome, Outcome)
        return record(self.path, self.plan, self.outcome)

    def state(self) -> Saved:
        snapshot, revision = self.runner.snapshot, self.plan.config.algorithm.revision
        notes = snapshot._replace(state=None)._asdict() | {"revision": revision}
        return Saved(notes, as_arrays(snapshot.state, "state"))

    @property
    def keeps_state(self) -> bool:
        return not self.runner.snapshot.stop

    def ended(self, budget: BudgetKeys) -> str | None:
        if self.can_go_on or not (self.path / OWN).exists():
            return super().ended(budget)
        more = f"budget.simulations={budget.get('budget.simulations') or self.record['simulations']}"
        command = f"abcstable run {quoted(self.path / CONFIG)} --reuse {quoted(self.path)} {more}"
        return f" To add simulations to it: {command}"

    def _show_step(self) -> None:
        info, meter = self.runner.info, self.runner.meter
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
        self.show(f"{self.plan.config.algorithm.name} {info.phase}", share or math.nan, "  ".join(detail))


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
    derived, doubts = config.model.derived(posterior.theta)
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
    is_unchecked = run.joint or isinstance(config.model, TableModel)
    run.predictive = None if is_unchecked else outcome.predictive or run.replicate()
    return run


def record(path: Path, plan: Plan, outcome: Outcome) -> Run:
    """Write the results. run.json goes last, so a folder that says it is finished is whole."""
    config, run = plan.config, as_run(path, plan, outcome, folder.read_record(path))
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
    write_tables(path / "summary", summary_tables(run))
    write_text(path / HISTORY, to_csv(run.history))
    write_json(path / DIAGNOSTICS, diagnosis.as_json())
    write_json(path / folder.RECORD, run.record)
    return run


def _truths(config: Config, names: list[str]) -> dict[str, float | None]:
    """The true value of each derived quantity, where that is known."""
    truth = config.data.truth
    known = config.model.derived(np.array([[value for _, value in truth]]))[0] if truth else {}
    return {name: known[name].item() if name in known else None for name in names}


def _simulator(plan: Plan, theta: Floats) -> dict[str, Any]:
    """Which one ran at the posterior's draws, for a model that has two."""
    model = plan.config.model
    if not model.draws_ranks or not plan.config.algorithm.simulates:
        return {}
    direct = model.drawn_directly(theta, plan.observed.size).mean() if plan.by_rank else 0.0
    return {"simulator": "order-statistics" if direct else "cms", "cms_share": 1 - direct}
