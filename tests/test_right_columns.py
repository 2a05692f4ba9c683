"""Files whose names could be set over the wrong columns, or that could not be opened at all."""

import shutil

import numpy as np
import pytest
from helpers import DEFAULTS, cli, cli_json, refused
from reading import DATES, OTHERS, PRICES, SIZE, read, table

import abcstable
from abcstable.data.layout.whole import read_columns
from abcstable.data.options import FileOptions
from abcstable.errors import InputError

KEPT = [3 * at + at % 2 + 1 for at in range(SIZE)]  # what is left of R's row names after rows were dropped
ROW_NAMES = {
    "numbers with gaps": KEPT,
    "shuffled numbers": np.random.default_rng(0).permutation(KEPT).tolist(),
    "words": [f'"site{at}"' for at in KEPT],
    "dates": DATES,
}


@pytest.mark.parametrize("separator", ["\t", ";", ",", "|", " "])
@pytest.mark.parametrize("kind", ROW_NAMES)
def test_a_header_that_is_one_cell_short_lacks_the_rows_names(kind, separator):
    lines = table(f'"a"{separator}"b"', ROW_NAMES[kind], PRICES, OTHERS, separator=separator)
    assert read(lines, column="a").values.tolist() == PRICES
    assert read(lines, column="b").values.tolist() == OTHERS


def test_row_names_are_found_when_every_line_ends_in_a_separator():
    lines = table("a\tb\t", KEPT, PRICES, OTHERS, [""] * SIZE, separator="\t")
    assert read(lines, column="b").values.tolist() == OTHERS


@pytest.mark.parametrize(
    ("header", "first"), [("n\ta\t", KEPT), ("Date\ta", DATES), ("id\ta", KEPT), ("kind\ta", ["x", "y"] * 30)]
)
def test_a_header_may_lack_its_last_cell_instead(header, first):
    assert read(table(header, first, PRICES, OTHERS, separator="\t"), column="a").values.tolist() == PRICES


def test_a_missing_name_that_could_be_either_is_refused():
    with pytest.raises(InputError, match="2 names for 3 columns"):
        read(table("a\tb", PRICES, OTHERS, PRICES, separator="\t"), column="b")


def test_the_column_that_is_named_is_the_one_that_is_fitted():
    run = abcstable.fit(DEFAULTS / "row_names.tsv", "big", seed=0, report=False)
    assert run.observed == pytest.approx(np.loadtxt(DEFAULTS / "row_names.tsv", skiprows=1, usecols=2))
    assert run.summary["gamma"]["mean"] == pytest.approx(77, abs=run.summary["gamma"]["sd"])


@pytest.mark.slow
@pytest.mark.parametrize("simulations", ["table.tsv", "filtered_table.tsv"])
def test_row_names_are_neither_summaries_nor_parameters(simulations):
    result = cli(
        "fit",
        DEFAULTS / "one_row.tsv",
        f"model.simulations={DEFAULTS / simulations}",
        "--seed=0",
        "--no-report",
    )
    assert "2 summaries (m = 1.2, s = 2)" in result.stderr
    summary = abcstable.load_run("runs").summary
    assert [*summary] == ["mu", "sigma"]
    assert summary["mu"]["mean"] == pytest.approx(1.2, abs=0.3 * summary["mu"]["sd"])


def test_blank_cells_keep_their_place_in_columns_aligned_by_spaces():
    columns = read_columns(str(DEFAULTS / "scenarios.txt"), FileOptions()).numbers
    assert np.array_equal(np.isnan(columns["ra"]), columns["scenario"] == 1)
    assert columns["NEIm_1.2"][:2].tolist() == [0.364811, 0.072903]
    settings = (
        f"model.simulations={DEFAULTS / 'scenarios.txt'}",
        "model.labels=scenario",
        "--seed=0",
        "--no-report",
    )
    assert cli_json("fit", DEFAULTS / "scenarios_observed.txt", *settings)["models"]["1"] > 0.9


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_each_array_of_an_npz_is_a_column(save):
    save("table.npz", rate=PRICES, kind=["x", "y"] * 30, s=np.column_stack([OTHERS, PRICES]), seed=7)
    found = read_columns("table.npz", FileOptions())
    assert {name: x.tolist() for name, x in found.numbers.items()} == {
        "rate": PRICES,
        "s_1": OTHERS,
        "s_2": PRICES,
    }
    assert found.labels["kind"].names == ["x", "y"]
    save("observed.npz", s_1=40.0, s_2=1000)
    assert read_columns("observed.npz", FileOptions()).numbers["s_2"].tolist() == [1000]


def test_an_npz_with_a_pickle_is_refused():
    np.savez("data.npz", x=np.array([{}] * 20))
    refused(cli("fit", "data.npz"), "cannot be read")


@pytest.mark.parametrize(
    ("file", "phrases"),
    [("well_log.las", ("a LAS well log", "lasio")), ("reordered.xls", (".xls", "--convert-to csv"))],
)
def test_what_cannot_be_opened_is_refused_by_name_with_a_way_to_export(file, phrases):
    shutil.copy(DEFAULTS / file, "data")
    refused(cli("fit", "data"), *phrases)
