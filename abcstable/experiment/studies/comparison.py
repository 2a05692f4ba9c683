"""Finished runs side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, worst
from abcstable.experiment import folder
from abcstable.experiment.config.members import label
from abcstable.experiment.groups.results import Groups, name_in, open_fit
from abcstable.experiment.result import Result
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.study import separately
from abcstable.models.parameter import WORKING
from abcstable.storage import to_csv, write_json, write_text

_LEVELS = ((np.arange(500) + 0.5) / 500).tolist()


@dataclass
class Comparison(Result):
    table_name: ClassVar[str] = "comparison"

    path: Path
    fits: list[Run | Groups]  # one for each folder
    failures: list[dict[str, Any]] = field(default_factory=list)  # members of a sweep that gave no posterior

    @cached_property
    def runs_by_fit(self) -> list[list[Run]]:
        return [separately(fit) for fit in self.fits]

    @cached_property
    def runs(self) -> list[Run]:
        """A fit of many groups gives one for each."""
        return [run for runs in self.runs_by_fit for run in runs]

    @property
    def checks(self) -> list[Check]:
        return [check for fit in self.fits for check in fit.checks]

    @property
    def fit_labels(self) -> list[str]:
        """Their names, each with as many of the settings in which they differ as tell them apart."""
        firsts = [runs[0] for runs in self.runs_by_fit]
        labels, traits = [run.config.name for run in firsts], [*map(_traits, firsts)]
        for key in dict.fromkeys(key for each in traits for key in each):
            longer = [
                f"{name} {each.get(key, '')}".strip() for name, each in zip(labels, traits, strict=True)
            ]
            labels = longer if len({*longer}) > len({*labels}) else labels
        are_distinct = len({*labels}) == len(labels)
        return labels if are_distinct else [f"{at}: {name}" for at, name in enumerate(labels, start=1)]

    @property
    def labels(self) -> list[str]:
        """One for each of `runs`."""
        return [
            name_in(run.group, label) if run.group else label
            for label, runs in zip(self.fit_labels, self.runs_by_fit, strict=True)
            for run in runs
        ]

    @property
    def warnings(self) -> list[str]:
        found, data = [], [np.concatenate([run.values for run in runs]) for runs in self.runs_by_fit]
        if any(not np.array_equal(values, data[0]) for values in data):
            found.append(
                "These runs fitted different data, so their differences are not due to the methods alone."
            )
        if len(self.parameterizations) > 1:
            found.append("These runs use different parameterizations, so their locations are not comparable.")
        if len({run.config.model.name for run in self.runs}) > 1:
            found.append("These runs fitted different models, in which one name can mean different things.")
        return found

    @property
    def parameterizations(self) -> list[str]:
        return sorted(
            {run.config.parameterization for run in self.runs if run.config.model.parameterizations.several}
        )

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for run in self.runs for name in run.summary))

    def exact_for(self, run: Run) -> Run | None:
        """Another run, of the exact likelihood of the same model on the same data."""
        exact = (
            other
            for other in self.runs
            if other.config.algorithm.name == "likelihood"
            and (other.config.model.name, other.group) == (run.config.model.name, run.group)
        )
        first = next((other for other in exact if np.array_equal(other.values, run.values)), None)
        return None if first is run else first

    def parameters(self, run: Run) -> dict[str, dict[str, float]]:
        """The run's CI table, with its error against the truth and against the exact posterior."""
        exact = self.exact_for(run)
        table = {}
        for name, row in run.summary.items():
            table[name] = row | ({"error": row["mean"] - row["truth"]} if "truth" in row else {})
            if exact and name in (*exact.free, *exact.derived):
                table[name] |= _against_exact(run, exact, name)
        return table

    def as_json(self) -> dict[str, Any]:
        runs = [
            run.as_json()
            | {"label": label, "ess": run.ess, "summary": self.parameters(run)}
            | {"epsilon_asked": run.config.epsilon_asked}
            for label, run in zip(self.labels, self.runs, strict=True)
        ]
        if self.failures:
            runs = sorted(runs + self.failures, key=lambda entry: str(entry["run_dir"]))
        return {"run_dir": self.path, "runs": runs, "warnings": self.warnings}

    def as_csv(self) -> str:
        rows = [
            {"run": label, "status": run.status, "checks": worst(run.checks), "parameter": name}
            | row
            | {key: run.record[key] for key in ("simulations", "seconds")}
            | {"algorithm": run.config.algorithm.name, "statistic": run.config.statistic_name}
            | {
                "epsilon_asked": run.config.epsilon_asked,
                "epsilon": run.epsilon,
                "acceptance": run.acceptance,
            }
            for label, run in zip(self.labels, self.runs, strict=True)
            for name, row in self.parameters(run).items()
        ]
        return to_csv(rows + [{"run": failure["name"], "status": "failed"} for failure in self.failures])

    def save(self, directory: Path) -> None:
        write_text(directory / "comparison.csv", self.as_csv())
        write_json(directory / "comparison.json", self.as_json())


def open_fits(path: Path) -> list[Run | Groups]:
    """A sweep's folder stands for its finished members."""
    members = [path / name for name in folder.read_record(path).get("members", ())]
    finished = [member for member in members if folder.read_record(member)["status"] in folder.FINISHED]
    return [*map(open_fit, finished or members or [path])]


def _traits(run: Run) -> dict[str, str]:
    """Each setting in words, the most telling first."""
    config = run.config
    settings = {"algorithm": config.algorithm.name, "model": config.model.name}
    found = settings | {"statistic": config.statistic_name or ""}
    found |= {"epsilon": label("epsilon", config.epsilon_asked) if config.epsilon_asked else ""}
    found |= {"n": label("n", len(run.observed))}
    for key, value in config.as_settings().items():
        inner = value if isinstance(value, dict) else {key: value}
        for name, each in inner.items() if key not in ("name", "seed") else ():
            found[f"{key}.{name}"] = label(name, each) if key != "priors" else f"{name}: {label(name, each)}"
    return found | {"seed": label("seed", config.seed), "folder": run.path.resolve().name}


def quantiles_of(values: Floats, run: Run) -> Floats:
    """At even levels, under the run's weights."""
    return run.weights.quantile(values, _LEVELS)


def against_exact(own: Mapping[str, float], exact: Mapping[str, float], gaps: Floats) -> dict[str, float]:
    """From two rows of CI tables, and the `gaps` between their quantiles. All are in the exact one's sds."""
    sd = exact["sd"] or np.nan  # A fixed parameter has no scale to judge by.
    shift, distance = (own["mean"] - exact["mean"]) / sd, float(np.abs(gaps).mean() / sd)
    return {"shift": shift, "sd_ratio": own["sd"] / sd, "wasserstein": distance}


def _against_exact(run: Run, exact: Run, name: str) -> dict[str, float]:
    """In this run's parameterization."""
    converted = exact.config.model.convert(exact.theta, WORKING, run.config.parameterization)
    theirs = (exact.samples | dict(zip(exact.parameters, converted.T, strict=True)))[name]
    row = {"mean": float(exact.weights.mean(theirs)), "sd": float(exact.weights.sd(theirs))}
    gaps = quantiles_of(run.samples[name], run) - quantiles_of(theirs, exact)
    return against_exact(run.summary[name], row, gaps)
