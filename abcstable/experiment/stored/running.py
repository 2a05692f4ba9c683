"""A table's run in its folder. It takes seconds and saves no checkpoint, so `resume` begins it again."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.checks import Check
from abcstable.data.values.grid import Grid
from abcstable.diagnostics.groups import over_groups
from abcstable.diagnostics.priors import prior_checks
from abcstable.errors import InputError, NoPosterior
from abcstable.execution.budget import Spent
from abcstable.execution.executor import Executor, one_blas_thread
from abcstable.experiment import calibration, folder
from abcstable.experiment.calibration import Calibration
from abcstable.experiment.config.document import Document, write_config
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.groups.results import Groups, ModelChoice, described, name_in, statuses
from abcstable.experiment.job import BudgetKeys, Draft, Job, Saved
from abcstable.experiment.observer import Observer
from abcstable.experiment.run import single
from abcstable.experiment.run.plan import CONFIG, OBSERVED, Plan, Stream
from abcstable.experiment.run.results import Run
from abcstable.experiment.run.runner import Outcome, Snapshot
from abcstable.experiment.stored.fitting import ChoiceFit, ParameterFit
from abcstable.experiment.stored.loading import Stored, load
from abcstable.experiment.stored.priors import TablePriors, priors_for
from abcstable.inference.weights import Weights
from abcstable.models.user.table import TableModel
from abcstable.storage import to_csv, write_text

_DRAWS = 2000  # of each row of data, in samples.csv
_MOST_KEPT = 0.1  # the share of a table that rejection keeps, unless it is told how many
_MOST_REPLICATED = 0.2  # the share of a table that a calibration may hold out


class Prepared(NamedTuple):
    config: Config  # with the table's columns and every prior named
    stored: Stored
    priors: TablePriors | None  # a choice between models has none

    @property
    def is_one(self) -> bool:
        return len(self.stored.groups) == 1 and not self.stored.by

    @property
    def checks(self) -> list[Check]:
        return [*self.stored.checks, *(self.priors.checks if self.priors else ())]


def draft(
    document: Document,
    config: Config,
    observer: Observer,
    replicates: int | None,
    values: Any,
    *,
    is_member: bool,
) -> Draft:
    if not isinstance(values, Grid | None):
        raise InputError(
            "The summaries need the names that they have in the table. Give a DataFrame, or a mapping."
        )
    prepared = _prepared(document, config, observer, values)
    config, stored = prepared.config, prepared.stored
    observer.note(f"Data: {stored.description}.")
    if is_member and not prepared.priors:
        raise InputError(
            "sweep: a choice between models has no parameters to set side by side. Run each setting by "
            "itself; or to fit one model, name it in model.only."
        )
    if replicates and not prepared.priors:
        raise InputError(
            "A choice between models is tested on held-out rows in every run: see its confusion matrix and "
            "the check held-out. To calibrate one model's parameters, set model.only."
        )
    if replicates and replicates > (most := int(_MOST_REPLICATED * stored.succeeded.sum())):
        raise InputError(f"--replicates: they are held out of the table, so give at most {most:,}.")
    name = config.name + ("-calibration" if replicates else "")
    fill = partial(_set_up, prepared=prepared, replicates=replicates)
    return Draft(name, fill, partial(FittingATable, prepared=prepared))


class FittingATable(Job):
    kinds = ("run", Groups.kind, ModelChoice.kind, "calibration")
    source = "table"

    def __init__(
        self, path: Path, observer: Observer, label: str = "", prepared: Prepared | None = None
    ) -> None:
        super().__init__(path, observer, label)
        self._prepared = prepared
        self.done, self.total, self._shown = 0, 1, 0.0  # Those that are counted are rows of data.

    def init(self, executor: Executor, saved: Saved | None) -> None:
        if not self._prepared:
            document = Document.read(self.path / CONFIG)
            self._prepared = _prepared(document, document.validate(), self.observer, None)
        self.limit_time(self._prepared.config.budget.seconds)

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        """It has no steps to save, and so is all done for the result."""

    def result(self) -> Any:
        assert self._prepared
        fit = {"run": _one, Groups.kind: _several, ModelChoice.kind: _choice, "calibration": _calibration}
        with one_blas_thread():
            return fit[self.record["kind"]](self.path, self._prepared, self)

    def ended(self, budget: BudgetKeys) -> str | None:
        if self.can_go_on or self.record["kind"] == "calibration":
            return None
        return " For more simulations, add rows to its table."

    def tick(self) -> None:
        """Training cannot tell how far it has come, so the bar moves with the rows, or else with time."""
        self.meter.check_time()
        if time.monotonic() > self._shown + 0.1:
            part, self._shown = self.meter.seconds / (self.meter.seconds + 5), time.monotonic()
            detail = f"{self.done}/{self.total}" if self.total > 1 else ""
            self.show("learning from the table", (self.done + part) / self.total, detail)

    def final_record(self) -> dict[str, Any]:
        fields = {"status": "complete", "stop_reason": "the table is fitted", "seconds": self.meter.seconds}
        return self.record | fields | {"simulations": 0}


def _prepared(document: Document, config: Config, observer: Observer, values: Grid | None) -> Prepared:
    model, rng = config.model, Stream.DATA.rng(config.seed)
    assert isinstance(model, TableModel)
    observer.progress("reading the table", math.nan, "")
    digest = model.verified_digest()
    stored = load(config, values, rng, lambda share: observer.progress("reading the table", share, ""))
    columns: dict[str, Any] = {"summaries": [*stored.summaries], "parameters": [*stored.parameters] or None}
    columns |= {
        "simulations": str(Path(model.table).absolute()),
        "labels": stored.label_column,
        "sha256": digest,
    }
    for key, value in columns.items():
        document = document.with_value(f"model.{key}", value, document.origin(("model",)))
    if config.algorithm.name == "rejection":
        defaults = {"distance": "scaled"} if "distance" not in config.model_fields_set else {}
        if "samples" not in config.algorithm.model_fields_set:
            samples = min(getattr(config.algorithm, "samples", 0), int(_MOST_KEPT * stored.succeeded.sum()))
            document = document.with_value("algorithm.samples", samples, "")
        document = document.overridden(defaults)
    config, priors = document.validate(), None
    if stored.models:
        if any(spec is not None for _, spec in config.priors) or config.data.truth:
            raise InputError(
                f"{model.table} has labels in '{stored.label_column}', so this is a choice between models, "
                "which takes no priors or truth. Remove them; or to fit one model, name it in model.only."
            )
    else:
        with one_blas_thread():
            priors = priors_for(config, stored.parameters, rng, were_listed=bool(model.parameter_columns))
        config = config.replace(priors=config.priors.replace(**priors.specs))
    data = Data(file=OBSERVED, by=stored.by, truth=config.data.truth)
    return Prepared(config.replace(data=data), stored, priors)


def _set_up(path: Path, prepared: Prepared, replicates: int | None) -> None:
    config, stored = prepared.config, prepared.stored
    rows = [dict(zip(stored.summaries, row, strict=True)) for row in stored.observed.tolist()]
    labels: list[dict[str, Any]] = [{stored.by: group} if stored.by else {} for group in stored.groups]
    write_text(path / OBSERVED, to_csv([label | row for label, row in zip(labels, rows, strict=True)]))
    write_config(path, config.as_settings())
    kind = ModelChoice.kind if stored.models else "run" if prepared.is_one else Groups.kind
    folder.start_record(
        path,
        "calibration" if replicates else kind,
        config.name,
        from_table=True,
        model=config.model.name,
        algorithm=config.algorithm.name,
        seed=config.seed,
        data=stored.description,
        data_checks=prepared.checks,
        reused=int(stored.succeeded.sum()),
        **({"replicates": replicates} if replicates else {}),
    )


def _data_checks(path: Path) -> list[Check]:
    """As they were recorded, since the folder's config has since listed the columns that were in doubt."""
    return [Check(**check) for check in folder.read_record(path)["data_checks"]]


