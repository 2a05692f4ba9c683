"""A study of Monte Carlo methods, and its folder."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.experiment import folder
from abcstable.experiment.result import Result
from abcstable.integration import Replicates, Study
from abcstable.storage import to_csv, write_columns, write_json, write_text


@dataclass
class Expectation(Result):
    path: Path
    study: Study
    replicates: dict[str, Replicates]

    def __post_init__(self) -> None:
        self.exact = self.study.integrand.exact
        self.methods = self.study.table(self.replicates)
        self.remarks = self.study.remarks(self.methods)

    def as_json(self) -> dict[str, Any]:
        return {
            "run_dir": self.path,
            **_settings(self.study),
            "exact": self.exact,
            "methods": self.methods,
            "remarks": self.remarks,
        }

    def as_csv(self) -> str:
        return to_csv([{"method": method, "exact": self.exact} | row for method, row in self.methods.items()])


def estimate(study: Study, out: Path) -> Expectation:
    name = "compare-methods"
    path = folder.create(
        out, name, lambda draft: folder.start_record(draft, "study of methods", name, **_settings(study))
    )
    with folder.running(path):
        result = Expectation(path, study, study.run())
        estimates = {method: result.replicates[method].estimates for method in study.methods}
        write_columns(path / "replicates.csv", {"replicate": np.arange(study.replicates), **estimates})
        write_text(path / "summary.csv", result.as_csv())
        write_json(path / "summary.json", result.as_json())
        folder.update_record(path, status="complete", stop_reason=f"{study.replicates} replicates are done")
    return result


def _settings(study: Study) -> dict[str, Any]:
    return {
        "function": study.integrand.label,
        **asdict(study.law),
        "points": study.points,
        "replicates": study.replicates,
        "seed": study.seed,
    }
