"""A folder holds nothing of the machine that wrote it, and a run leaves nothing behind or destroyed."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, DEADLINE, DEFAULTS, cli, cli_json, refused, samples_of, write_config
from test_user_models import uniform

import abcstable
from abcstable.experiment import folder

MODEL = "def simulate(rng, n, mu):\n    return rng.normal(mu, 2, n)\n"
OWN = {
    "model": "m.py",
    "priors": {"mu": uniform(-9, 9)},
    "algorithm": {"name": "auto", "simulations": 1000},
    "seed": 1,
}


@pytest.fixture
def table_run():
    for name in ("one_row.tsv", "table.tsv"):
        shutil.copy(DEFAULTS / name, ".")
    return abcstable.fit(
        Path("one_row.tsv").absolute(),
        model={"simulations": Path("table.tsv").absolute()},
        seed=1,
        report=False,
    )


def files_naming(place, root="runs"):
    return [
        file for file in Path(root).rglob("*") if file.is_file() and os.fsencode(place) in file.read_bytes()
    ]


@pytest.mark.slow
def test_no_folder_holds_an_absolute_path(tmp_path, table_run):
    Path("m.py").write_text(MODEL)
    Path("broken.py").write_text(MODEL.replace("return", "assert mu < 8.9; return"))
    shutil.copy(DEFAULTS / "signs.csv", ".")
    config, out = (
        tmp_path / write_config(OWN | {"data": {"file": "signs.csv", "column": "y"}}),
        tmp_path / "runs",
    )
    own = abcstable.run(config, out=out)
    abcstable.run(config, by="s", out=out)
    abcstable.run(
        config,
        {
            "sweep": {"data.file": [str(tmp_path / "signs.csv"), str(own.path / "observed.csv")]},
            "data.column": None,
        },
        out=out,
    )
    abcstable.run(config, reuse=own.path, out=out)
    abcstable.compare_runs([own.path, table_run.path.absolute()], out=out)
    abcstable.predict(own.path, out=out)
    assert cli("run", config, f"model={tmp_path / 'broken.py'}", "--out", out).exit_code == 1
    abcstable.backtest(abcstable.fit(tmp_path / "signs.csv", out=out).path, out=out)
    abcstable.choose(tmp_path / "signs.csv", models=["normal", "student-t"], out=out)
    assert files_naming(tmp_path) == []


@pytest.mark.slow
def test_a_table_that_was_replaced_is_refused(tmp_path, table_run):
    config = table_run.path / "config.yaml"
    assert files_naming(tmp_path) == []
    assert samples_of(cli_json("run", config, "--no-report")["run_dir"]) == samples_of(table_run.path)
    shutil.copy(DEFAULTS / "filtered_table.tsv", "table.tsv")
    refused(cli("run", config), "table.tsv has changed", "model.sha256=null")
    folder.update_record(table_run.path, status="interrupted")
    refused(cli("resume", table_run.path), "table.tsv has changed")
    assert cli_json("run", config, "model.sha256=null", "--no-report")["reused"] == 1500


def test_sample_does_not_write_over_a_file():
    Path("mine.csv").write_text("precious")
    refused(cli("sample", "--output", "mine.csv"), "mine.csv exists", "--force")
    assert Path("mine.csv").read_text() == "precious"
    assert cli("sample", "--output", "mine.csv", "-n", 20, "--force").exit_code == 0
    assert len(Path("mine.csv").read_text().splitlines()) == 21


@pytest.mark.slow
def test_groups_of_a_model_file_leave_nothing_in_the_temporary_folder(tmp_path):
    Path("m.py").write_text(MODEL)
    (scratch := tmp_path / "scratch").mkdir()
    config = write_config(OWN | {"data": {"file": str(DEFAULTS / "signs.csv"), "by": "s"}})
    words = [*COMMAND, "run", config, "--workers=2", "--no-report"]
    subprocess.run(
        words, env=os.environ | {"TMPDIR": str(scratch)}, check=True, capture_output=True, timeout=DEADLINE
    )
    assert [*scratch.iterdir()] == []
