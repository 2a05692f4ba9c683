"""What the data show of how they were measured is used with no option, and nothing else is."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DEFAULTS, ROOT, alarms, check, cli, cli_json, refused, samples_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from yardsticks import reference, scipy_sample, shared

import abcstable
from abcstable.data.measured.grid import grid_width
from abcstable.data.measuring import found_in
from abcstable.data.options import FOUND, FileOptions
from abcstable.data.readers.frames import frame_grid
from abcstable.data.reading import from_array, from_frame, read_series
from abcstable.errors import InputError

TAILS = ROOT / "tests/tails"
QUICK = {"algorithm.draws": 300, "algorithm.name": "likelihood"}
X = scipy_sample(1.5, 0, n=2000, seed=3)
RNG = np.random.default_rng


def found(data, **options):
    options = FileOptions(**options)
    if isinstance(data, Path):
        series = read_series(str(data), options)
    else:
        series = (
            from_array(data, options)
            if isinstance(data, np.ndarray)
            else from_frame(frame_grid(data), options)
        )
    return found_in([series], options, FOUND)[0]


def fit(data, *arguments, settings=None, **options):
    return abcstable.fit(data, *arguments, overrides=settings or {}, seed=1, report=False, **options)


def walk(times, lengths, scales=1.0, seed=0):
    """A stable process with α = 1.5 and γ = 1, seen at these times."""
    moves = scipy_sample(1.5, 0, n=len(times), seed=seed) * np.asarray(lengths) ** (1 / 1.5) * scales
    return pd.DataFrame({"time": times, "x": moves.cumsum()})


def missed(times, share, seed=0):
    kept = np.flatnonzero(RNG(seed).random(len(times)) > share)
    return times[kept], np.diff(kept, prepend=-1)


NEEDED = [
    (DEFAULTS / "missed_fixes.csv", "diff", {"durations": True}),
    (DEFAULTS / "uneven.csv", "diff", {"durations": True}),
    (DEFAULTS / "rounded.csv", "none", {"rounded": 1}),
    (DEFAULTS / "saturated.csv", "none", {"censored": (-6, 6)}),
    (TAILS / "uneven.csv", "diff", {"durations": True}),
    (TAILS / "ticks.csv", "none", {"rounded": 1}),
    (TAILS / "saturated.csv", "none", {"censored": (-6, 6)}),
    (TAILS / "intraday.csv", "log-returns", {"season": True}),
]
IDS = [f"{file.parent.name}/{file.name}" for file, *_ in NEEDED]


@pytest.mark.parametrize(("file", "transform", "keys"), NEEDED, ids=IDS)
def test_each_file_shows_its_key_unless_that_is_turned_off(file, transform, keys):
    assert found(file, transform=transform) == keys
    assert found(file, transform=transform, **dict.fromkeys(keys, False)) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("file", "transform", "keys"), NEEDED, ids=IDS)
def test_with_no_option_the_fit_is_the_one_that_names_the_key(file, transform, keys):
    plain = fit(file, None, transform)
    named = fit(file, None, transform, settings={f"data.{key}": value for key, value in keys.items()})
    assert plain.summary == named.summary
    assert alarms(plain).keys() <= {"learning"}  # that of β, at α = 2
    if file.parent == DEFAULTS:
        assert plain.summary["alpha"]["mean"] == pytest.approx(1.5, abs=3 * plain.summary["alpha"]["sd"])


@pytest.mark.slow
def test_what_was_found_is_said_kept_and_can_be_turned_off():
    result = cli("fit", DEFAULTS / "rounded.csv", "--seed=1", "--no-report", "--strict", "--out=a")
    assert result.exit_code == 0
    assert "found to be rounded to 1, and fitted so (to undo: data.rounded=false)" in result.stderr
    run = abcstable.load_run("a")
    assert (run.config.data.rounded, run.config.algorithm.name) == (1, "likelihood")
    assert samples_of(abcstable.run(run.path / "config.yaml", report=False).path) == samples_of(run.path)

    off = fit(DEFAULTS / "rounded.csv", settings={"data.rounded": False, "algorithm.simulations": 2000})
    assert "data.rounded=1" in check(off, "ties").message
    assert abcstable.run(off.path / "config.yaml", report=False).config.data.rounded is False


@pytest.mark.slow
@pytest.mark.parametrize("out", ["runs", "../elsewhere"])
def test_the_command_of_a_check_that_remains_works(out, monkeypatch):
    Path("work").mkdir()
    monkeypatch.chdir("work")
    run = fit(DEFAULTS / "uneven.csv", None, "diff", settings={"data.durations": False}, out=out)
    assert "season" not in alarms(run)
    command = shlex.split(check(run, "spacing").message.partition(": abcstable ")[2])
    alpha = cli_json(*command, "--seed=1", "--no-report")["summary"]["alpha"]
    assert alpha["mean"] == pytest.approx(1.52, abs=0.3 * alpha["sd"])


@pytest.mark.slow
def test_returns_of_whole_prices_are_rounded_by_one_tick():
    plain = fit(DEFAULTS / "pence.csv", None, "returns", settings={"parameterization": "S0"})
    exact = fit(
        DEFAULTS / "pence.csv",
        None,
        "returns",
        settings={"parameterization": "S0", "algorithm": "likelihood"},
    )
    assert plain.config.data.rounded == pytest.approx(1 / 300, rel=0.05)
    assert alarms(plain) == {}
    for name, row in exact.summary.items():
        assert plain.summary[name]["mean"] == pytest.approx(row["mean"], abs=0.3 * row["sd"])


@given(
    st.sampled_from([1, 0.1, 0.25, 1 / 64, 0.254, 5, 1e-6]),
    st.sampled_from([0, 0.5, 1e4]),
    st.integers(0, 99),
)
def test_a_grid_is_found_at_any_width_and_offset(width, offset, seed):
    values = width * (np.round(2 * RNG(seed).standard_t(2, 300)) + offset)
    assert grid_width(values) == pytest.approx(width, rel=1e-5)


@pytest.mark.parametrize(
    ("values", "options", "keys"),
    [
        (np.round(X * 3) / 3, {}, {"rounded": 1 / 3}),
        ((np.round(X * 3) / 3).round(2), {}, {"rounded": 1 / 3}),
        (X.round(1).astype(np.float32), {}, {"rounded": 0.1}),
        (np.float32(500 + np.cumsum(X.round(1))), {"transform": "diff"}, {"rounded": 0.1}),
        (np.minimum(X, 4), {}, {"censored": (None, 4)}),
        (np.clip(X.round(), -5, 5), {}, {"rounded": 1, "censored": (-5, 5)}),
        (np.clip(3000 * X, -32768, 32767).round(), {}, {"censored": (-32768, 32767)}),
        (np.clip(X, -5, 5), {"lags": 1}, {}),
        (np.where(np.arange(X.size) % 3, X.round(2), 0), {}, {}),  # A peg's zeros are not those of a grid.
    ],
)
def test_other_grids_and_limits(values, options, keys):
    assert found(values, **options) == {
        key: pytest.approx(value, rel=0.01) if key == "rounded" else value for key, value in keys.items()
    }


def test_steps_are_known_from_frames_ages_and_empty_rows():
    frames, lengths = missed(np.arange(1500), 0.3)
    table = walk(frames, lengths)
    assert found(table.rename(columns={"time": "frame"}), column="x", transform="diff") == {"durations": True}
    ages = table.assign(time=9000 - 20 * table.time).rename(columns={"time": "Age (yr BP)"})[::-1]
    assert found(ages.reset_index(drop=True), column="x", transform="diff") == {"durations": True}
    with_gaps = table.set_index("time").x.reindex(range(1500)).to_numpy()
    assert found(with_gaps, transform="diff") == {"durations": True}


def test_one_long_outage_shows_but_steps_that_change_nothing_do_not():
    hours = pd.date_range("2024-01-01", periods=2000, freq="h")
    lengths = np.where(np.arange(1000) == 500, 1001, 1)
    assert found(walk(hours.delete(slice(500, 1500)), lengths), transform="diff") == {"durations": True}
    assert found(walk(missed(hours, 0.3)[0], 1), transform="diff") == {}


def test_weekends_count_only_where_the_changes_show_that_they_do():
    days = pd.bdate_range("2015-01-01", periods=2000)
    assert found(walk(days, 1), transform="diff") == {}
    assert found(walk(days, np.where(days.day_of_week == 0, 3, 1)), transform="diff") == {"durations": True}


@pytest.mark.slow
def test_a_season_and_missed_rows_go_together():
    days = pd.bdate_range("2024-01-01", periods=60).to_numpy()
    slots = np.arange(48)
    times, lengths = missed((days[:, None] + np.timedelta64(10, "m") * (54 + slots)).ravel(), 0.25)
    slot = (times - times.astype("datetime64[D]")) // np.timedelta64(10, "m") - 54
    opens = np.diff(slot, prepend=99) < 0
    run = fit(
        walk(times, np.where(opens, 1, lengths), np.where(opens, 8, 0.7 + ((slot - 24) / 20) ** 2)),
        "x",
        "diff",
    )
    assert run.config.data.measured == {"durations": "trading", "season": True}
    assert run.summary["alpha"]["mean"] == pytest.approx(1.5, abs=3 * run.summary["alpha"]["sd"])


def test_plain_samples_saved_to_a_few_digits_are_left_alone():
    rng, applied = RNG(0), 0
    for _ in range(200):
        n, digits = int(np.exp(rng.uniform(np.log(30), np.log(5000)))), rng.integers(4, 9)
        x = abcstable.rvs(rng.uniform(0.5, 2), rng.uniform(-1, 1), 10 ** rng.uniform(-1, 2), size=n, rng=rng)
        applied += bool(found(np.char.mod(f"%.{digits}{rng.choice(['g', 'f'])}", x).astype(float)))
    assert applied <= 4


def test_daily_prices_are_left_alone():
    assert found(ROOT / "configs/data/wti.csv", transform="log-returns") == {}
    for file, case in reference("files").items():
        options = {key: case[key] for key in ("column", "transform") if case.get(key)}
        assert found(shared(f"data/{file}"), **options) == {}, file


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "flags", "code"),
    [("codes.csv", [], "-999"), ("well_log.csv", ["--column", "GR", "--transform", "diff"], "-999.25")],
)
def test_a_code_for_missing_stops_the_run_until_it_is_named(file, flags, code):
    refused(
        cli("fit", DEFAULTS / file, *flags), f"{code} occurs", f"data.missing=[{code}]", "data.missing=[]"
    )
    result = cli_json("fit", DEFAULTS / file, *flags, f"data.missing=[{code}]", "--seed=1", "--no-report")
    alpha = result["summary"]["alpha"]
    assert alpha["mean"] == pytest.approx(1.56 if code == "-999" else 2, abs=2 * alpha["sd"])
    again = cli_json("run", Path(result["run_dir"], "config.yaml"), "--no-report")
    assert again["summary"] == result["summary"]


def coded(values, code, count):
    return np.where(np.isin(np.arange(values.size), 7 + 11 * np.arange(count)), code, values)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (coded(X, -9999, 1), -9999),
        (coded(X, 999.9, 3).astype(np.float32), 999.9),
        (coded(X, 1e30, 2), 1e30),
        (coded(np.abs(X).round() + 20, -9, 5), -9),
        (coded(80 * X, -99, 40), -99),
        (coded(X + 5000, 0, 30), 0),
        (coded(X, -12345, 10), -12345),
    ],
)
def test_other_codes(values, code):
    with pytest.raises(InputError, match=r"data\.missing") as refusal:
        from_array(values, FileOptions())
    assert f"[{code:.10g}]" in str(refusal.value)
    assert from_array(values, FileOptions(missing=code)).values.size == np.sum(values != values[7])
    assert from_array(values, FileOptions(missing=[])).values.size == values.size


@given(st.integers(0, 10_000))
def test_whole_numbers_with_heavy_tails_hold_no_code(seed):
    assert from_array(np.round(30 * RNG(seed).standard_cauchy(500)), FileOptions()).values.size == 500


def test_a_code_in_an_input_stops_the_run_too():
    table = pd.DataFrame({"y": X, "depth": coded(RNG(0).random(X.size), -999, 4)})
    with pytest.raises(InputError, match="the input 'depth': -999 occurs 4 times"):
        fit(table, "y", inputs="depth")
    assert (
        fit(table, "y", inputs="depth", settings=QUICK | {"data.missing": -999}).observed.size == X.size - 4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "transform", "model"),
    [
        (DEFAULTS / "rounded.csv", "none", "stable"),
        (DEFAULTS / "saturated.csv", "none", "student-t"),
        (DEFAULTS / "missed_fixes.csv", "diff", "stable"),
        (DEFAULTS / "missed_fixes.csv", "diff", "volatility-t"),
        (TAILS / "intraday.csv", "log-returns", "stable"),
        (TAILS / "intraday.csv", "log-returns", "leverage-t"),
    ],
)
def test_the_commands_that_follow_a_fit_follow_what_was_found(file, transform, model):
    run = fit(file, None, transform, model=model)
    assert run.config.data.measured
    tested = abcstable.backtest(run, 1000, [0.05, 0.95], report=False)
    for row in tested.levels.values():
        assert row["observed"] == pytest.approx(50, abs=4 * (1000 * 0.05 * 0.95) ** 0.5)
    ends = abcstable.predict(run, [0.1, 0.9], horizon=3, report=False).quantiles
    assert ends["0.1"]["value"] < 0 < ends["0.9"]["value"]
    if model == "stable":
        low = 5 * np.quantile(run.observed, 0.05)
        assert (
            0.5 < abcstable.rare(from_run=run, low=low, steps=3, replicates=32, report=False).probability < 1
        )


@pytest.mark.slow
def test_a_forecast_holds_the_doubt_about_its_season():
    """The night's scale rests on 39 nights, so its log is known to about 0.85 / √39."""
    run = fit(TAILS / "intraday.csv", None, "log-returns")
    row = abcstable.predict(run, 0.05, report=False).quantiles["0.05"]
    assert np.log(row["low"] / row["high"]) / (2 * 1.96) == pytest.approx(0.85 / 39**0.5, rel=0.2)
    staying = abcstable.rare(from_run=run, low=row["value"], steps=1, report=False)
    assert staying.probability == pytest.approx(0.95, abs=4 * staying.standard_error)


