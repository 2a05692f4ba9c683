"""Order, labels, dates and number formats are decided once for a file, and hold for all of it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DEFAULTS, alarms, check, cli, refused, samples_of
from reading import DATES, OTHERS, PRICES, SIZE, read, table
from test_found import QUICK, fit
from test_user_models import uniform

import abcstable
from abcstable.errors import InputError

AGES = [10_000 + 20 * at for at in range(SIZE)]
CHANGES = np.diff(PRICES).tolist()
LINE = "def simulate(rng, n, level, slope, date):\n    return rng.normal(level + slope * date, 1.5)\n"
LINE += "def log_likelihood(x, level, slope, date):\n"
LINE += "    return -(((x - level - slope * date) / 1.5) ** 2).sum() / 2\n"


@pytest.mark.parametrize(
    "name",
    [
        "age (yr b2k)",
        "Age_BP",
        "Year BP",
        "Time (ka BP)",
        "years_ago",
        "age_ka",
        "cal yr BP",
        "Age [Ma]",
        "Year BCE",
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_ages_count_backwards(name, step):
    lines = table(f"{name},proxy", AGES, PRICES[::-1], step=step)
    assert read(lines, column="proxy", transform="diff").values.tolist() == CHANGES


@pytest.mark.slow
@pytest.mark.parametrize("file", ["ages.csv", "ages_bp.csv"])
def test_an_ice_core_is_skewed_the_right_way(file):
    beta = fit(DEFAULTS / file, "proxy", "diff").summary["beta"]
    assert beta["mean"] == pytest.approx(0.8, abs=3 * beta["sd"])


@pytest.mark.parametrize("name", ["age", "Age (years)"])
def test_a_bare_age_may_run_either_way(name):
    lines = table(f"{name},proxy", AGES, PRICES)
    for options in ({"transform": "diff"}, {"lags": 1}):
        with pytest.raises(InputError, match=r"may count forwards.*data\.order"):
            read(lines, column="proxy", **options)
    assert read(lines, column="proxy", transform="diff", order="oldest-first").values.tolist() == CHANGES
    assert read(lines, column="proxy").values.tolist() == PRICES


@pytest.mark.parametrize("name", ["BP", "spread_bp", "price_30_days_ago"])
def test_other_columns_are_no_ages(name):
    series = read(table(f"{name},x", OTHERS, PRICES), column="x", transform="diff")
    assert (series.values.tolist(), series.checks) == (CHANGES, ())


@pytest.mark.slow
def test_an_effect_that_a_group_cannot_tell_is_not_reported():
    result = fit(DEFAULTS / "clinics.csv", "y", by="clinic", inputs="arm", settings=QUICK)
    assert {"b_arm_treated[A]", "gamma[B]"} <= result.summary.keys()
    assert not [name for name in result.summary if name.endswith("[B]") and name.startswith(("b_", "delta"))]
    assert [*result.results["differences"]] == ["alpha", "beta", "gamma"]
    assert "B cannot tell delta, b_arm_low, b_arm_treated" in check(result, "inputs").message


@pytest.mark.slow
def test_a_group_that_lacks_another_label_keeps_its_other_effects():
    data = pd.read_csv(DEFAULTS / "clinics.csv").replace({"arm": {"control": "zero"}})
    result = fit(data, "y", by="clinic", inputs="arm", settings=QUICK)
    assert result.results["untold"] == {"B": ("b_arm_zero",)}
    gap = result.results["differences"]["b_arm_treated"]
    assert abs(gap["mean"]) < 3 * gap["sd"]


@pytest.mark.slow
def test_shared_effects_are_learned_from_the_other_groups():
    shared = {f"priors.b_arm_{arm}": uniform(-30, 30) | {"shared": True} for arm in ("low", "treated")}
    fixed = {"priors.alpha": 1.5, "priors.beta": 0}
    result = fit(DEFAULTS / "clinics.csv", "y", by="clinic", inputs="arm", settings=shared | fixed)
    gap = result.results["differences"]["delta"]
    assert abs(gap["mean"]) < 3 * gap["sd"]


@pytest.mark.slow
@pytest.mark.parametrize("own_model", [False, True])
def test_groups_count_their_dates_from_one_origin(own_model):
    Path("line.py").write_text(LINE)
    priors = {"priors": {"level": uniform(-30, 30), "slope": uniform(-1, 1)}}
    options = {"model": "line.py", "settings": priors} if own_model else {"settings": QUICK}
    result = fit(DEFAULTS / "sites.csv", "y", by="site", inputs="date", **options)
    days = pd.read_csv(result.path / "observed.csv").date
    assert days.tolist() == pd.read_csv(DEFAULTS / "sites.csv").day.tolist()
    gap = result.results["differences"]["level" if own_model else "delta"]
    assert abs(gap["mean"]) < 3 * gap["sd"]


def test_a_part_is_read_as_the_whole_file_is():
    days = [f"{day:02}/03/2023" for day in range(1, 13)] + [f"{day:02}/04/2023" for day in range(1, 25)]
    values = [f"{2 + at},{100 + at}" for at in range(300)]
    rows = table("g;date;y", ["A"] * 12 + ["B"] * 24, days, PRICES[:36], separator=";")
    assert str(read(rows, column="y", where={"g": "A"}).source.times[1]).startswith("2023-03-02")
    rows = table("g;y", ["B"] * 2 + ["A"] * 298, ["0,5", "0,25", *values[2:]], separator=";")
    assert read(rows, where={"g": "A"}).values[0] == 4.102


@pytest.mark.slow
@pytest.mark.parametrize("told", [{"data.dates": "dmy", "data.decimal": "comma"}, {}])
def test_new_rows_are_read_as_the_fitted_file_was(told):
    first = fit(DEFAULTS / "day_first.csv", "y", inputs=["date", "dose"], settings=QUICK | told)
    again = abcstable.run(first.path / "config.yaml", report=False)
    Path("new.csv").write_text("date;dose\n01/03/2023;1,500\n")
    for run in (first, again):
        inputs = abcstable.predict(run.path, at="new.csv", report=False).inputs
        assert (inputs["date"].tolist(), inputs["dose"].tolist()) == ([31 + 28], [1.5])
    Path("new.csv").write_text("date;dose\n03/25/2023;2\n")
    result = cli("predict", first.path, "--at", "new.csv")
    refused(result, "03/25/2023", "2023-03-01")
    assert "data." not in result.stderr
    Path("new.csv").write_text("date;dose\n01/03/2023;1e308\n")
    refused(cli("predict", first.path, "--at", "new.csv"), "row 2", "1e+308")


def test_a_folder_with_no_record_of_its_first_date_finds_it():
    run = fit(pd.DataFrame({"date": DATES, "y": PRICES}), "y", inputs="date", settings=QUICK)
    (run.path / "formats.json").unlink()
    Path("new.csv").write_text(f"date\n{DATES[9]}\n")
    assert abcstable.predict(run.path, at="new.csv", report=False).inputs["date"].tolist() == [9]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "labels"),
    [
        ("regions.csv", ("EU", "NA", "US")),
        ("padded_codes.csv", ("01", "02", "03")),
        ("accents.csv", ("Besançon", "Lyon")),
    ],
)
def test_labels_of_an_input(file, labels):
    run = fit(DEFAULTS / file, "y", inputs="s", settings=QUICK)
    assert (run.config.model.design.labels, run.observed.size) == ({"s": labels}, 160)
    Path("new.csv").write_text("\n".join(["s", *labels]), "utf-8")
    assert abcstable.predict(run, at="new.csv", report=False).inputs["s"].tolist() == [*labels]


@pytest.mark.slow
def test_a_label_comes_back_from_the_folder_as_it_was():
    first = fit(DEFAULTS / "signs.csv", by="s", settings=QUICK)
    again = abcstable.run(first.path / "config.yaml", report=False)
    assert first.groups == again.groups == ["-ve", "+ve"]
    assert samples_of(first.path) == samples_of(again.path)


@pytest.mark.parametrize(
    ("cell", "cause"), [("1.2.3", "not a number"), ("inf", "not finite"), ("-999", "data.missing")]
)
@pytest.mark.parametrize("flags", [["--by", "s"], ["--each-column"]])
def test_a_bad_cell_in_one_group_is_refused_by_its_row(cell, cause, flags):
    lines = (DEFAULTS / "signs.csv").read_text().splitlines()
    lines[99] = f"+ve,{cell}"
    Path("bad.csv").write_text("\n".join(lines))
    refused(cli("fit", "bad.csv", *flags, "--strict"), "row 100", cause)


@pytest.mark.slow
def test_groups_whose_only_parameter_is_shared():
    Path("m.py").write_text(LINE)
    priors = {"priors": {"level": 0, "slope": uniform(-1, 1) | {"shared": True}}}
    result = fit(DEFAULTS / "sites.csv", "y", by="site", inputs="date", model="m.py", settings=priors)
    data, row = pd.read_csv(DEFAULTS / "sites.csv"), result.summary["slope"]
    assert row["mean"] == pytest.approx(data.y @ data.day / (data.day @ data.day), abs=4 * row["mcse"])
    assert "left-out" not in alarms(result)
    assert cli("diagnose", result.path).exit_code == 0


def test_too_many_labels_or_columns_are_refused_before_they_are_made():
    rng = np.random.default_rng(0)
    pd.DataFrame(
        {"y": rng.normal(size=100_000), "s": np.char.mod("k%d", np.arange(100_000) % 20_000)}
    ).to_csv("long.csv", index=False)
    refused(cli("fit", "long.csv", "--input", "s"), "'s' has 20,000")
    pd.DataFrame(rng.normal(size=(12, 2500))).add_prefix("c").to_csv("wide.csv", index=False)
    refused(cli("fit", "wide.csv", "--each-column"), "2,000 groups: there are 2,500")


def test_a_table_in_a_workbook_has_keys_of_its_own():
    simulations = pd.read_csv(DEFAULTS / "table.tsv", sep="\t")
    with pd.ExcelWriter("book.xlsx") as book:
        simulations[:50].to_excel(book, sheet_name="pilot", index=False)
        simulations[:600].to_excel(book, sheet_name="main", index=False)
    shutil.copy(DEFAULTS / "one_row.tsv", ".")
    refused(cli("fit", "one_row.tsv", "model.simulations=book.xlsx"), "model.sheet")
    run = fit("one_row.tsv", model={"simulations": "book.xlsx", "sheet": "main"})
    assert run.record["reused"] == 600
