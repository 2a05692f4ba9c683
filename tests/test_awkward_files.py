"""Each `fit` command of faults/expected.json, through the command line as far as the data."""

import json
import os
import shutil
from pathlib import Path

import pytest
from helpers import cli, cli_json, refused

import abcstable
from abcstable.experiment.studies import sweep

FAULTS = Path(__file__).parent / "faults"
CASES = json.loads((FAULTS / "expected.json").read_text(encoding="utf-8"))
OBSERVED = {case["command"]: case["observed"] for case in CASES if "observed" in case}
QUICKLY = ["algorithm.simulations=1000", "algorithm.pilots=2", "--no-report", "--workers", "1", "--seed", "1"]


class DataRead(Exception):
    pass


def words(command):
    verb, file, *rest = command.split()
    return [verb, FAULTS / file, *rest]


@pytest.fixture
def observed_by(monkeypatch):
    def stop(config, observed):
        raise DataRead(observed)

    def observed(*arguments):
        with pytest.raises(DataRead) as stopped:
            pytest.fail(cli(*arguments).stderr)
        return stopped.value.args[0]

    monkeypatch.setattr(sweep, "resolve", stop)
    return observed


@pytest.mark.parametrize("command", OBSERVED)
def test_the_values_that_are_fitted(command, observed_by):
    values, expected = observed_by(*words(command)), OBSERVED[command]
    assert values.size == expected["n"]
    assert values[[0, -1]] == pytest.approx([expected["first"], expected["last"]], rel=1e-5)


REFUSED = {
    "fit stacked_symbols.csv --column price --transform log-returns": "symbol|AAA, BBB|--where|--group",
    "fit interleaved_symbols.csv --column price --transform log-returns": "symbol|AAA, BBB|--where|--group",
    "fit tracks.csv --column POSITION_X --transform diff": "--group TRACK_ID",
    "fit uncalculated.xlsx --column change": "cell B82|Open the workbook|save",
    "fit tracks.csv --where TRACK_ID": "NAME=VALUE",
    "fit tracks.csv --where TRACK_ID=1 --where TRACK_ID=2": "two values",
    "fit tracks.csv data.where=3": "data.where|{symbol: BBB}",
    "fit two_tables.csv --column Market data.table=3": "2 tables|data.table",
}


@pytest.mark.parametrize("command", REFUSED)
def test_refusals(command):
    refused(cli(*words(command)), *REFUSED[command].split("|"))


def test_a_time_that_cannot_be_read_is_among_the_checks():
    result = cli_json(*words("fit unknown_dates.csv --column rate --transform log-returns"), *QUICKLY)
    (found,) = [check for check in result["checks"] if check["name"] == "time-order"]
    assert found["status"] == "warn"
    assert all(phrase in found["message"] for phrase in ("'when'", "assumed", "sign of β", "data.order"))


def test_groups_are_kept_in_the_run_folder():
    quick = {"algorithm.simulations": 1000, "algorithm.pilots": 2}
    run = abcstable.fit(
        FAULTS / "tracks.csv", "POSITION_X", "diff", quick, group="TRACK_ID", seed=1, report=False, workers=1
    )
    assert run.source.groups.tolist() == [29] * 20
    assert run.summary["alpha"]["mean"] > 1.85


def test_a_name_that_begins_with_a_tilde(observed_by):
    shutil.copy(FAULTS / "array.json", "~b.csv")
    assert observed_by("fit", "~b.csv").size == 150
    refused(cli("fit", "~c.csv"), "~c.csv", "No such file")


def test_a_latin_1_file_name():
    name = os.fsdecode(b"caf\xe9.json")
    try:
        shutil.copy(FAULTS / "array.json", name)
    except OSError:
        pytest.skip("this file system takes only Unicode names")
    result = cli("fit", name, *QUICKLY)
    assert result.exit_code == 0
    assert "of café.json" in result.stderr