@pytest.mark.slow
def test_choose_ranks_only_models_whose_evidence_is_in_the_same_units():
    choice = abcstable.choose(
        DEFAULTS / "rounded.csv", models=["stable", "normal", "volatility"], seed=1, report=False
    )
    assert [each["model"] for each in choice.models] == ["stable", "normal"]
    assert "data.rounded" in check(choice, "model-volatility").message


@pytest.mark.slow
def test_each_group_is_fitted_as_it_was_measured_on_one_usual_step():
    hours = pd.date_range("2024-01-01", periods=800, freq="h")
    parts = {"hourly": walk(*missed(hours, 0.2)), "slow": walk(hours[::4], 4, seed=1)}
    pd.concat(parts, names=["g"]).reset_index(level=0).to_csv("groups.csv", index=False)
    result = fit("groups.csv", "x", "diff", by="g", settings=QUICK)
    for name in parts:
        assert result.summary[f"gamma[{name}]"]["mean"] == pytest.approx(
            1, abs=3 * result.summary[f"gamma[{name}]"]["sd"]
        )
    shutil.copytree(result.path, "moved")
    assert samples_of(abcstable.run("moved/config.yaml", report=False).path) == samples_of(result.path)


@pytest.mark.slow
def test_a_column_that_is_rounded_stands_beside_one_that_is_not():
    result = fit(pd.DataFrame({"fine": X, "coarse": (X / 1.5).round()}), each_column=True)
    assert "rounded to 1 in 1" in result.record["data"]
    assert alarms(result) == {}
    assert samples_of(abcstable.run(result.path / "config.yaml", report=False).path) == samples_of(
        result.path
    )


def test_a_pareto_law_above_a_limit_begins_there():
    run = fit(DEFAULTS / "threshold.csv", model="pareto", settings={"data.truncated": [2000, None]})
    xi, _, gamma = stats.genpareto.fit(run.observed, floc=2000)
    assert (alarms(run), run.summary["delta"]["mean"]) == ({}, 2000)
    for name, value in (("xi", xi), ("gamma", gamma)):
        assert run.summary[name]["mean"] == pytest.approx(value, abs=0.3 * run.summary[name]["sd"])
    loose = fit(DEFAULTS / "threshold.csv", model="pareto", settings=QUICK | {"data.truncated": [0, None]})
    assert loose.summary["delta"]["mean"] == pytest.approx(2000, abs=3 * loose.summary["delta"]["sd"])
