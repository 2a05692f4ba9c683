"""The standard experiment: its data, its priors and its exact posterior."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.stats import levy_stable

import abcstable
from abcstable.stable.law import PARAMETERS
from benchmarks.timing import ROOT

SHARED = ROOT.parent / "shared"


class Case(NamedTuple):
    data: dict[str, Any]
    priors: dict[str, Any]
    exact: dict[str, dict[str, float]]

    def config(self, **settings: Any) -> str:
        Path("case.yaml").write_text(
            yaml.safe_dump({"seed": 1, "data": self.data, "priors": self.priors} | settings)
        )
        return "case.yaml"

    def errors(self, summary: dict[str, dict[str, float]]) -> tuple[np.ndarray, np.ndarray]:
        """Shifts of the means in exact sds, and ratios of the sds."""
        (mean, sd), (exact_mean, exact_sd) = (
            np.array([[table[name][key] for name in PARAMETERS] for key in ("mean", "sd")])
            for table in (summary, self.exact)
        )
        return (mean - exact_mean) / exact_sd, sd / exact_sd


def cases() -> dict[str, Case]:
    """The reference cases; without them, two made here, with `likelihood` for the exact posterior."""
    if not SHARED.exists():
        return {f"benchmark_n{n}": _simulated(n) for n in (200, 1000)}
    entries = json.loads((SHARED / "reference/posteriors.json").read_text())
    return {
        name: Case(
            entry["data"] | {"file": str(SHARED / "data" / entry["data"]["file"])},
            entry["priors"],
            entry["posterior"],
        )
        for name, entry in entries.items()
    }


def scipy_turn() -> np.ndarray:
    """One turn of the loop that a plain ABC script runs."""
    return np.quantile(levy_stable.rvs(1.7, 0.9, 10, 10, size=1000), [0.05, 0.25, 0.5, 0.75, 0.95])


def span(values: np.ndarray) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _simulated(n: int) -> Case:
    file = Path(f"n{n}.csv").resolve()
    np.savetxt(file, levy_stable.rvs(1.7, 0.9, 10, 10, size=n, random_state=n), header="x", comments="")
    case = Case({"file": str(file)}, yaml.safe_load((ROOT / "configs/auto.yaml").read_text())["priors"], {})
    return case._replace(exact=abcstable.run(case.config(algorithm="likelihood"), report=False).summary)
