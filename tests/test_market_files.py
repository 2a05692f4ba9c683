"""Each line of faults/markets/expected.json, through the command line."""

import json
import shlex

import pytest
from helpers import cli, cli_json, refused
from test_awkward_files import FAULTS, QUICKLY, observed_by  # noqa: F401
from test_shortfall import simulated_shortfall

import abcstable

CASES = json.loads((FAULTS / "markets/expected.json").read_text(encoding="utf-8"))
OBSERVED = {case["command"]: case["observed"] for case in CASES if "observed" in case}
OTHERS = {shlex.split(case["command"])[1]: case["command"] for case in CASES if "observed" not in case}


def words(command):
    verb, file, *rest = shlex.split(command.partition(";")[0])
    return [verb, FAULTS / "markets" / file, *rest]


def checks_of(command, *settings):
    return {found["name"]: found for found in cli_json(*words(command), *settings)["checks"]}


@pytest.mark.parametrize("command", OBSERVED)
def test_the_values_that_are_fitted(command, observed_by):  # noqa: F811
    values, expected = observed_by(*words(command)), OBSERVED[command]
    assert values.size == expected["n"]
    assert values[[0, -1]] == pytest.approx([expected["first"], expected["last"]], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "name", "status", "phrases"),
    [
        ("halt.csv", "stale-values", "fail", ["19 rows", "row 1003", "row 1021", "--where 'Volume>0'"]),
        ("long_gap.csv", "gaps", "warn", ["2018-07-27", "2022-05-30"]),
        ("split_middle.csv", "splits", "warn", ["row 302", "2-for-1"]),
    ],
)
def test_what_is_no_market_move(file, name, status, phrases):
    found = checks_of(OTHERS[file], *QUICKLY)[name]
    assert found["status"] == status
    assert [phrase for phrase in phrases if phrase not in found["message"]] == []


def test_a_merged_cell_offers_both_columns():
    refused(cli(*words(OTHERS["merged_by_ticker.xlsx"])), "'BBB Open'", "'BBB Close'")


def test_periods_keep_their_dates():
    result = cli_json(*words("fit periods.parquet --transform log-returns"), *QUICKLY)
    assert {str(time)[:4] for time in abcstable.load_run(result["run_dir"]).source.times} == {"2023"}


def fitted(file):
    return cli_json(*words(OTHERS[file]), "--seed", 1, "--no-report", "--workers", 1)


@pytest.mark.slow
def test_a_series_without_volatility():
    checks = fitted("iid_t4.csv")["checks"]
    assert [found for found in checks if found["status"] == "fail"] == []
    assert any("student-t would serve" in found["message"] for found in checks)


@pytest.mark.slow
@pytest.mark.parametrize(("file", "level"), [("split_last_week.csv", 0.001), ("crash_last_day.csv", 0.01)])
def test_the_shortfall_after_a_jump(file, level):
    path = fitted(file)["run_dir"]
    (found,) = cli_json("predict", path, "--levels", level, "--no-report")["quantiles"].values()
    assert found["expected_shortfall"] < found["value"] < 0
    if level == 0.01:
        simulated = simulated_shortfall(abcstable.load_run(path), found["value"])
        assert found["expected_shortfall"] == pytest.approx(simulated, rel=0.03)
