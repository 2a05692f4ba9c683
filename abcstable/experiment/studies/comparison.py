"""Finished runs side by side."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.checks import Check, worst
from abcstable.experiment import folder
from abcstable.experiment.run.results import Run, load_run
from abcstable.models.parameterizations import WORKING
from abcstable.storage import JsonResult, to_csv, write_json, write_text

_LEVELS = ((np.arange(500) + 0.5) / 500).tolist()


@dataclass
class Comparison(JsonResult):
    path: Path
    runs: list[Run]
    failures: list[dict[str, Any]] = field(default_factory=list)  # members of a sweep that gave no posterior

    @property
    def checks(self) -> list[Check]:
        return [check for run in self.runs for check in run.checks]

    @property
    def labels(self) -> list[str]:
        """The runs' names; else with their algorithms or models; else their folders' names."""
        for labels in (
            [run.config.name for run in self.runs],
            [f"{run.config.name} {run.config.algorithm.name}" for run in self.runs],
            [f"{run.config.name} {run.config.model.name}" for run in self.runs],
            [run.path.resolve().name for run in self.runs],
        ):
            if max(Counter(labels).values(), default=1) == 1:
                return labels
        return [f"{at}: {run.path.resolve().name}" for at, run in enumerate(self.runs, start=1)]

    @property
    def warnings(self) -> list[str]:
        found = []
        if any(not np.array_equal(run.values, self.runs[0].values) for run in self.runs):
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
            and other.config.model.name == run.config.model.name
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


def load_runs(paths: Sequence[Path]) -> list[Run]:
    """A sweep's folder stands for its finished members."""
    runs: list[Run] = []
    for path in paths:
        record = folder.read_record(path)
        members = [path / name for name in record.get("members", ())]
        finished = [member for member in members if folder.read_record(member)["status"] in folder.FINISHED]
        runs += map(load_run, finished or members or [path])
    return runs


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
