"""Finished runs side by side."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.checks import Check, worst
from abcstable.experiment import folder
from abcstable.experiment.groups.results import Groups, name_in, open_fit
from abcstable.experiment.result import Result
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.study import separately
from abcstable.models.parameter import WORKING
from abcstable.storage import to_csv, write_json, write_text

_LEVELS = ((np.arange(500) + 0.5) / 500).tolist()


@dataclass
class Comparison(Result):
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
        """Their names; else with their algorithms or models; else their folders' names."""
        firsts = [runs[0] for runs in self.runs_by_fit]
        for labels in (
            [run.config.name for run in firsts],
            [f"{run.config.name} {run.config.algorithm.name}" for run in firsts],
            [f"{run.config.name} {run.config.model.name}" for run in firsts],
            [run.path.resolve().name for run in firsts],
        ):
            if max(Counter(labels).values(), default=1) == 1:
                return labels
        return [f"{at}: {run.path.resolve().name}" for at, run in enumerate(firsts, start=1)]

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
            run.as_json() | {"label": label, "ess": run.ess, "summary": self.parameters(run)}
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


def _against_exact(run: Run, exact: Run, name: str) -> dict[str, float]:
    """All in the exact posterior's sds, and in this run's parameterization."""
    converted = exact.config.model.convert(exact.theta, WORKING, run.config.parameterization)
    theirs = (exact.samples | dict(zip(exact.parameters, converted.T, strict=True)))[name]
    sd = exact.weights.sd(theirs) or np.nan  # a fixed parameter has no scale to judge by
    gaps = run.weights.quantile(run.samples[name], _LEVELS) - exact.weights.quantile(theirs, _LEVELS)
    with np.errstate(all="ignore"):
        return {
            "shift": float((run.summary[name]["mean"] - exact.weights.mean(theirs)) / sd),
            "sd_ratio": float(run.summary[name]["sd"] / sd),
            "wasserstein": float(np.abs(gaps).mean() / sd),
        }
