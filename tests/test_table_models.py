"""Models of tables: several columns, inputs, gaps, few values, whole numbers and constraints."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, check, cli, cli_json, refused, samples_of
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from scipy import stats
from test_user_models import uniform

import abcstable
from abcstable.data.observations import Expected
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.errors import InputError

SIMULATORS = ROOT / "tests/simulators"
EXPECTED = json.loads((SIMULATORS / "expected.json").read_text())
NAMES = ["growth", "doses", "logistic", "ordered", "predators", "one_count"]
SMALL = {"algorithm.simulations": 4000, "algorithm.pilots": 6}


def run(name, overrides=(), **options):
    return abcstable.run(SIMULATORS / f"{name}.yaml", overrides, **{"report": False, "workers": 1} | options)


def assert_near(result, exact, shift=0.4, ratios=(0.85, 1.2)):
    for name, row in exact.items():
        assert abs(result.summary[name]["mean"] - row["mean"]) < shift * row["sd"]
        assert ratios[0] < result.summary[name]["sd"] / row["sd"] < ratios[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in NAMES[1:4])) for n in NAMES]
)
def test_auto_gives_the_exact_posterior(name):
    result = run(name)
    assert_near(result, EXPECTED[name]["posterior"])
    assert [found.name for found in result.checks if found.status != "pass"] == []
    for event, share in EXPECTED[name].get("shares", {}).items():
        found = result.samples["weight"] @ eval(event, dict(result.samples))
        assert found == pytest.approx(share, abs=4 * np.sqrt(share / result.ess))


def read(content, **options):
    Path("data").write_text(content)
    return read_series("data", FileOptions(**options), Expected(False, False, table=True))


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=30).filter(
        lambda rows: all(map(any, zip(*rows, strict=True)))
    ),
    st.sampled_from(["", "NA"]),
    st.sampled_from([1, -1]),
)
@examples(max_examples=150)
def test_gaps_keep_their_place(present, blank, step):
    table = np.where(present, np.random.default_rng(0).normal(size=(len(present), 2)).round(3), np.nan)
    frame = pd.DataFrame(table, pd.date_range("2024-01-01", periods=len(table), name="date"), ["a", "b"])
    found = read(frame[::step].to_csv(na_rep=blank), column=["b", "a"], inputs=["date"])
    np.testing.assert_array_equal(found.design.table(found.values), table[:, ::-1])
    assert found.design.inputs["date"].tolist() == list(range(len(table)))


@pytest.mark.parametrize(
    ("content", "present"),
    [
        ("x\n1.5\n\n\n4\n2\n", [1, 0, 0, 1, 1]),
        ('x\n""\n1.5\n""\n4\n2\n', [0, 1, 0, 1, 1]),
        ("x\n\n1.5\n\n4\n\n2\n", [1, 1, 1]),
        ("x\nNA\n1.5\n4\n2\nNA\n", [0, 1, 1, 1, 0]),
        ("[null, 1.5, null, 4, 2, null]", [0, 1, 0, 1, 1, 0]),
        ("time,x\n1,1.5\n\n2,\n3,4\n,\n4,2\n", [1, 0, 1, 1]),
    ],
)
def test_gaps_in_one_column(content, present):
    found = read(content, column="x" if "x" in content else None)
    assert (found.values.tolist(), found.design.present[:, 0].tolist()) == ([1.5, 4, 2], present)


def test_uneven_dates_warn_unless_they_are_an_input():
    content = pd.read_csv(SIMULATORS / "growth.csv").dropna().to_csv(index=False)
    assert "data.inputs" in check(read(content, column="cases"), "spacing").message
    assert not read(content, column="cases", inputs=["date"]).checks
    assert not read((SIMULATORS / "growth.csv").read_text(), column="cases").checks


@pytest.mark.parametrize(
    ("content", "inputs"),
    [
        ("t,y\n18:00,1.5\n21:00,2\n00:00,3\n03:00,1\n", {"t": [0.75, 0.875, 1, 1.125]}),
        (
            "start,end,y\n2024-01-01,2024-01-11,1.5\n2024-01-02,2024-01-15,2\n",
            {"start": [0, 1], "end": [10, 14]},
        ),
        ("date,y\n20240130,1.5\n20240131,2\n20240202,1\n", {"date": [0, 1, 3]}),
        ("t,y\n172800,1.5\n259200,2\n345600,1\n", {"t": [172800, 259200, 345600]}),
    ],
)
def test_times_as_inputs(content, inputs):
    found = read(content, column="y", inputs=list(inputs)).design.inputs
    assert {name: x.tolist() for name, x in found.items()} == inputs


def test_inputs_that_cannot_be_matched_or_are_missing():
    Path("m.py").write_text("def simulate(rng, n, k, u):\n    return rng.normal(k * u.cumsum())\n")
    options, y = {"model": "m.py", "overrides": {"priors.k": uniform(0, 1)}}, pd.Series([1.5, np.nan, 2, 4])
    with pytest.raises(InputError, match="different indexes"):
        abcstable.fit(y, inputs={"u": y[::-1]}, **options)
    with pytest.raises(InputError, match="input 'u' is empty in 1 of the rows"):
        abcstable.fit(y, inputs={"u": y}, **options)


def test_columns_are_transformed_together_and_inputs_are_not():
    found = read("a,b,u\n1,10,5\n2,,6\n4,30,7\n8,20,8\n", column=["a", "b"], inputs="u", transform="diff")
    assert found.design.table(found.values).tolist() == [[3, 20], [4, -10]]
    assert found.design.inputs["u"].tolist() == [7, 8]


@pytest.mark.slow
def test_files_frames_and_arrays_give_the_same_samples():
    frame = pd.read_csv(SIMULATORS / "logistic.csv")
    settings = {"priors.level": uniform(-5, 5), "priors.slope": uniform(-5, 5), "algorithm.simulations": 1500}
    options = {
        "model": SIMULATORS / "logistic.py",
        "overrides": settings,
        "seed": 1,
        "report": False,
        "workers": 1,
    }
    runs = [
        abcstable.fit(SIMULATORS / "logistic.csv", inputs="score", **options),
        abcstable.fit(frame.assign(passed=frame.passed > 0), "passed", inputs=["score"], **options),
        abcstable.fit(frame.passed.to_numpy(), inputs={"score": frame.score}, **options | {"workers": 3}),
    ]
    runs.append(abcstable.run(runs[0].path / "config.yaml", report=False, workers=1))
    assert len({samples_of(each.path) for each in runs}) == 1
    assert (runs[0].path / "observed.csv").read_text().startswith("x\n")
    with pytest.raises(InputError, match="needs inputs"):
        abcstable.predict(runs[0])


@pytest.mark.slow
def test_an_input_may_be_called_x():
    Path("m.py").write_text("def simulate(rng, n, slope, x):\n    return rng.normal(slope * x)\n")
    x, y, settings = np.array([1, 2, 3]), np.array([2.5, 3.5, 6]), {"priors.slope": uniform(0, 5)} | SMALL
    result = abcstable.fit(y, overrides=settings, model="m.py", inputs={"x": x}, seed=1, report=False)
    assert_near(result, {"slope": {"mean": x @ y / (x @ x), "sd": (x @ x) ** -0.5}})


SEES = """
import numpy as np
def simulate(rng, n, mean, u):
    assert n == u.size == 5
    return {shape}