def _one(path: Path, prepared: Prepared, job: FittingATable) -> Run:
    config, stored, priors = prepared
    assert priors
    fit = ParameterFit(config, stored, priors, job.tick)
    posterior = fit.posterior(stored.observed[0])
    row = {"step": 1, "phase": "table", "ess": posterior.weights.ess, "simulations": 0}
    snapshot, spent = (
        Snapshot(0, history=(row,), stop="the table is fitted"),
        Spent(seconds=job.meter.seconds),
    )
    folder.update_record(path, summaries=fit.ranking)
    return single.record(
        path,
        Plan(config, stored.observed[0]),
        Outcome(posterior, snapshot, spent, "complete", snapshot.stop, fit.touched(stored.observed[0])),
    )


def _several(path: Path, prepared: Prepared, job: FittingATable) -> Groups:
    config, stored, priors = prepared
    assert priors
    fit, prior, job.total = (ParameterFit(config, stored, priors, job.tick), config.prior, len(stored.groups))
    summary, samples, checks, own = {}, {}, {}, []
    for job.done, (group, observed) in enumerate(zip(stored.groups, stored.observed, strict=True)):
        try:
            posterior = fit.posterior(observed, job.done, is_alone=job.total == 1)
        except NoPosterior as error:
            checks[group] = [Check("left-out", "fail", str(error))]
            continue
        theta, weights = prior.for_user(posterior.theta), posterior.weights
        errors = np.zeros(theta.shape[1]) if posterior.shared_error is None else posterior.shared_error
        draws = theta[weights.resample(_DRAWS, Stream.CHECKS.rng(config.seed, job.done))]
        for at, name in enumerate(prior.names):
            summary[name_in(group, name)] = described(theta[:, at], weights, errors[at])
            samples[name_in(group, name)] = draws[:, at].astype(int if prior.whole[at] else float)
        checks[group] = [
            *posterior.checks,
            *prior_checks(posterior.theta, weights, prior, fit.touched(observed)),
        ]
        own += [group] if posterior.learner and not posterior.figures.get("shared") else []
    if not summary:
        raise NoPosterior(checks[stored.groups[0]][0].message)
    order = [
        name_in(group, name)
        for name in prior.names
        for group in stored.groups
        if name_in(group, name) in summary
    ]
    results: dict[str, Any] = {
        "groups": stored.groups,
        "parameters": [*prior.names],
        "summary": {name: summary[name] for name in order},
    }
    results |= {"summaries": fit.ranking, "trained_alone": own, "group_checks": statuses(checks)}
    result = Groups(path, job.final_record(), results, [*_data_checks(path), *over_groups(checks)])
    result.save_draws({name: samples[name] for name in order})
    result.save()
    return result


