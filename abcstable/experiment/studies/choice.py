"""Several models fitted to one series by their likelihoods, and ranked by their evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from abcstable.checks import Check, judge
from abcstable.errors import InputError, NoPosterior, suggest
from abcstable.experiment import folder
from abcstable.experiment.config.catalogue import model_from
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.schema import Config
from abcstable.experiment.job import Draft
from abcstable.experiment.result import Result
from abcstable.experiment.run.results import Run, load_run
from abcstable.experiment.studies import sweep
from abcstable.experiment.studies.study import SUMMARY, inherited_check
from abcstable.forecast import ranking
from abcstable.models.base import Model
from abcstable.models.multivariate import Multivariate
from abcstable.models.stable import NORMAL
from abcstable.storage import to_csv, write_json, write_text

KIND = "choice of models"
DEFAULT_MODELS = ("normal", "stable", "student-t", "volatility", "volatility-t", "leverage")
FOR_POSITIVE = ("log-normal", "pareto")  # These join them if every value is positive.

_SPECIAL_CASES = {"normal": ("stable", NORMAL)}
_UNSOUND = ("evidence", "r-hat", "ess")  # checks that cast doubt on a marginal likelihood


@dataclass
class Choice(Result):
    table_name: ClassVar[str] = "models"

    path: Path
    runs: list[Run]  # best first
    failed: list[dict[str, Any]]  # model, run_dir and stop_reason

    @cached_property
    def ranked(self) -> list[ranking.Evidence]:
        return [_evidence(run) for run in self.runs]

    @property
    def models(self) -> list[dict[str, Any]]:
        return [
            {
                "model": found.model,
                "log_marginal_likelihood": found.log_value,
                "log_marginal_likelihood_error": found.error,
                "probability": float(probability),
                "run_dir": run.path,
            }
            for run, found, probability in zip(
                self.runs, self.ranked, ranking.probabilities(self.ranked), strict=True
            )
        ]

    @property
    def verdict(self) -> str:
        return ranking.verdict(self.ranked)

    @property
    def decisive(self) -> bool:
        return len(self.runs) > 1 and not ranking.rivals(self.ranked)

    @property
    def checks(self) -> list[Check]:
        checks = [
            judge(
                f"model-{each['model']}",
                f"{each['model']} is not ranked.",
                each["stop_reason"],
                fail=each["run_dir"] is not None,
                warn=True,
            )
            for each in self.failed
        ]
        unsound = [
            label(run.config.name)
            for run in self.runs
            if any(check.status != "pass" and check.name in _UNSOUND for check in run.checks)
        ]
        sampling = judge(
            "sampling",
            f"The sampler did not pass its checks for {', '.join(unsound)}."
            if unsound
            else "The sampler passed its checks for every model.",
            "Their evidence may be off by more than its error. Raise algorithm.draws.",
            warn=bool(unsound),
        )
        best = self.runs[0]
        return [
            *checks,
            sampling,
            inherited_check(best, "best-fit", f"The best model, {label(best.config.name)},"),
        ]

    def as_json(self) -> dict[str, Any]:
        verdict = {"verdict": self.verdict, "decisive": self.decisive}
        return (
            {"run_dir": self.path, "models": self.models, "failed": self.failed}
            | verdict
            | {"checks": self.checks}
        )


def default_models(document: Document) -> list[str]:
    """Those that can honour what is declared of the data."""
    data = (
        document.overridden({"model": "stable", "sweep": None}).with_value("priors", {}, "").validate().data
    )
    needed, found = {*data.measured, *(["inputs"] if data.inputs else [])}, []
    for name in (*DEFAULT_MODELS, *FOR_POSITIVE):
        model = model_from(_SPECIAL_CASES.get(name, (name,))[0])
        found += [name] if needed <= {*model.honours} and not (data.counts and model.ordered) else []
    return found


def configs(document: Document, names: Sequence[str]) -> list[Config]:
    """One for each model. A prior that is given holds in every model that has its parameter."""
    if fixed := document.values.keys() & {"model", "sweep", "replicates"}:
        raise InputError(f"choose does not take {fixed.pop()}. Name the models with --models a,b.")
    priors = document.values.get("priors") or {}
    if not isinstance(priors, dict):
        raise InputError("priors: it takes keys, not one value. Set one of them, as in priors.NAME=0.")
    found = []
    for name in dict.fromkeys(map(_canonical, names)):
        model, special = _SPECIAL_CASES.get(name, (name, {}))
        if isinstance(model_from(model), Multivariate):
            raise InputError(
                f"--models: {name} is for several columns, and choose ranks models of one series. Leave it "
                "out."
            )
        own = {
            key: spec
            for key, spec in priors.items()
            if key in model_from(model).parameter_names or key.startswith("b_")
        }
        settings = own | special
        if len(settings) == len(model_from(model).parameters) and all(
            isinstance(spec, int | float) for spec in settings.values()
        ):
            raise InputError(
                f"priors: they leave {name} nothing to fit. Free a parameter, or leave it out of --models."
            )
        found.append(
            document.overridden(
                {"name": f"{str(document.values['name'])[:150]} {name}", "model": model, "priors": settings}
            ).validate()
        )
    if not found:
        raise InputError("--models: name at least one, such as stable,student-t.")
    known = dict.fromkeys(name for config in found for name in config.model.parameter_names)
    if unknown := [name for name in priors if name not in known and not name.startswith("b_")]:
        raise InputError(f"priors.{unknown[0]}: no model has this parameter. {suggest(unknown[0], known)}")
    if found[0].algorithm.name != "likelihood":
        raise InputError(
            "algorithm: only likelihood gives an evidence that can be compared. Remove this setting."
        )
    return found


def on_equal_terms(members: list[sweep.Member]) -> tuple[list[sweep.Member], dict[str, str]]:
    """Those that can take all that was found in the data; and for each of the others, why it is left out.

    The chance of an interval and the density at a point are in different units, and a model that ignores a
    season would lose for that alone.
    """
    found = {key: value for member in members for key, value in member.series.found.items()}
    if not any(member.series.found.get("durations") for member in members if not member.config.model.ordered):
        found.pop("durations", None)  # Missing rows concern only a model with memory.
    alike, left_out = [], {}
    for member in members:
        if lacking := [key for key in found if key not in member.config.model.honours]:
            left_out[label(member.config.name)] = (
                f"It cannot take data.{lacking[0]}, which these data need. To rank it all the same, set "
                "that to false."
            )
        else:
            alike.append(member)
    return (alike, left_out) if alike else (members, {})


def label(member_name: str) -> str:
    """A member's name is the data's, then its model's."""
    return member_name.rpartition(" ")[2]


