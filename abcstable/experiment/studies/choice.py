"""Several models fitted to the same data, and ranked by their evidence: exactly, or else by simulation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import starmap
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from abcstable.checks import Check, judge, worst
from abcstable.errors import InputError, NoPosterior, suggest
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.config.catalogue import model_from
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.schema import Budget, Config
from abcstable.experiment.job import Draft, Saved
from abcstable.experiment.result import Result
from abcstable.experiment.run.plan import Plan, Stream
from abcstable.experiment.run.results import Run, load_run
from abcstable.experiment.run.runner import Runner
from abcstable.experiment.studies import sweep
from abcstable.experiment.studies.study import SUMMARY, inherited_check, verify
from abcstable.forecast import ranking
from abcstable.inference.odds import SIMULATIONS, Difference, Odds, Rival, probabilities
from abcstable.models.base import Model
from abcstable.models.multivariate import Multivariate
from abcstable.models.stable import NORMAL
from abcstable.storage import to_csv, write_json, write_text
from abcstable.text import seen_from

KIND = "choice of models"
DEFAULT_MODELS = ("normal", "stable", "student-t", "volatility", "volatility-t", "leverage")
FOR_POSITIVE = ("log-normal", "pareto")  # These join them if every value is positive.

_FEWEST_SIMULATIONS = 1000  # of each model, to tell them apart
_SPECIAL_CASES = {"normal": ("stable", NORMAL)}
_UNSOUND = ("evidence", "r-hat", "ess", "settled")  # checks that cast doubt on a marginal likelihood


@dataclass
class Choice(Result):
    table_name: ClassVar[str] = "models"

    path: Path
    runs: list[Run]  # best first
    failed: list[dict[str, Any]]  # model, run_dir and stop_reason
    ranked: list[ranking.Evidence]  # of the runs
    differences: list[Difference] | None = None  # None if the evidence is exact

    @property
    def models(self) -> list[dict[str, Any]]:
        _, logs, errors = map(np.array, zip(*self.ranked, strict=True))
        is_exact = self.differences is None  # By simulation, only the differences between the logs are known.
        return [
            {
                "model": found.model,
                "log_marginal_likelihood": found.log_value if is_exact else None,
                "log_marginal_likelihood_error": found.error if is_exact else None,
                "probability": float(probability),
                "probability_error": float(error),
                "run_dir": run.path,
            }
            for run, found, probability, error in zip(
                self.runs, self.ranked, *probabilities(logs, errors), strict=True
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
            found.model
            for run, found in zip(self.runs, self.ranked, strict=True)
            if any(check.status != "pass" and check.name in _UNSOUND for check in run.checks)
        ]
        sampling = judge(
            "sampling",
            f"The sampler did not pass its checks for {', '.join(unsound)}."
            if unsound
            else "The sampler passed its checks for every model.",
            "Their evidence may be off by more than its error. Give them more draws or simulations.",
            warn=bool(unsound),
        )
        best = inherited_check(self.runs[0], "best-fit", f"The best model, {self.ranked[0].model},")
        return [*checks, sampling, self._any_fit, best]

    @property
    def _any_fit(self) -> Check:
        fits = [worst(check for check in run.checks if check.name.startswith("fit-")) for run in self.runs]
        return judge(
            "any-fit",
            f"{fits.count('pass')} of the {len(fits)} models pass every check of the fit (warns at none).",
            "No rival fits the data, so the probabilities say only which is least wrong, and that can turn "
            "on a few rows or on the features. Look at each fit, and mend what they all miss.",
            warn="pass" not in fits,
            fail={*fits} == {"fail"},
        )

    def as_json(self) -> dict[str, Any]:
        verdict: dict[str, Any] = {"verdict": self.verdict, "decisive": self.decisive}
        if self.differences is not None:
            names = [found.model for found in self.ranked]
            verdict["features"] = [
                {"name": name, "bits": bits, "share_below": dict(zip(names, shares, strict=True))}
                for name, bits, shares in self.differences
            ]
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


def refuse_other_data(plans: Mapping[str, Plan]) -> None:
    """The evidence of one data set says nothing against that of another."""
    (first, (config, observed, *_)), *others = plans.items()
    for name, (other, values, *_) in others:
        if not np.array_equal(values, observed):
            raise InputError(
                f"'{name}' and '{first}' have different data ({values.size:,} and {observed.size:,} values), "
                "so their evidence cannot be compared. Give them the same file, column, rows and transform."
            )
        for key in ("rounded", "censored", "lags"):
            if (getattr(config.data, key) or None) != (getattr(other.data, key) or None):
                raise InputError(
                    f"'{name}' and '{first}' differ in data.{key}, so they give the chances of different "
                    "things. Set it alike in both; false turns off one that was found in the data."
                )


def label(member_name: str) -> str:
    """A member's name is the data's, then its model's."""
    return member_name.rpartition(" ")[2]


def draft(name: str, entries: Mapping[str, Draft | Path], left_out: dict[str, str]) -> Draft:
    """Each model's entry is a run to make, or the folder of one that is finished."""

    def fill(path: Path) -> None:
        new = [each for each in entries.values() if isinstance(each, Draft)]
        made = iter(sweep.set_up_members(path, new, len(new)))
        members = [
            next(made) if isinstance(each, Draft) else seen_from(path, each) for each in entries.values()
        ]
        folder.start_record(path, KIND, name, left_out=left_out, members=members, models=[*entries])

    return Draft(f"choice-{name}", fill, Choosing)


