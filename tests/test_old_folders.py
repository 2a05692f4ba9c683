"""Folders from released versions must keep opening. Never regenerate them; add one for each new format."""

import csv
import shutil

import pytest
from helpers import ROOT, cli, cli_json

import abcstable

FOLDERS = ROOT / "tests/folders"


@pytest.mark.parametrize("original", sorted(FOLDERS.iterdir()), ids=lambda path: path.name)
def test_an_old_folder_opens_whole(original):
    run = abcstable.load_run(shutil.copytree(original, "old"))
    for row in csv.DictReader((original / "summary.csv").read_text().splitlines()):
        for key in ("mean", "sd", "low", "high"):
            assert run.summary[row["parameter"]][key] == pytest.approx(float(row[key]))
    assert run.history
    assert run.checks
    for command in ("diagnose", "compare"):
        assert cli(command, "old", "--no-report").exit_code == 0


def test_an_old_checkpoint_resumes():
    shutil.copytree(FOLDERS / "format-1-stopped", "old")
    assert cli_json("resume", "old", "budget.simulations=1e6", "--no-report")["status"] == "complete"