def draft(name: str, members: list[sweep.Member], left_out: dict[str, str]) -> Draft:
    def fill(path: Path) -> None:
        names = sweep.set_up_members(path, (member.draft for member in members), len(members))
        folder.start_record(path, KIND, name, left_out=left_out, members=names)

    return Draft(f"choice-{name}", fill, Choosing)


class Choosing(sweep.ParentJob):
    kinds = (KIND,)

    def result(self) -> Choice:
        path, left_out, runs = self.path, self.record["left_out"], []
        failed = [{"model": name, "run_dir": None, "stop_reason": why} for name, why in left_out.items()]
        for member in self.members:
            record = folder.read_record(member)
            if record["status"] in folder.FINISHED and record.get("log_marginal_likelihood") is not None:
                runs.append(load_run(member))
            else:
                why = f"It gave no evidence: {record['stop_reason'].rstrip('.')}."
                failed.append({"model": label(record["name"]), "run_dir": member, "stop_reason": why})
        if not runs:
            raise NoPosterior(" ".join(f"{each['model']}: {each['stop_reason']}" for each in failed))
        choice = Choice(path, sorted(runs, key=lambda run: -_evidence(run).log_value), failed)
        rows = [row | {"run_dir": row["run_dir"].name} for row in choice.models]
        write_text(path / "models.csv", to_csv(rows))
        write_json(path / SUMMARY, choice.as_json())
        folder.update_record(path, status="complete", stop_reason=f"{len(runs)} models were ranked")
        return choice


def _canonical(name: str) -> str:
    if name.lower().endswith(".py"):
        raise InputError(
            f"--models: {name} has no default priors. Run its config with algorithm=likelihood, and set the "
            "log marginal likelihood beside these."
        )
    try:
        return name.lower() if name.lower() in _SPECIAL_CASES else Model.canonical(name)
    except InputError:
        raise InputError(
            f"--models: unknown model '{name}'. {suggest(name, [*_SPECIAL_CASES, *Model.names()])}"
        ) from None


def _evidence(run: Run) -> ranking.Evidence:
    error = run.record["log_marginal_likelihood_error"]
    return ranking.Evidence(
        label(run.config.name), run.record["log_marginal_likelihood"], math.inf if error is None else error
    )
