"""Draw θ from the prior, simulate, infer, repeat: do the intervals cover as they claim?"""

import contextlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.data.transforms import transformed
from abcstable.diagnostics.convergence import mixing
from abcstable.diagnostics.coverage import calibration_checks, fractional_rank, score
from abcstable.errors import InputError, NoPosterior
from abcstable.execution.executor import Executor, stopping
from abcstable.execution.resources import limit_behind
from abcstable.execution.worker import supervised
from abcstable.experiment import folder
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.job import BudgetKeys, Change, Draft, Saved
from abcstable.experiment.result import Result
from abcstable.experiment.run.plan import Plan, Stream
from abcstable.experiment.run.runner import Runner
from abcstable.experiment.run.single import PlannedJob
from abcstable.inference.posterior import Posterior
from abcstable.inference.priors.prior import Prior
from abcstable.models.base import Model
from abcstable.models.multivariate import Multivariate
from abcstable.models.user.model import UserModel
from abcstable.storage import to_csv, write_json, write_text
from abcstable.text import without_absolute_folders

_LEVELS = {"low": 0.025, "low_50": 0.25, "high_50": 0.75, "high": 0.975}
_MAX_FAILED_SHARE, _REDRAWS = 0.05, 100
_FEWEST_VALUES = 20  # The ranks of a derived quantity with no more would tie, so it is not scored.

# It gives the replicate of a number, and calls its first argument now and then.
Replicate: TypeAlias = Callable[[Callable[[], None], int], dict[str, Any]]


@dataclass
class Calibration(Result):
    table_name: ClassVar[str] = "calibration"

    path: Path
    config: Config
    n: int
    replicates: list[dict[str, Any]]  # each has a status, and its parameters or its error

    def __post_init__(self) -> None:
        self.usable = [
            replicate["parameters"] for replicate in self.replicates if replicate["status"] != "failed"
        ]
        names = Counter(name for replicate in self.usable for name in replicate)
        self.parameters = {
            name: score(self.results(name)) for name in names if names[name] == len(self.usable)
        }
        unscored = [name for name in names if name not in self.parameters]
        self.checks = [
            self._failures(),
            *([_unscored(unscored)] if unscored else []),
            *(calibration_checks(self.parameters, len(self.usable)) if self.usable else ()),
        ]

    def results(self, name: str) -> dict[str, Floats]:
        return {
            key: np.array([replicate[name][key] for replicate in self.usable]) for key in self.usable[0][name]
        }

    def as_json(self) -> dict[str, Any]:
        counts = {
            status: sum(r["status"] == status for r in self.replicates) for status in ("failed", "stopped")
        }
        head = {"run_dir": self.path, "n": self.n, "replicates": len(self.replicates)}
        return head | counts | {"parameters": self.parameters, "checks": self.checks}

    def _failures(self) -> Check:
        errors = [replicate["error"] for replicate in self.replicates if replicate["status"] == "failed"]
        return judge(
            "failed-replicates",
            f"{len(errors)} of {len(self.replicates)} replicates gave no posterior (warns at one, "
            f"fails above {_MAX_FAILED_SHARE:.0%}).",
            "The figures leave them out, and so may flatter. replicates.csv has each cause; "
            f"the first: {''.join(errors[:1])}",
            fail=len(errors) > _MAX_FAILED_SHARE * len(self.replicates),
            warn=bool(errors),
        )


def _unscored(names: list[str]) -> Check:
    seen = f"In some replicates {', '.join(names)} was not finite, or took few values, so it is not scored."
    return Check("derived", "warn", f"{seen} Look at what derived gives over the whole prior.")


def draft(plan: Plan, replicates: int) -> Draft:
    def fill(path: Path) -> None:
        plan.save(path)
        folder.start_record(path, "calibration", plan.config.name, replicates=replicates)

    return Draft(f"{plan.config.name}-calibration", fill, Calibrating)


