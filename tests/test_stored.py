"""Fitting from a table of simulations that was made elsewhere."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, cli_json, refused, write_config
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from yardsticks import SHARED

import abcstable
from abcstable.checks import Check
from abcstable.data.layout import whole
from abcstable.data.options import FileOptions
from abcstable.diagnostics.groups import over_groups
from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.inference.estimators.informativeness import Informativeness
from abcstable.inference.priors.prior import Marginal
from abcstable.inference.stored.drawn import TablePrior, fitted_law, orders_in
from abcstable.models.parameter import Parameter
from abcstable.models.user.table import TableModel
from benchmarks.tables import CASES

ROWS = 4000


def line_table(rows=ROWS, seed=0):
    """The posterior of each parameter is normal, with 0.8 times its summary for a mean, and variance 0.2."""
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((2, rows))
    noise = rng.standard_normal((3, rows))
    return pd.DataFrame({"a": a, "b": b, "x": a + noise[0] / 2, "y": b + noise[1] / 2, "noise": noise[2]})


DATA = {"x": [0.5], "y": [-1.0], "noise": [0.1]}
TEXTBOOK = {"algorithm": "rejection", "adjust": "linear"}  # It is quick, where the learner is not the point.


def settings(table, data=DATA, model=(), by=None, **more):
    for name, columns in (("table.csv", table), ("data.csv", data)):
        if columns is not None:
            pd.DataFrame(columns).to_csv(name, index=False)
    model = {"simulations": "table.csv", **dict(model)}
    return {"seed": 1, "model": model, "data": {"file": "data.csv", "by": by}, **more}


def fit(*arguments, **keywords):
    return abcstable.run(settings(*arguments, **keywords), report=False)


def alarms(result):
    return {check.name: check for check in result.checks if check.status != "pass"}


def assert_near(summary, exact):
    for name, (mean, sd) in exact.items():
        assert abs(summary[name]["mean"] - mean) < 0.2 * sd
        assert summary[name]["sd"] == pytest.approx(sd, rel=0.12)


LINE = {"a": (0.4, 0.2**0.5), "b": (-0.8, 0.2**0.5)}


@pytest.mark.slow
def test_a_table_gives_a_whole_run_that_opens_without_it():
    found = cli_json("run", write_config(settings(line_table())), "--strict")
    assert_near(found["summary"], LINE)
    assert {check["status"] for check in found["checks"]} == {"pass"}
    assert (found["simulations"], found["reused"]) == (0, ROWS)
    assert [each["used"] for each in found["summaries"]] == [True, True, False]
    assert found["summaries"][0]["bits"] == pytest.approx(np.log2(5) / 2, abs=0.06)
    path = Path(found["run_dir"])
    assert "What each summary tells" in (path / "report.html").read_text()
    again = abcstable.run(path / "config.yaml", report=False)
    assert (again.path / "samples.csv").read_bytes() == (path / "samples.csv").read_bytes()
    assert not alarms(again)
    Path("table.csv").unlink()
    assert abcstable.load_run(path).summary == found["summary"]
    assert cli("diagnose", path, "--no-report").exit_code == 0
    assert cli("compare", path, again.path, "--no-report").exit_code == 0
    refused(cli("predict", path), "is a table")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_conjugate_models_with_useless_and_wild_summaries(name):
    rng = np.random.default_rng(11)
    theta, summaries = CASES[name].table(rng, 30_000)
    data = {key: x[:1] for key, x in CASES[name].table(rng, 500)[1].items()}
    run = fit(theta | summaries, data)
    assert_near(run.summary, CASES[name].exact({key: x[0] for key, x in data.items()}))
    assert not alarms(run)


@pytest.mark.parametrize("rows", [1, 2])
def test_the_report_names_the_table_without_its_folder(rows):
    result = abcstable.run(settings(line_table(), {key: x * rows for key, x in DATA.items()}, **TEXTBOOK))
    page = (result.path / "report.html").read_text()
    assert "simulations: table.csv" in page
    assert str(Path.cwd()) not in page


def test_rejection_keeps_the_nearest_rows():
    table = line_table()
    run = fit(table, algorithm="rejection", epsilon={"quantile": 0.05})
    summaries = table[[*DATA]]
    scaled = (summaries - pd.DataFrame(DATA).iloc[0]) / summaries.apply(stats.median_abs_deviation)
    assert np.sort(run.samples["a"]) == pytest.approx(
        np.sort(table.a[(scaled**2).sum(axis=1).nsmallest(200).index])
    )
    assert_near(fit(table, **TEXTBOOK).summary, LINE)


@pytest.mark.slow
def test_a_stated_prior_is_checked_and_obeyed():
    normal = {"dist": "normal", "mean": 0, "sd": 1}
    assert not alarms(fit(line_table(), priors={"a": normal}, **TEXTBOOK))
    run = fit(line_table(), priors={"a": normal | {"sd": 0.5}})
    assert "stated prior of a:" in alarms(run)["table-prior"].message
    assert_near(run.summary, LINE | {"a": (0.25, 0.125**0.5)})


def test_a_prior_that_goes_on_where_the_table_ends_is_no_silent_cut():
    table = line_table(8000).query("a < 0.3")
    run = fit(table, priors={"a": {"dist": "normal", "mean": 0, "sd": 1}}, **TEXTBOOK)
    assert alarms(run)["table-range"].status == "fail"


@pytest.mark.parametrize("data", [{"x": [9.0], "twin": [9.0]}, {"x": [1.0], "twin": [-1.0]}])
def test_data_outside_the_table_fail(data):
    table = line_table()
    run = fit(table.assign(twin=table.x + table.noise / 20), DATA | data, **TEXTBOOK)
    assert alarms(run)["outside-table"].status == "fail"


@pytest.mark.slow
def test_too_few_near_rows_give_a_box_that_holds_the_posterior():
    table = line_table(1000)
    table = table.assign(a=60 * table.a, b=60 * table.b, x=59 * table.a + table.x, y=59 * table.b + table.y)
    box = re.search(r"box: a from (\S+) to (\S+), b from", alarms(fit(table))["table-size"].message)
    assert -10 < float(box[1]) < 0.5 - 4 * 0.5
    assert 0.5 + 4 * 0.5 < float(box[2]) < 10


@pytest.mark.slow
def test_several_rows_share_one_training_and_keep_their_labels():
    labels = ["=1+1", "<b>007</b>", "a, b"]
    data = {"site": labels, "x": [0.5, -1, 2], "y": [-1, 0, 1], "noise": [0, 0, 0]}
    result = abcstable.run(settings(line_table(), data, by="site"))
    assert result.groups == labels
    assert_near(
        result.summary, {f"a[{at}]": (0.8 * x, 0.2**0.5) for at, x in zip(labels, data["x"], strict=True)}
    )
    assert not alarms(result)
    assert not result.results["trained_alone"]
    opened = abcstable.load_run(result.path)
    assert opened.samples["b[a, b]"].mean() == pytest.approx(0.8, abs=0.1)
    assert "<b>007" not in (result.path / "report.html").read_text()
    assert "<b>007</b>" in cli("resume", result.path, "--no-report").stdout
    assert fit(None, data, **TEXTBOOK).groups == ["1", "2", "3"]


def test_an_interrupted_run_begins_again_to_the_same_samples():
    run = fit(line_table(), **TEXTBOOK)
    before = run.samples["a"]
    folder.update_record(run.path, status="interrupted")
    assert abcstable.resume(run.path, report=False).samples["a"] == pytest.approx(before)


def models_table(rows=9000):
    rng = np.random.default_rng(2)
    which = rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    x = rng.normal(np.array([0, 1.5, 0])[which], np.array([1, 1, 3])[which])
    return pd.DataFrame(
        {"model": np.array(["null", "shifted", "wide"])[which], "x": x, "rate": rng.random(rows)}
    )


def exact_chances(x):
    terms = np.array([0.5, 0.3, 0.2]) * stats.norm.pdf(np.reshape(x, (-1, 1)), [0, 1.5, 0], [1, 1, 3])
    return terms / terms.sum(axis=1, keepdims=True)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, TEXTBOOK])
def test_labels_make_it_a_choice_between_models(more):
    found = cli_json("run", write_config(settings(table := models_table(), {"x": [1.0]}, **more)))
    assert [*found["models"].values()] == pytest.approx(exact_chances(1.0)[0], abs=0.05)
    assert {check["status"] for check in found["checks"]} == {"pass"}
    best = exact_chances(table.x[table.model == "null"]).argmax(axis=1)
    assert found["confusion"]["null"]["null"] == pytest.approx(np.mean(best == 0), abs=0.07)  # of 450 rows
    assert abcstable.load_run(found["run_dir"]).models == found["models"]
    assert cli("diagnose", found["run_dir"]).exit_code == 0


def test_models_may_be_numbered_and_one_may_be_fitted():
    table = pd.concat([line_table().assign(scenario=1), (line_table() + 5).assign(scenario=2, b=np.nan)])
    assert fit(table, model={"labels": "scenario"}, **TEXTBOOK).models == pytest.approx(
        {"1": 1, "2": 0}, abs=0.01
    )
    data = {name: [x[0] + 5] for name, x in DATA.items()}
    run = fit(table, data, model={"labels": "scenario", "only": 2}, **TEXTBOOK)
    assert run.parameters == ("a",)
    assert_near(run.summary, {"a": (5.4, 0.2**0.5)})


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "stored").exists(), reason="needs the shared folder")
def test_the_three_peoples():
    home = SHARED / "stored"
    config = {
        "model": {"simulations": home / "histories.csv"},
        "data": {"file": str(home / "peoples.csv"), "by": "people"},
    }
    found = abcstable.run(config, seed=1, report=False)
    for people, chances in json.loads((home / "expected.json").read_text())["probabilities"].items():
        assert found.models[people] == pytest.approx(chances, abs=0.04)
    assert not alarms(found)


@pytest.mark.slow
def test_calibrate_holds_rows_out():
    result = abcstable.calibrate(settings(line_table(), **TEXTBOOK), replicates=200, report=False)
    assert not alarms(result)
    assert result.parameters["a"]["rmse"] == pytest.approx(0.2**0.5, rel=0.15)  # three errors


@pytest.mark.slow
def test_calibrate_covers_for_the_learners():
    theta, summaries = CASES["counts"].table(np.random.default_rng(3), 10_000)
    data = {name: x[:1] for name, x in summaries.items()}
    assert not alarms(abcstable.calibrate(settings(theta | summaries, data), replicates=40, report=False))


def test_unusable_rows_are_counted_and_a_constant_is_fixed():
    table = line_table().assign(size=50, host="node7")
    table.loc[:59, "x"], table.loc[60:69, "y"], table.loc[70:74, "a"] = np.nan, np.inf, np.nan
    table.to_csv("table.csv")  # with its row numbers
    run = fit(None, **TEXTBOOK)
    message = alarms(run)["invalid-simulations"].message
    assert "5 lack a finite parameter or a label, and 70 lack a finite summary, most often x" in message
    assert (run.parameters, run.free, run.summary["size"]["mean"]) == (("a", "b", "size"), ["a", "b"], 50)


def test_a_summary_that_the_data_lack_does_not_pass_for_a_parameter_in_silence():
    data = {"x": [0.5], "noise": [0.0]}
    assert (
        "b and y are both taken for parameters"
        in alarms(fit(line_table(), data, **TEXTBOOK))["parameters"].message
    )
    assert fit(None, data, model={"parameters": ["a"]}, **TEXTBOOK).parameters == ("a",)
    assert "not used: why" in alarms(fit(None, data | {"why": [1]}, **TEXTBOOK))["summaries"].message


@pytest.mark.parametrize(
    ("table", "data", "more", "said"),
    [
        (line_table(), DATA | {"y": [np.nan]}, {}, "data.csv, row 2: the summary 'y' is empty"),
        (line_table(), DATA | {"y": ["high"]}, {}, "the summary 'y' has 'high'"),
        (line_table(), {"z": [1]}, {}, "has none of the columns of"),
        (line_table(60), DATA, {}, "That leaves 60, and 100 are needed"),
        (line_table().assign(a=1, b=2), DATA, {}, "no parameter (a, b) varies"),
        (line_table().drop(columns=["a", "b"]), DATA, {}, "has 0 numeric columns that the data lack"),
        (line_table(), DATA, {"priors": {"c": 1}}, "priors.c: "),
        (line_table(), DATA, {"priors": {"a": 1}}, "priors.a: it varies in the table"),
        (
            line_table(),
            DATA,
            {"priors": {"a": {"dist": "uniform", "low": 5, "high": 6}}},
            "under 100 rows lie",
        ),
        (line_table(), DATA, {"algorithm": "mcmc"}, "can be fitted by auto or rejection"),
        (line_table(), {"g": ["n", "n"], "x": [1, 2]}, {"by": "g"}, "row 3: its 'g' is empty or repeated"),
        (
            models_table().assign(site=lambda t: t.model),
            {"x": [1]},
            {},
            "Choose the one that does with model.labels",
        ),
        (models_table(), {"x": [1]}, {"model": {"only": "wid"}}, "no row of"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(table, data, more, said):
    with pytest.raises(InputError, match=re.escape(said)):
        fit(table, data, **more)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"\x80\x04\x95cos\nsystem\n", "a Python pickle"),
        (gzip.compress(b"a,x\n" + b"1.5,2\n" * 999, mtime=0)[:30], "the archive cannot be opened"),
        (b"1.5,2.5\n" * 200, "its columns have no names"),
        (b"a,x\n" + b"1.5,2\n" * 200 + b"1.5,oops\n1.5,2\n", "row 202: 'oops' is not a number"),
    ],
    ids=["pickle", "cut", "nameless", "word"],
)
def test_a_damaged_or_foreign_table_is_refused(content, said):
    Path("table.csv").write_bytes(content)
    refused(cli("run", write_config(settings(None))), "table.csv", said)


@pytest.mark.parametrize("form", ["parquet", "npy", "json", "csv.gz"])
def test_every_format_gives_the_same_samples(form):
    table = line_table(500).round(6)
    expected = fit(table, **TEXTBOOK).samples["a"]
    if form == "npy":
        np.save("table.npy", table.to_records(index=False))
    else:
        getattr(table, f"to_{form.partition('.')[0]}")(f"table.{form}")
    assert fit(None, model={"simulations": f"table.{form}"}, **TEXTBOOK).samples["a"] == pytest.approx(
        expected
    )


@given(st.integers(300, 4000), st.sampled_from([",", ";", "\t"]), st.sampled_from(["\n", "\r\n"]))
def test_text_reads_the_same_in_pieces(size, separator, end):
    table = line_table(300).assign(model=["p", "q", "r"] * 100)
    text = table.to_csv(sep=separator, lineterminator=end, index=False)
    Path("long.csv").write_text(f"# made on a cluster{end}{text}", newline="")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(whole, "_PIECE_BYTES", 8 * size)
        found = whole.read_columns("long.csv", FileOptions())
    assert np.array_equal(found.rows, 3 + np.arange(300))
    assert all(np.array_equal(x, table[name]) for name, x in found.numbers.items())
    assert np.array(found.labels["model"].names)[found.labels["model"].codes].tolist() == [*table.model]


@pytest.mark.parametrize(
    "law", [stats.uniform(2, 3), stats.norm(), stats.loguniform(1e-3, 10), stats.gamma(2)]
)
def test_a_law_fitted_to_draws_has_their_density(law):
    fitted = Marginal(Parameter("x"), fitted_law(law.rvs(30_000, random_state=0), whole=False))
    x = law.ppf(np.linspace(0.05, 0.95, 50))
    assert fitted.log_density(x) == pytest.approx(law.logpdf(x), abs=0.15)
    assert law.cdf(fitted.quantile(law.cdf(x))) == pytest.approx(law.cdf(x), abs=0.012)  # four errors


def test_draws_that_keep_an_order_give_a_prior_that_does():
    rng = np.random.default_rng(0)
    theta = np.column_stack([np.sort(rng.random((20_000, 2)), axis=1), 2 + rng.random(20_000)])
    assert orders_in(theta) == [(0, 1)]
    specs = {name: fitted_law(x, whole=False) for name, x in zip("abc", theta.T, strict=True)}
    prior = TablePrior(
        specs, TableModel.model_validate({"simulations": "t", "parameters": [*specs]}), [(0, 1)]
    )
    prior.tie(theta, rng)
    a, b, _ = prior.sample(20_000, rng).T
    assert (b - a).min() >= 0
    assert np.mean(b - a) == pytest.approx(1 / 3, abs=0.02)


def test_a_summary_is_useful_by_its_spread_or_by_clearing_noise():
    rng = np.random.default_rng(0)
    theta, (shock, spread, idle) = rng.uniform(1, 3, (5000, 1)), rng.standard_normal((3, 5000))
    features = np.column_stack([theta[:, 0] + shock, shock, spread * theta[:, 0], idle, np.ones(5000)])
    assert Informativeness.of(features, theta).useful.tolist() == [True, True, True, False, False]


@pytest.mark.parametrize(
    ("name", "count", "statuses", "verdict"),
    [
        ("fit-body", 3, ["warn"], "warn"),
        ("fit-body", 100, ["warn"], "pass"),
        ("fit-body", 100, ["warn"] * 4, "warn"),
        ("fit-body", 100, ["fail"], "warn"),
        ("fit-body", 20, ["fail"], "fail"),
        ("settled", 100, ["warn"], "warn"),
    ],
)
def test_a_check_over_groups_allows_for_their_number(name, count, statuses, verdict):
    every = [*statuses, *["pass"] * (count - len(statuses))]
    (check,) = over_groups({f"g{at}": [Check(name, status, "Seen.")] for at, status in enumerate(every)})
    assert check.status == verdict
    assert "stand out: g0" in check.message


def test_restating_one_prior_keeps_the_dependence_among_the_others():
    table = line_table()
    table = table.assign(c=table.a + table.noise / 3).drop(columns="noise")
    priors = {"b": {"dist": "normal", "mean": 0, "sd": 0.7}}
    run = fit(
        table, {"x": [0.5], "y": [-1.0]}, priors=priors, model={"parameters": ["a", "b", "c"]}, **TEXTBOOK
    )
    assert_near(run.summary, {"c": (0.4, (0.2 + 1 / 9) ** 0.5)})
