"""python -m benchmarks [SECTION ...] prints Markdown tables. Run it on an otherwise idle machine."""

import contextlib
import platform
import sys
import tempfile
from importlib.metadata import version

from abcstable.execution.executor import available_cores
from benchmarks import (
    accuracy,
    ahead,
    alarms,
    decisions,
    family,
    garch,
    groups,
    held_out,
    joint,
    long_data,
    measured,
    peers,
    public,
    scaling,
    simulators,
    speed,
    stored,
    studies,
    volatility,
)

SECTIONS = {
    "parts": speed.parts,
    "commands": speed.commands,
    "models": speed.models,
    "draws": peers.draws,
    "point-fit": peers.point_fit,
    "peers": peers.measure,
    "elfi": peers.elfi,
    "memory": scaling.memory,
    "length": scaling.long_data,
    "accuracy": accuracy.against_exact,
    "model-accuracy": accuracy.other_models,
    "simulators": simulators.simulators,
    "long": long_data.accuracy,
    "hard": long_data.hard,
    "wide": long_data.wide,
    "rivals": studies.rivals,
    "study-times": studies.times,
    "law-checks": family.checks,
    "law-times": family.times,
    "like-scipy": family.like_scipy,
    "long-times": long_data.times,
    "long-sbi": long_data.beside_sbi,
    "long-length": long_data.length,
    "misfits": long_data.misfits,
    "long-alarms": long_data.false_alarms,
    "measured": measured.times,
    "found": measured.found,
    "tail-checks": measured.tail_checks,
    "stored": stored.accuracy,
    "stored-references": stored.references,
    "stored-times": stored.times,
    "reuse": stored.reuse,
    "ahead": ahead.closed_forms,
    "ahead-epidemics": ahead.epidemics,
    "groups": groups.accuracy,
    "stable-groups": groups.stable_groups,
    "group-calibration": groups.calibration,
    "group-times": groups.times,
    "public": public.scores,
    "public-unseen": public.unseen,
    "public-times": public.times,
    "held-out": held_out.optimism,
    "corners": accuracy.corners,
    "prior-conflict": accuracy.prior_conflict,
    "false-alarms": alarms.false_alarms,
    "filters": volatility.filters,
    "published": volatility.published,
    "joint-accuracy": joint.accuracy,
    "joint-times": joint.times,
    "joint-length": joint.length,
    "quantiles": decisions.quantiles,
    "forecasts": decisions.forecasts,
    "tomorrow": decisions.tomorrow,
    "garch": garch.against_arch,
    "choices": decisions.choices,
    "rare": decisions.rare_paths,
    "pairs": accuracy.fifteen_pairs,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"Unknown section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy"))
    print(f"{available_cores()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n## {section}\n")
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            for at, row in enumerate(SECTIONS[section]()):
                print(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (at == 0), flush=True)