class Calibrating(PlannedJob):
    kinds = ("calibration",)

    @property
    def size(self) -> int:
        """Of each data set."""
        plan = self.plan
        return len(plan.as_given) if isinstance(plan.config.model, Multivariate) else plan.observed.size

    def replicates(self, executor: Executor) -> tuple[Executor, Replicate]:
        """Where they run, and how."""
        config = self.plan.config
        holds_the_gil = config.model.costly_likelihood or not config.model.thread_safe
        work = partial(_supervised_replicate, config, self.plan.observed.size)
        return executor.in_processes() if holds_the_gil else executor, work

    def init(self, executor: Executor, saved: Saved | None) -> None:
        self._done: list[dict[str, Any]] = saved.notes["replicates"] if saved else []

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        (executor, replicate), done, total = self.replicates(executor), self._done, self.record["replicates"]
        with (
            stopping(executor) as on_tick,
            contextlib.closing(executor.map(partial(replicate, on_tick), range(len(done), total))) as results,
        ):
            for result in results:
                done.append(result)
                save()
                self.show("calibrate", len(done) / total, f"{len(done)}/{total}")

    def result(self) -> Calibration:
        return recorded(self.path, self.plan.config, self.size, self._done)

    def state(self) -> Saved:
        return Saved({"replicates": self._done}, {})

    @property
    def keeps_state(self) -> bool:
        return True

    def ended(self, budget: BudgetKeys) -> None:
        """Never: its result is made again from the checkpoint."""
        return None

    def changes_to_resume(self, budget: BudgetKeys) -> list[Change]:
        if budget:
            raise InputError(
                "A calibration's replicates must share one budget. Resume without it, or start anew."
            )
        return super().changes_to_resume(budget)


def recorded(path: Path, config: Config, n: int, done: list[dict[str, Any]]) -> Calibration:
    calibration = Calibration(path, config, n, done)
    rows = [
        {
            "replicate": index,
            "status": replicate["status"],
            "error": without_absolute_folders(replicate.get("error", "")),
            "parameter": name,
        }
        | figures
        for index, replicate in enumerate(done)
        for name, figures in replicate.get("parameters", {"": {}}).items()
    ]
    write_text(path / "replicates.csv", to_csv(rows))
    scores = [{"parameter": name} | row for name, row in calibration.parameters.items()]
    write_text(path / "calibration.csv", to_csv(scores))
    write_json(path / "calibration.json", calibration.as_json())
    if not calibration.usable:
        raise NoPosterior(f"All {len(done)} replicates failed. The first: {done[0]['error']}")
    folder.update_record(path, status="complete", stop_reason=f"{len(done)} replicates are done")
    return calibration


def _supervised_replicate(config: Config, n: int, on_tick: Callable[[], None], index: int) -> dict[str, Any]:
    with supervised(on_tick):
        return _replicate(config, n, on_tick, index)


def _replicate(config: Config, n: int, on_tick: Callable[[], None], index: int) -> dict[str, Any]:
    prior, rng = config.prior.cut_by_model(), Stream.CALIBRATION.rng(config.seed, index)
    model, theta = config.model, prior.sample(1, rng)
    try:
        simulated = data_set(model, theta, n, rng)
        for _ in range(_REDRAWS):  # inference takes a rejected data set for one that was never drawn
            if not model.costly_calls or np.isfinite(simulated).all():
                break
            simulated = data_set(model, theta := prior.sample(1, rng), n, rng)
        observed = transformed(
            simulated, "none", np.arange(simulated.size), continuous=model.continuous, least=1
        )
        blind = config.replace(seed=int(rng.integers(2**62)), data=Data(file="simulated"))
        outcome = Runner(Plan(blind, observed), Executor(), on_tick).run()
    except Exception as error:  # counted and reported, unless the machine is the cause
        if limit_behind(error):
            raise
        return {"status": "failed", "error": str(error) or repr(error)}

    return {"status": outcome.status, "parameters": against_truth(outcome.posterior, theta, prior, rng)}


def data_set(model: Model, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
    if isinstance(model, UserModel) and model.any_length:
        return model.draw_any_length(theta[0], rng)
    return model.simulate(theta, n, rng)[0]


def against_truth(
    posterior: Posterior, theta: Floats, prior: Prior, rng: np.random.Generator
) -> dict[str, Any]:
    """For each free parameter, its intervals and the rank of its true value, which is in the one row θ."""
    weights, parameters = posterior.weights, {}
    truths, stated = prior.for_user(theta)[0], prior.for_user(posterior.theta)
    # Intervals of whole numbers would cover too often, and their ranks tie. So those are judged unrounded.
    unrounded = np.where(prior.whole, posterior.theta - theta + truths, stated)
    quantities = {
        prior.names[at]: (unrounded[:, at], stated[:, at], truths[at]) for at in np.flatnonzero(prior.free)
    }
    for name, values in prior.model.derived(np.vstack([theta, posterior.theta]))[0].items():
        if np.unique(values).size > _FEWEST_VALUES:
            quantities[name] = values[1:], values[1:], values[0]
    for name, (draws, reported, truth) in quantities.items():
        ess = mixing(draws.reshape(posterior.chains, -1))["ess_bulk"] if posterior.chains else weights.ess
        figures = {"truth": float(truth), "mean": float(weights.mean(reported))}
        figures |= dict(zip(_LEVELS, weights.quantile(draws, list(_LEVELS.values())).tolist(), strict=True))
        parameters[name] = figures | {"rank": fractional_rank(draws, weights, ess, truth, rng)}
    return parameters
