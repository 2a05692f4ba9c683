"""Trying a model on its data and on a few draws, so that its faults are refused before a folder is made."""

import ast
import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.data.observations import Observations
from abcstable.data.values.date_columns import is_monotone
from abcstable.errors import InputError, ModelError
from abcstable.experiment.run.allowance import REHEARSAL
from abcstable.experiment.run.constancy import probed_again
from abcstable.experiment.run.plan import Plan, Stream
from abcstable.models.base import Model
from abcstable.models.user.calls import Calls
from abcstable.models.user.model import UserModel
from abcstable.models.user.probe import ROWS, Probe, subject_of
from abcstable.summaries.features import finite_summaries

UNCHECKED = "fit-band"  # a check of this name from the rehearsal stands in for those of the fit

_ROWS, _REPEATS = 2, 10
_OWN_FILES = {
    "config.yaml",
    "run.json",
    "model.json",
    "diagnostics.json",
    "report.html",
    "summary.md",
    "figures",
}
_OWN_FILES |= {f"{name}.csv" for name in ("observed", "inputs", "samples", "summary", "history")}
_OWN_FILES |= {f"{name}.npz" for name in ("source", "predictive", "checkpoint")}


def order_checks(model: Model, series: Observations) -> list[Check]:
    """A model of dependent values takes them for one series in time order, whatever the transform."""
    doubt = (
        "the values are pooled from several groups"
        if series.source.groups is not None
        else series.order_doubt
    )
    if model.ordered and (doubt or is_monotone(series.values)):
        raise InputError(
            f"The model {model.name} needs one series in time order, but {doubt or 'the values are sorted'}. "
            "Choose one series with --where in place of --group, set data.order, or use a model of "
            "independent draws."
        )
    if model.independent or not doubt or any(check.name == "time-order" for check in series.checks):
        return []
    seen = f"The values may not be one series in time order: {doubt}."
    remedy = "Choose one series with --where, or set data.order."
    return [Check("time-order", "warn", f"{seen} That matters if the model has memory. {remedy}")]


class Rehearsal(NamedTuple):
    model: Model  # with what was found out about it
    checks: Sequence[Check] = ()
    calls: int = 0


def rehearse(plan: Plan) -> list[Check]:
    return [*rehearsal(plan).checks]


def rehearsal(plan: Plan) -> Rehearsal:
    """An exception in a user's simulator is left for the run to report, with a folder to mend it in."""
    config, model = plan.config, plan.config.model
    if isinstance(model, UserModel):
        model.check_functions()
    config.algorithm.check_model(model)
    if not isinstance(model, UserModel):
        return Rehearsal(model)

    trial, checks, probe = _Trial(model, plan), [], None
    with contextlib.suppress(ModelError):
        checks = trial.checks()
        probe = trial.probe()
    modules, read, names_columns = model.code.run(Calls.survey)
    if model.design and model.design.is_plain and not names_columns:  # then the column's name plays no part
        model = model.for_design(Design.plain(model.design.rows))
    model = model.with_companions(modules, read)
    model = model.with_probe(probe and probe._replace(subject=subject_of(model.code, plan.observed)))
    for name in (name for name in model.files.kept if Path(name).parts[0] in _OWN_FILES):
        raise InputError(f"model.with: a run folder has a {name} of its own. Rename yours.")
    return Rehearsal(model, checks, trial.calls)


class _Trial:
    def __init__(self, model: UserModel, plan: Plan) -> None:
        self._model, self._plan, self.calls = model, plan, 0
        self._theta = plan.config.prior.cut_by_model().sample(
            _ROWS + (plan.observed.size == _ROWS), Stream.CHECKS.rng(plan.config.seed)
        )

    def checks(self) -> list[Check]:
        model, n = self._model, self._plan.observed.size
        self._simulate(self._theta[:1], 0)  # with one row, a wrong shape shows as such
        (first, uses_rng), (again, _) = self._simulate(self._theta, 0), self._simulate(self._theta, 0)
        finite_summaries(model.features(self._plan.observed, invariant=False), first)
        finite = np.isfinite(first).all(axis=1)
        if not finite.any() and not _returns_a_value(model.source):
            raise InputError(f"{model.files.path}: simulate gave None, not {n} values. Return them.")
        for name, x in model.design.inputs.items() if model.design and not finite.any() else ():
            if np.isnan(x).any():
                raise InputError(
                    f"{model.name} gave no finite values, and its input '{name}' is empty in "
                    f"{np.isnan(x).sum():,} "
                    "of the rows that have no data, the first being number "
                    f"{np.isnan(x).argmax() + 1:,}. Fill it in."
                )
        repeats = np.array_equal(first, again, equal_nan=True)
        if repeats and not uses_rng and finite.any():  # a few counts may have come twice by chance
            more = self._simulate(self._theta[finite][[0] * (_REPEATS if n < 10 else 1)], 1)[0]
            if (repeats := bool((more == first[finite][0]).all())) and (np.ptp(first[finite]) or n == 1):
                return [self._without_noise()]
        if repeats or model.timeout:
            return []
        seen = "simulate gave different values from the same rng, so a seed will not repeat this run."
        return [Check("simulator", "warn", f"{seen} Draw every random number from its argument rng.")]

    def probe(self) -> Probe | None:
        """A folder's own config must give that folder's model again, unless the user has edited it there."""
        model, observed, config = self._model, self._plan.observed, self._plan.config
        if model.probe and model.probe.subject == subject_of(model.code, observed):
            self.calls += len(model.probe.theta)
            return probed_again(model, observed, lambda text: None)
        theta = config.prior.cut_by_model().sample(
            min(ROWS, REHEARSAL - self.calls), Stream.CHECKS.rng(config.seed, 5)
        )
        self.calls += len(theta)
        unused = {"log_likelihood"} if config.algorithm.simulates else set()
        return Probe.of(model.code, observed, theta, model.check_functions() - unused)

    def _simulate(self, theta: Floats, seed: int) -> tuple[Floats, bool]:
        """The data sets, and whether they depend on the generator."""
        rng, self.calls = np.random.default_rng(seed), self.calls + len(theta)
        datasets = self._model.simulate(theta, self._plan.observed.size, rng)
        return datasets, rng.bit_generator.state != np.random.default_rng(seed).bit_generator.state

    def _without_noise(self) -> Check:
        seen = f"{self._model.name}: simulate gives the same values whatever the rng"
        if not self._plan.config.algorithm.simulates:
            advice = "Add the measurement noise to it, as log_likelihood has it, for a check of the fit."
            return Check(
                UNCHECKED, "warn", f"{seen}, so its data sets cannot be compared with yours. {advice}"
            )
        raise InputError(
            f"{seen}, so it has no noise to infer through. Add the measurement noise, as in curve + "
            "rng.normal(0, sd, n), drawn from its argument rng"
            + "; or set algorithm to likelihood" * self._model.has_likelihood
            + "."
        )


def _returns_a_value(source: bytes) -> bool:
    functions = [node for node in ast.parse(source).body if getattr(node, "name", "") == "simulate"]
    return not functions or any(
        isinstance(node, ast.Return) and node.value for node in ast.walk(functions[-1])
    )
