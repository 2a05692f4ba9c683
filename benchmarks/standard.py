"""The standard experiment: its data, its priors and its exact posterior."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.stats import levy_stable

import abcstable
from benchmarks.timing import ROOT, command, in_turns

SHARED = ROOT.parent / "shared"
TURNS = 500
_MODEL_FILES = {"g-and-k": "g_and_k.py", "ma2": "ma2.py"}


class Case(NamedTuple):
    data: dict[str, Any]
    priors: dict[str, Any]
    exact: dict[str, dict[str, float]]
    model: str = "stable"
    parameterization: str = "S1"
    next_quantiles: dict[str, float] | None = None
    log_evidence: float = np.nan

    def config(self, **settings: Any) -> str:
        own = {key: getattr(self, key) for key in ("data", "priors", "model", "parameterization")}
        Path("case.yaml").write_text(yaml.safe_dump({"seed": 1} | own | settings, sort_keys=False))
        return "case.yaml"

    def errors(self, summary: dict[str, dict[str, float]]) -> tuple[np.ndarray, np.ndarray]:
        """Shifts of the means in exact sds, and ratios of the sds."""
        (mean, sd), (exact_mean, exact_sd) = (
            np.array([[table[name][key] for name in self.exact] for key in ("mean", "sd")])
            for table in (summary, self.exact)
        )
        return (mean - exact_mean) / exact_sd, sd / exact_sd


def cases() -> dict[str, Case]:
    """The reference cases; without them, two made here, with `likelihood` for the exact posterior."""
    if not SHARED.exists():
        return {f"benchmark_n{n}": _simulated(n) for n in (200, 1000)}
    return _from_reference(json.loads((SHARED / "reference/posteriors.json").read_text()))


def model_cases(reference: str = "models") -> dict[str, Case]:
    """Those of the other models. There are none without the reference material."""
    file = SHARED / f"reference/{reference}.json"
    return _from_reference(json.loads(file.read_text())["posteriors"]) if file.exists() else {}


def _from_reference(entries: dict[str, Any]) -> dict[str, Case]:
    def model(name: Any) -> Any:
        return str(ROOT / "configs/models" / _MODEL_FILES[name]) if str(name) in _MODEL_FILES else name

    return {
        name: Case(
            entry["data"] | {"file": str(SHARED / "data" / entry["data"]["file"])},
            entry["priors"],
            entry["posterior"],
            model(entry.get("model", "stable")),
            entry.get("parameterization", "S1"),
            entry.get("next_quantiles"),
            entry.get("log_evidence", np.nan),
        )
        for name, entry in entries.items()
    }


def scipy_turn() -> np.ndarray:
    """One turn of the loop that a plain ABC script runs."""
    return np.quantile(levy_stable.rvs(1.7, 0.9, 10, 10, size=1000), [0.05, 0.25, 0.5, 0.75, 0.95])


def scipy_loop() -> None:
    for _ in range(TURNS):
        scipy_turn()


def timed(*words: object, rounds: int = 5, expect: int = 0) -> tuple[str, ...]:
    """A whole process: its turns, seconds, megabytes and, for a run, its least ESS."""
    done = []
    loop, _ = in_turns(
        scipy_loop, lambda: done.append(command(*words, "--json", expect=expect)), rounds=rounds
    )
    seconds = float(np.median([process.seconds for process in done[1:]]))
    summary = {} if expect else done[-1].json.get("summary", {})
    sizes = [row["ess"] for row in summary.values() if row["ess"]]
    return (
        f"{seconds / loop * TURNS:,.0f}",
        f"{seconds:.1f}",
        f"{done[-1].megabytes:.0f}",
        f"{min(sizes):,.0f}" if sizes else "",
    )


def span(values: np.ndarray) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _simulated(n: int) -> Case:
    file = Path(f"n{n}.csv").resolve()
    np.savetxt(file, levy_stable.rvs(1.7, 0.9, 10, 10, size=n, random_state=n), header="x", comments="")
    case = Case({"file": str(file)}, yaml.safe_load((ROOT / "configs/auto.yaml").read_text())["priors"], {})
    return case._replace(exact=abcstable.run(case.config(algorithm="likelihood"), report=False).summary)