def summarise(x, u):
    assert {seen}
    return [np.nanmean(x)]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "shape", "seen"),
    [
        ("a", "rng.normal(mean, 1, n)", "x.shape == (4,) and u.tolist() == [1, 3, 4, 5]"),
        ("a", "rng.normal(mean, 1, 4)", "x.shape == (4,)"),
        ("a", "{'b': u, 'A': rng.normal(mean, 1, n)}", "x.shape == (4,)"),
        (["a", "b"], "rng.normal(mean, 1, (n, 2))", "np.argwhere(np.isnan(x)).tolist() == [[1, 0], [4, 1]]"),
        (["a", "b"], "{'b': rng.normal(mean, 1, 4), 'a': rng.normal(mean, 1, n)}", "u.size == len(x) == 5"),
    ],
)
def test_what_the_functions_see(columns, shape, seen):
    Path("m.py").write_text(SEES.format(shape=shape, seen=seen))
    Path("t.csv").write_text("u,a,b\n1,0.5,1.5\n2,,0.2\n3,1.1,0.9\n4,2,0.4\n5,0.4,\n")
    settings = {"priors.mean": uniform(-5, 5), "algorithm.simulations": 4000}
    result = abcstable.fit(
        "t.csv", columns, overrides=settings, model="m.py", inputs="u", seed=1, report=False, workers=1
    )
    x = pd.read_csv("t.csv")[columns].to_numpy()
    assert_near(result, {"mean": {"mean": np.nanmean(x), "sd": np.isfinite(x).sum() ** -0.5}})
    np.testing.assert_array_equal(
        abcstable.load_run(result.path).observed, x if x.ndim > 1 else x[~np.isnan(x)]
    )