class Choosing(sweep.ParentJob):
    kinds = (KIND,)

    def init(self, executor: Executor, saved: Saved | None) -> None:
        self._odds = saved.notes if saved else {}

    def work(self, executor: Executor, save: Callable[[], None]) -> None:
        super().work(executor, save)
        runs = {name: load_run(path) for name, path in self._paths.items() if not self._fault(path)}
        if len(runs) > 1 and not all(map(_is_exact, runs.values())):
            played = [[name, run.record["simulations"]] for name, run in runs.items()]
            if self._odds.get("played") != played:
                logs, errors, differences = self._contest([*runs.values()], executor)
                self._odds = {
                    "played": played,
                    "logs": logs.tolist(),
                    "errors": errors.tolist(),
                    "differences": differences,
                }
        self._runs = runs

    def _contest(self, runs: list[Run], executor: Executor) -> Odds:
        """It takes no more simulations of any model than the fit of the most sparing one did."""
        from abcstable.inference.contest import contest  # A plain fit need not wait for the learners.

        spent = [run.record["simulations"] for run in runs if not _is_exact(run)]
        rivals, tick = [], partial(self.show, "telling the models apart", math.nan)
        for at, run in enumerate(runs):
            verify(run, self.observer)
            plan = Plan.load(run.path)
            problem = Runner(
                plan._replace(config=plan.config.replace(budget=Budget())), executor, tick
            ).problem
            problem.simulator.by_rank = False
            problem.simulator.reseed(Stream.CONTEST.seeds(run.config.seed, 1 + at))
            rivals.append(Rival(problem, run.theta, run.weights, _is_exact(run)))
        count = min(SIMULATIONS, max(min(spent), _FEWEST_SIMULATIONS))
        return contest(rivals, count, Stream.CONTEST.rng(runs[0].config.seed))

    @cached_property
    def _paths(self) -> dict[str, Path]:
        """By the model's name. Folders before format 5 have that only at the end of each member's own."""
        names = self.record.get("models") or [
            label(folder.read_record(each)["name"]) for each in self.members
        ]
        return dict(zip(names, self.members, strict=True))

    def _fault(self, member: Path) -> str:
        record = folder.read_record(member)
        lacks_evidence = record["algorithm"] == "likelihood" and record.get("log_marginal_likelihood") is None
        is_usable = record["status"] in folder.FINISHED and not lacks_evidence
        return "" if is_usable else f"It gave no evidence: {record['stop_reason'].rstrip('.')}."

    def state(self) -> Saved | None:
        return Saved(self._odds, {}) if self._odds else None

    @property
    def keeps_state(self) -> bool:
        return bool(self._odds)

    def result(self) -> Choice:
        path, runs, odds = self.path, self._runs, self._odds
        failed = [
            {"model": name, "run_dir": None, "stop_reason": why}
            for name, why in self.record["left_out"].items()
        ]
        failed += [
            {"model": name, "run_dir": member, "stop_reason": self._fault(member)}
            for name, member in self._paths.items()
            if name not in runs
        ]
        if not runs:
            raise NoPosterior(" ".join(f"{each['model']}: {each['stop_reason']}" for each in failed))
        found = (
            [*map(ranking.Evidence, runs, odds["logs"], odds["errors"])]
            if odds
            else [*starmap(_evidence, runs.items())]
        )
        order = np.argsort([-each.log_value for each in found], kind="stable")
        ranked = [found[at] for at in order]
        differences = [
            Difference(name, bits, [shares[at] for at in order])
            for name, bits, shares in odds.get("differences", ())
        ]
        is_exact = all(map(_is_exact, runs.values()))
        choice = Choice(
            path, [runs[each.model] for each in ranked], failed, ranked, None if is_exact else differences
        )
        rows = [row | {"run_dir": row["run_dir"].name} for row in choice.models]
        write_text(path / "models.csv", to_csv(rows))
        write_json(path / SUMMARY, choice.as_json())
        folder.update_record(path, status="complete", stop_reason=f"{len(runs)} models were ranked")
        return choice


def _canonical(name: str) -> str:
    if name.lower().endswith(".py"):
        raise InputError(
            f"--models: {name} has no default priors. Write a config for each model, and give those, as in "
            "`abcstable choose a.yaml b.yaml`."
        )
    try:
        return name.lower() if name.lower() in _SPECIAL_CASES else Model.canonical(name)
    except InputError:
        raise InputError(
            f"--models: unknown model '{name}'. {suggest(name, [*_SPECIAL_CASES, *Model.names()])}"
        ) from None


def _is_exact(run: Run) -> bool:
    return run.record.get("log_marginal_likelihood") is not None


def _evidence(name: str, run: Run) -> ranking.Evidence:
    """Of a run by simulation that has no rival left, any value will do."""
    error = run.record.get("log_marginal_likelihood_error", 0.0)
    return ranking.Evidence(
        name, run.record.get("log_marginal_likelihood", 0.0), math.inf if error is None else error
    )
