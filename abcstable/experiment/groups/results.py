"""Results that gather many fits, or that choose between models. Each opens from its JSON alone."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.experiment.result import Result
from abcstable.experiment.run.results import DIAGNOSTICS, SAMPLES, Run, load_run, refuse_unfinished
from abcstable.experiment.to_arviz import inference_data
from abcstable.inference.weights import Weights
from abcstable.storage import read_columns, read_json, reading, to_csv, write_columns, write_json, write_text

_SUMMARY = "summary.json"
_COUNTS = ("name", "status", "stop_reason", "simulations", "reused", "seconds", "model", "algorithm", "seed")


@dataclass
class Gathered(Result):
    kind: ClassVar[str]

    path: Path
    record: dict[str, Any]  # run.json
    results: dict[str, Any]
    checks: list[Check]

    @property
    def status(self) -> str:
        return self.record["status"]

    @property
    def groups(self) -> list[str]:
        """Their labels, in order of first appearance."""
        return self.results.get("groups", [])

    def as_json(self) -> dict[str, Any]:
        counts = {key: self.record[key] for key in _COUNTS if key in self.record}
        return {"run_dir": self.path} | counts | self.results | {"checks": self.checks}

    def save(self) -> None:
        """run.json goes last, so a folder that says it is finished is whole."""
        folder.discard_report(self.path)
        write_json(self.path / _SUMMARY, self.results)
        write_json(self.path / DIAGNOSTICS, {"checks": self.checks})
        write_json(self.path / folder.RECORD, self.record)

    @classmethod
    def load(cls, path: Path) -> Self:
        with reading(path / DIAGNOSTICS):
            checks = [Check(**check) for check in read_json(path / DIAGNOSTICS)["checks"]]
        return cls(path, folder.read_record(path), read_json(path / _SUMMARY), checks)


class Groups(Gathered):
    kind = "set of fits"

    @property
    def summary(self) -> dict[str, dict[str, float]]:
        """As a run's, under names such as rate[north]."""
        return self.results["summary"]

    @property
    def own_parameters(self) -> list[str]:
        """Those of which each group has its own."""
        return self.results["parameters"]

    def save_draws(self, samples: dict[str, np.ndarray]) -> None:
        weights = Weights.equal(len(next(iter(samples.values())))).values
        write_columns(self.path / SAMPLES, samples | {"weight": weights})
        write_text(
            self.path / "summary.csv",
            to_csv([{"parameter": name} | row for name, row in self.summary.items()]),
        )

    @cached_property
    def samples(self) -> dict[str, np.ndarray]:
        """Equally weighted."""
        return read_columns(self.path / SAMPLES, self.summary)

    def to_arviz(self) -> Any:
        """Each group's own parameters lie along the dimension `group`. What a group cannot tell is NaN."""
        size = len(self.samples["weight"])
        rows = np.arange(size)[
            None, :: math.ceil(size / min(row["ess"] or size for row in self.summary.values()))
        ]
        draws, none = {name: self.samples[name][rows] for name in self.summary}, np.full(rows.shape, np.nan)
        own = {
            name: np.stack([draws.pop(name_in(group, name), none) for group in self.groups], axis=-1)
            for name in self.own_parameters
        }
        axes = {"dims": {name: ["group"] for name in own}, "coords": {"group": self.groups}}
        return inference_data({"posterior": own | draws}, **axes)


class ModelChoice(Gathered):
    kind = "choice by simulations"

    @property
    def models(self) -> dict[str, Any]:
        """Each one's probability; for several rows of data, under each row's name."""
        return self.results["models"]

    @property
    def confusion(self) -> dict[str, dict[str, float]]:
        """Of each model's held-out rows, the share for which each is the likeliest."""
        return self.results["confusion"]


def open_run(path: str | os.PathLike[str]) -> Any:
    """Open a finished folder as the kind of result that it holds."""
    record = folder.read_record(path := folder.located(Path(path)))
    for each in (Groups, ModelChoice):
        if record["kind"] == each.kind:
            refuse_unfinished(path)
            return each.load(path)
    return load_run(path)


def open_fit(path: str | os.PathLike[str]) -> Run | Groups:
    """Open a folder that has a posterior of parameters."""
    if isinstance(found := open_run(path), ModelChoice):
        raise InputError(
            f"{found.path} holds the chances of models, and no posterior of parameters. To fit one model, "
            "name it in model.only."
        )
    return found


def name_in(group: str, parameter: str) -> str:
    return f"{parameter}[{group}]"


def described(values: Floats, weights: Weights, shared_error: float = 0.0) -> dict[str, float]:
    """A row of the CI table. The learner's `shared_error` is in sds."""
    sd, (median, low, high) = (
        float(weights.sd(values)),
        weights.quantile(values, [0.5, 0.025, 0.975]).tolist(),
    )
    row = {"mean": float(weights.mean(values)), "sd": sd, "median": median, "low": low, "high": high}
    return row | {"mcse": sd * math.hypot(weights.ess**-0.5, shared_error), "ess": weights.ess}


def with_nans(summary: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    """A CI table that was saved as JSON, which has null for NaN."""
    return {
        name: {key: math.nan if x is None else x for key, x in row.items()} for name, row in summary.items()
    }


def statuses(checks: Mapping[str, Sequence[Check]]) -> dict[str, dict[str, str]]:
    """For each group, the status of each check that it did not pass."""
    return {
        group: {check.name: check.status for check in own if check.status != "pass"}
        for group, own in checks.items()
    }
