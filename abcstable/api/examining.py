"""Looking into finished work."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abcstable.api.running import PathLike, reported
from abcstable.arrays import Floats
from abcstable.checks import Check, gravest
from abcstable.data.chains import read_chain_files
from abcstable.diagnostics.chains import Quantities, diagnose_chains, divergence_check
from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.experiment.groups.results import Gathered, open_run
from abcstable.experiment.result import Result
from abcstable.experiment.run import results
from abcstable.experiment.run.assessment import Diagnosis, assess
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.results import DIAGNOSTICS
from abcstable.experiment.studies.comparison import Comparison, open_fits
from abcstable.models.parameter import WORKING
from abcstable.report import writing
from abcstable.storage import write_json

_REFERENCE_DRAWS = 4000


@dataclass(frozen=True)
class Diagnosed(Diagnosis, Result):
    path: Path  # the folder that holds diagnostics.json and the report

    def as_json(self) -> dict[str, Any]:
        return {"run_dir": self.path} | super().as_json()


def load_run(path: PathLike) -> results.Run | Gathered:
    """Open a finished run's folder: a `Run`, or the result of many groups or of a choice by simulations."""
    return open_run(path)


def diagnose(
    source: PathLike | Sequence[PathLike],
    *,
    reference: PathLike | None = None,
    out: PathLike = "runs",
    report: bool = True,
    figures: str = "svg",
) -> Diagnosed:
    """Every check for a run folder, or for files of chains, whose results get a folder in `out`.

    A sweep has each check as it is in the member where it is gravest, and each member's own in `runs`.
    """
    figures = writing.valid_format(figures)
    paths = _paths(source)
    if not paths:
        raise InputError("There is nothing to diagnose. Give a run folder, or files of chains.")
    for path in paths:
        if not os.path.exists(path) and str(path) != "-":  # noqa: PTH110 - Path.exists raises on a long name
            raise InputError(f"{path} does not exist. Give a run folder, or files of chains.")
        if path.is_dir() and len(paths) > 1:
            raise InputError(
                f"{path} is a folder. Give one run folder alone, or only files of chains; to set runs "
                "side by side, use `abcstable compare`."
            )
    path = paths[0]
    if not path.is_dir():
        return _diagnose_files(paths, reference, Path(out), report, figures)

    if "members" not in folder.read_record(path := folder.located(path)):
        return _diagnose_fit(open_run(path), reference, report, figures)
    each = [(fit.record["name"], _diagnose_fit(fit, reference, report, figures)) for fit in open_fits(path)]
    checks = gravest(check.about(name) for name, found in each for check in found.checks)
    records = [folder.read_record(path / name) for name in folder.read_record(path)["members"]]
    checks += gravest(
        Check("members", "fail", f"{record['name']} has no posterior: {record['stop_reason']}")
        for record in records
        if record["status"] not in folder.FINISHED
    )
    return Diagnosed(checks, {"runs": [{"name": name} | x.as_json() for name, x in each]}, path)


def _diagnose_fit(
    run: results.Run | Gathered, reference: PathLike | None, report: bool, figures: str
) -> Diagnosed:
    path = run.path
    if isinstance(run, Gathered):  # Its checks were all made as it ran.
        if report:
            with folder.locked(path):
                writing.write(run, figure_format=figures)
        return Diagnosed(run.checks, {"group_checks": run.results.get("group_checks", {})}, path)
    target = _reference(reference, run.chains, run.config.parameterization)
    diagnosis = assess(run, thorough=True)
    if report or os.access(path, os.W_OK):
        with folder.locked(path):
            write_json(path / DIAGNOSTICS, diagnosis.as_json())
            if report:
                from abcstable.report import page, views

                run.checks = diagnosis.checks
                page.write(views.of_run(run, whole=True, reference=target), path, figures)
    return Diagnosed(diagnosis.checks, diagnosis.figures, path)


def compare_runs(
    paths: Sequence[PathLike] | PathLike, *, out: PathLike = "runs", report: bool = True, figures: str = "svg"
) -> Comparison:
    """Finished runs side by side, written to a new folder in `out`."""
    writing.valid_format(figures)
    fits = [fit for path in _paths(paths) for fit in open_fits(folder.located(path))]
    sources = [fit.path.resolve() for fit in fits]
    path = folder.create(
        Path(out), "compare", lambda draft: folder.start_record(draft, "comparison", "compare", runs=sources)
    )
    comparison = Comparison(path, fits)
    comparison.save(path)
    folder.update_record(path, status="complete", stop_reason="")
    return reported(comparison, {"report": report, "figures": figures})


def _paths(given: Sequence[PathLike] | PathLike) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str | os.PathLike) else given)]


def _diagnose_files(
    files: list[Path], reference: PathLike | None, out: Path, report: bool, figures: str
) -> Diagnosed:
    chains = read_chain_files([str(file) for file in files])
    quantities = Quantities.of(chains.draws)
    draws = quantities.assessed
    target = _reference(reference, draws, None)
    mixing = diagnose_chains(draws, thorough=True)
    divergences = [] if chains.divergent is None else [divergence_check(chains.divergent)]
    reading = {
        "chains": chains.shape[0],
        "draws": chains.shape[1],
        "divergent_draws": None if chains.divergent is None else int(chains.divergent.sum()),
        "constant": quantities.constant,
        "not_finite": quantities.not_finite,
        "notes": [*chains.notes, *quantities.notes],
    }
    diagnosis = Diagnosis(divergences + quantities.checks + mixing.checks, mixing.figures | reading)
    name = files[0].name + (f" and {len(files) - 1} more" if len(files) > 1 else "")

    def fill(draft: Path) -> None:
        write_json(draft / DIAGNOSTICS, diagnosis.as_json())
        folder.start_record(draft, "diagnosis of chains", name, status="complete", stop_reason="")

    path = folder.create(out, f"diagnose-{files[0].stem}", fill)
    if report:
        from abcstable.report import page, views

        page.write(views.of_chains(name, draws, diagnosis, target), path, figures)
    return Diagnosed(diagnosis.checks, diagnosis.figures, path)


def _reference(
    path: PathLike | None, chains: dict[str, Floats], parameterization: str | None
) -> dict[str, Floats] | None:
    """Equally weighted draws of each parameter from the reference run."""
    if path is None:
        return None
    run = results.load_run(path)
    if not chains.keys() & set(run.parameters):
        raise InputError(
            f"--reference needs chains of any of {', '.join(run.parameters)}, "
            "and these draws have none. Remove it."
        )
    draws = run.draws(_REFERENCE_DRAWS, Stream.CHECKS.rng(run.config.seed))
    theta = run.config.model.convert(draws, WORKING, parameterization or run.config.parameterization)
    return dict(zip(run.parameters, theta.T, strict=True))