@pytest.mark.slow
def test_ten_plain_numbers():
    names, x = [f"m{at}" for at in range(10)], np.random.default_rng(0).normal(0, 2**0.5, 10)
    Path("m.py").write_text("def simulate(rng, n, **means):\n    return rng.normal([*means.values()])\n")
    priors = {"priors": dict.fromkeys(names, {"dist": "normal", "mean": 0, "sd": 1})}  # noqa: RUF024
    result = abcstable.fit(x, overrides=priors, model="m.py", seed=1, report=False, workers=1)
    assert_near(
        result, {name: {"mean": value / 2, "sd": 0.5**0.5} for name, value in zip(names, x, strict=True)}
    )
    assert check(result, "learning").status == "pass"


WHOLE = """
def allowed(steps, part):
    return steps + part > 3.5
def simulate(rng, n, steps, part):
    assert type(steps) is int and allowed(steps, part)
    return rng.normal([steps, part], [1, 0.3])
def log_likelihood(x, steps, part):
    assert type(steps) is int and allowed(steps, part)
    return -((x[0] - steps) ** 2 + (x[1] - part) ** 2 / 0.09) / 2 - 0.633904
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "adjust"),
    [("auto", None), ("likelihood", None), ("smc-prc", "linear")]
    + [pytest.param(name, "linear", marks=pytest.mark.slow) for name in ("rejection", "mcmc")],
)
def test_whole_numbers_and_a_constraint_under_every_algorithm(algorithm, adjust):
    Path("m.py").write_text(WHOLE)
    priors = {"steps": {"dist": "integer", "low": 1, "high": 9}, "part": uniform(0, 1)}
    settings = {"priors": priors, "algorithm": QUICK[algorithm], "adjust": adjust}
    result = abcstable.fit([4.2, 0.4], overrides=settings, model="m.py", seed=1, report=False, workers=1)
    steps, part = result.samples["steps"], result.samples["part"]
    assert np.all(steps + part > 3.5)
    assert "." not in pd.read_csv(result.path / "samples.csv", dtype=str).steps.sum()
    assert type(result.summary["steps"]["median"]) is int

    grid = np.stack(np.meshgrid(np.arange(1, 10), (np.arange(1000) + 0.5) / 1000)).reshape(2, -1)
    grid = grid[:, grid.sum(axis=0) > 3.5]
    likelihood = stats.norm.pdf(4.2, grid[0]) * stats.norm.pdf(0.4, grid[1], 0.3)
    mean = np.average(grid, axis=1, weights=likelihood)
    sd = np.sqrt(np.diag(np.cov(grid, aweights=likelihood)))
    assert_near(
        result,
        {name: {"mean": m, "sd": s} for name, m, s in zip(priors, mean, sd, strict=True)},
        ratios=(0.8, 1.25),
    )
    if algorithm == "likelihood":
        error = result.record["log_marginal_likelihood_error"]
        assert result.record["log_marginal_likelihood"] == pytest.approx(
            np.log(likelihood.mean()), abs=4 * error
        )


@pytest.mark.slow
def test_sweeps_calibration_and_reports_of_a_table():
    swept = run("predators", {"algorithm.simulations": 1500, "sweep": {"seed": [1, 2]}})
    assert (swept.path / "observed.csv").read_text().startswith("prey,hunters\n")
    assert cli("diagnose", swept.runs[0].path).exit_code == 0
    page = (swept.runs[0].path / "report.html").read_text()
    assert page.index("The data and the fit") < page.index("Marginals")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one_count", "ordered"])
def test_intervals_cover(name):
    found = abcstable.calibrate(SIMULATORS / f"{name}.yaml", SMALL, replicates=30, report=False, workers=1)
    assert [each.name for each in found.checks if each.status == "fail"] == []


def test_sample_gives_tables():
    both = abcstable.sample(model=SIMULATORS / "ordered.py", upper=50, lower=-50, n=7, seed=1)
    assert both.shape == (7, 2)
    assert both.mean(axis=0) == pytest.approx([50, -50], abs=2)
    assert cli(
        "sample", "--model", SIMULATORS / "ordered.py", "--upper", 1, "--lower", 0, "-n", 3
    ).stdout.startswith("treated,control\n")
    curve = cli_json(
        "sample",
        "--model",
        SIMULATORS / "doses.py",
        "--top",
        1000,
        "--decay",
        1,
        "--dose",
        "0,1",
        "--seed",
        1,
    )
    assert curve["draws"] == pytest.approx([1000, 1000 / np.e], abs=4)
    Path("m.py").write_text(
        "def simulate(rng, n, dice):\n    return rng.integers(1, 7, (dice, n)).sum(axis=0)\n"
    )
    assert abcstable.sample(model="m.py", dice=2, seed=1).mean() == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize(
    ("name", "override", "phrases"),
    [
        ("doses", "data.inputs=null", ["does not match", "dose"]),
        ("doses", "data.inputs=[dose, date]", ["does not match", "date"]),
        ("doses", "data.inputs=[response]", ["'response' is named twice"]),
        ("ordered", "data.column=[treated, placebo]", ["no column 'placebo'"]),
        ("ordered", "priors.lower=6", ["allowed holds for only 0"]),
        ("one_count", "priors.trials.high=2.5", ["priors.trials.high"]),
        ("predators", "data.column=prey", ["gave shape (1, 21, 2)"]),
    ],
)
def test_refusals(name, override, phrases):
    refused(cli("run", SIMULATORS / f"{name}.yaml", override), *phrases)
    assert not Path("runs").exists()


def test_a_built_in_model_takes_one_column():
    shutil.copy(SIMULATORS / "ordered.csv", ".")
    refused(
        cli("fit", "ordered.csv", "--column", "treated", "--column", "control", "--model", "stable"),
        "one column",
    )


@pytest.mark.slow
def test_a_whole_number_chooses_between_two_simulators():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/models.md").read_text(), re.DOTALL)
    Path("m.py").write_text(next(block for block in blocks if "clumped" in block))
    x, means = np.random.default_rng(3).negative_binomial(6, 6 / 9, 25), np.linspace(0.01, 10, 1000)[:, None]
    priors = {"priors": {"clumped": {"dist": "integer", "low": 0, "high": 1}, "mean": uniform(0, 10)}}
    result = abcstable.fit(x, overrides=priors, model="m.py", seed=1, workers=1)
    plain, clumped = (
        law.pmf(x).prod(axis=1).sum() for law in (stats.poisson(means), stats.nbinom(2, 2 / (2 + means)))
    )
    share = clumped / (plain + clumped)
    assert_near(result, {"clumped": {"mean": share, "sd": np.sqrt(share * (1 - share))}})
    assert [found.name for found in result.checks if found.status == "fail"] == []


@pytest.mark.slow
def test_a_whole_number_can_be_fixed_or_certain():
    Path("m.py").write_text(
        "def simulate(rng, n, k, j):\n    return rng.normal(len(range(k)) + j, 0.1, n)\n"
        "def log_likelihood(x, k, j):\n    return -50 * ((x - k - j) ** 2).sum()\n"
    )
    priors = {"k": {"dist": "integer", "low": 3, "high": 3}, "j": {"dist": "integer", "low": 0, "high": 9}}
    runs = [
        abcstable.fit(
            [7.1, 6.9],
            overrides={"priors": priors, "algorithm": QUICK[name]},
            model="m.py",
            seed=1,
            report=False,
        )
        for name in ("auto", "likelihood")
    ]
    assert [(each.summary["k"]["mean"], each.summary["j"]["median"]) for each in runs] == [(3, 4)] * 2
    assert "inf" not in cli("compare", *(each.path for each in runs), "--no-report").stdout
