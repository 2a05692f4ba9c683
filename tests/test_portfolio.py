"""--weights, against pandas."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli, cli_json, refused
from hypothesis import given, settings
from hypothesis import strategies as st

import abcstable
from abcstable.data.options import FileOptions, weights_from
from abcstable.data.reading import read_series

WEIGHTS = {"AAA": 0.6, "CL=F": 0.7, "BRK.B": -0.3}
TEXT = "AAA=0.6, CL=F=0.7,BRK.B=-30%"


@pytest.fixture
def prices():
    rng, dates = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=200, name="Date")
    levels = 50 * np.exp(np.cumsum(0.01 * rng.standard_t(5, (200, 4)), axis=0))
    frame = pd.DataFrame(levels.round(4), dates, [*WEIGHTS, "other"])
    return frame.mask(rng.random(frame.shape) < 0.04)  # holidays that differ


def returns_of(prices):
    return prices[list(WEIGHTS)].dropna().pct_change().dropna() @ pd.Series(WEIGHTS)


def long(prices):
    return prices.rename_axis(columns="symbol").stack().dropna().rename("Close").reset_index()


def side_by_side(prices):
    return pd.concat([prices[name].dropna().reset_index() for name in prices], axis=1)


def two_headers(prices):
    return pd.concat({"Close": prices, "Open": prices[::-1].set_axis(prices.index)}, axis=1)


LAYOUTS = {
    "wide": (lambda prices: prices.to_csv("p.csv"), {}),
    "newest first": (lambda prices: prices[::-1].to_csv("p.csv", sep=";", decimal=","), {}),
    "long": (lambda prices: long(prices).to_csv("p.csv", index=False), {}),
    "long by symbol": (
        lambda prices: long(prices).sort_values(["symbol", "Date"]).assign(Volume=7).to_csv("p.csv"),
        {"column": "Close", "group": "symbol"},
    ),
    "own dates": (lambda prices: side_by_side(prices).to_csv("p.csv", index=False), {}),
    "two headers": (lambda prices: two_headers(prices).to_csv("p.csv"), {"column": "Close"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_portfolio_is_what_pandas_gives(prices, layout):
    write, options = LAYOUTS[layout]
    write(prices)
    found = read_series("p.csv", FileOptions(weights=TEXT, transform="log-returns", **options))
    expected, held = returns_of(prices), prices[list(WEIGHTS)]
    assert found.values == pytest.approx(np.log1p(expected.to_numpy()), abs=1e-12)
    assert (found.source.times == expected.index.to_numpy()).all()
    assert f"{len(held.dropna(how='all')) - len(held.dropna())} dates dropped" in found.description
    assert "sum to" not in found.description
    assert not found.checks


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_long_tables_in_other_formats(prices, suffix):
    getattr(long(prices), {"xlsx": "to_excel", "parquet": "to_parquet"}[suffix])(f"p.{suffix}", index=False)
    found = read_series(f"p.{suffix}", FileOptions(weights=WEIGHTS, transform="returns", column="Close"))
    assert found.values == pytest.approx(returns_of(prices).to_numpy())


def test_other_transforms_and_a_range_of_dates(prices):
    prices.assign(cash=1.0).to_csv("p.csv")
    held = prices[list(WEIGHTS)].dropna()

    def read(**options):
        return read_series("p.csv", FileOptions(**{"weights": WEIGHTS} | options))

    assert read(transform="diff").values == pytest.approx(
        (held.diff().dropna() @ pd.Series(WEIGHTS)).to_numpy()
    )
    assert read().values == pytest.approx((held @ pd.Series(WEIGHTS)).to_numpy())
    later = read(transform="returns", where="Date>=2020-03-01")
    assert later.values == pytest.approx(returns_of(prices["2020-03-01":]).to_numpy())
    with_cash = read(transform="returns", weights=WEIGHTS | {"cash": 1})
    assert with_cash.values == pytest.approx(returns_of(prices).to_numpy())
    assert "sum to 2, not 1" in with_cash.description
    assert not with_cash.checks


def test_a_split_in_one_holding_is_named(prices):
    prices.iloc[100:, 0] /= 4
    prices.to_csv("p.csv")
    (found,) = read_series("p.csv", FileOptions(weights=WEIGHTS, transform="returns")).checks
    assert found.message.startswith("In 'AAA'")


@pytest.mark.slow
def test_the_run_and_its_report_name_the_weights(prices):
    prices.to_csv("p.csv")
    result = cli_json(
        "fit", "p.csv", "--weights", TEXT, "--transform", "returns", "algorithm.simulations=2000"
    )
    run = abcstable.load_run(result["run_dir"])
    assert run.quantity == "returns"
    assert "-0.3 × &#39;BRK.B&#39;" in (run.path / "report.html").read_text()
    frame = abcstable.choose(prices, transform="returns", weights=WEIGHTS, models="normal", report=False)
    assert frame.runs[0].observed == pytest.approx(run.observed)


@pytest.mark.parametrize(
    ("layout", "weights", "words"),
    [
        ("wide", "AAA=0.5,CCC=0.5", ["no column 'CCC'"]),
        ("long", "AAA=0.5,CCC=0.5", ["symbol", "'CCC'"]),
        ("wide", "AAA=half", ["'AAA'", "'half'", "not a number"]),
        ("wide", "AAA=nan", ["'AAA'", "not a number"]),
        ("wide", "AAA=0,6", ["'6'", "decimal point"]),
        ("wide", "AAA=1,AAA=2", ["'AAA'", "two weights"]),
        ("wide", "AAA=1,aaa=2", ["same column"]),
        ("wide", "AAA=0", ["differs from 0"]),
        ("wide", "AAA=600,other=400", ["row", "has no log"]),
    ],
)
def test_refusals(prices, layout, weights, words):
    LAYOUTS[layout][0](prices)
    refused(cli("fit", "p.csv", "--weights", weights, "--transform", "log-returns"), *words)


@settings(max_examples=50)
@given(st.dictionaries(st.text("AB.=^1", min_size=1), st.floats(-1e6, 1e6).filter(bool), min_size=1))
def test_weights_survive_being_written_out(weights):
    assert weights_from(",".join(f"{name}={weight!r}" for name, weight in weights.items())) == weights