def _choice(path: Path, prepared: Prepared, job: FittingATable) -> ModelChoice:
    config, stored, _ = prepared
    assert stored.models
    fit, names = ChoiceFit(config, stored, job.tick), stored.models.names

    def named(values: np.ndarray, rows: list[str] | None) -> dict[str, Any]:
        each = [dict(zip(names, row, strict=True)) for row in values.tolist()]
        return dict(zip(rows, each, strict=True)) if rows else each[0]

    groups = None if prepared.is_one else stored.groups
    checks = {group: fit.checks_of(at) for at, group in enumerate(stored.groups)}
    shares = np.bincount(stored.models.codes) / stored.models.codes.size
    results: dict[str, Any] = {"groups": groups, "group_checks": statuses(checks)} if groups else {}
    results |= {"models": named(fit.chances.values, groups), "errors": named(fit.chances.errors, groups)}
    results |= {"prior": named(shares[None], None), "confusion": named(fit.confusion, names)}
    results |= {"held_out": fit.truths.size, "summaries": fit.ranking}
    own = over_groups(checks) if groups else checks[stored.groups[0]]
    result = ModelChoice(
        path, job.final_record(), results, [*_data_checks(path), *own, *fit.overall_checks()]
    )
    rows: list[dict[str, Any]] = [
        {"row": group, "model": name, "probability": value, "mcse": error}
        for group, *each in zip(stored.groups, *fit.chances, strict=True)
        for name, value, error in zip(names, *each, strict=True)
    ]
    write_text(path / "summary.csv", to_csv(rows))
    result.save()
    return result


def _calibration(path: Path, prepared: Prepared, job: FittingATable) -> Calibration:
    """Some rows are taken out of the table, and are fitted as several rows of data are."""
    config, stored, priors = prepared
    assert priors
    job.total, rng = folder.read_record(path)["replicates"], Stream.CALIBRATION.rng(config.seed)
    with np.errstate(invalid="ignore"):
        logs = priors.wanted.log_density(priors.theta) - priors.drawn.log_density(priors.theta)
    held = Weights(np.where(stored.succeeded & np.isfinite(logs), logs, -np.inf)).resample(job.total, rng)
    rest = stored._replace(features=np.delete(stored.features, held, axis=0))
    fit = ParameterFit(config, rest, priors._replace(theta=np.delete(priors.theta, held, axis=0)), job.tick)
    done: list[dict[str, Any]] = []
    for job.done, row in enumerate(held):
        try:
            posterior = fit.posterior(stored.features[row] + stored.origin, job.done, is_alone=False)
        except NoPosterior as error:
            done.append({"status": "failed", "error": str(error)})
        else:
            parameters = calibration.against_truth(posterior, priors.theta[row, None], priors.wanted, rng)
            done.append({"status": "complete", "parameters": parameters})
    return calibration.recorded(path, config, len(stored.summaries), done)
