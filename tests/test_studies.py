"""Simulation studies, sweeps as lists, and the tables and figures that they give for a paper."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import DEADLINE, QUICK, ROOT, check, cli, cli_json, experiment, refused, write_config
from scipy import stats

import abcstable
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.json_schema import json_schema
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import TextTable
from abcstable.experiment.studies.scores import excess_rmse, scores
from abcstable.summaries.base import Context
from abcstable.summaries.zolotarev import Zolotarev

N = 25
FLAT = {"dist": "uniform", "low": -10, "high": 10}
# A normal law of sd 1, of which only the mean is unknown.
NORMAL_MEAN = {
    "seed": 1,
    "data": {"truth": {"alpha": 2, "beta": 0, "gamma": 0.5**0.5, "delta": 1}, "n": N},
    "priors": {"alpha": 2, "beta": 0, "gamma": 0.5**0.5, "delta": FLAT},
    "algorithm": QUICK["likelihood"],
}
SMC = {"name": "smc-prc", "particles": 200}
TWO = NORMAL_MEAN | {
    "replicates": 3,
    "sweep": [{"name": "exact"}, {"name": "abc", "algorithm": SMC, "epsilon": 3}],
}
FRAGILE = """
import numpy as np

def simulate(rng, n, mean):
    return rng.normal(mean, 1, n)

def log_likelihood(x, mean):
    if x[0] > 1.5:
        raise ValueError("too large")
    return -np.sum((x - mean) ** 2) / 2
"""


def study(settings, **options):
    return abcstable.run(settings, **{"report": False, "workers": 1} | options)


def figures_of(result):
    return [
        {key: x for key, x in each.items() if key not in ("seconds", "run_dir")}
        for each in json.loads(result.to_json())["members"]
    ]


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return [*csv.DictReader(file)]


@pytest.mark.slow
def test_a_normal_mean_has_the_closed_forms():
    count, sd = 200, N**-0.5
    (member,) = study(NORMAL_MEAN, replicates=count).as_json()["members"]
    row = member["parameters"]["delta"]
    assert row["bias"] == pytest.approx(0, abs=4 * sd / count**0.5)
    assert row["rmse"] == pytest.approx(sd, abs=4 * sd / (2 * count) ** 0.5)
    assert row["coverage_95"] == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / count) ** 0.5)
    assert row["width"] == pytest.approx(2 * 1.96 * sd, rel=0.02)
    # An sd has a relative error of 1 / √(2 count), and that of squares one of √(3.5 / count).
    assert row["bias_error"] == pytest.approx(sd / count**0.5, rel=4 / (2 * count) ** 0.5)
    assert row["rmse_error"] == pytest.approx(sd / (2 * count) ** 0.5, rel=4 * (3.5 / count) ** 0.5)
    assert member["failed"] == 0


def test_each_error_is_the_spread_of_its_figure_over_many_studies():
    rng, studies = np.random.default_rng(0), 1500
    found = []
    for _ in range(studies):
        shared, own = rng.standard_normal((2, 100))
        means = 0.3 + shared
        row = scores({"mean": means, "low": means - 1.5, "high": means + 1.5}, 0.0)
        row["excess"], row["excess_error"] = excess_rmse(means + 0.3 * own, means)
        found.append(row)
    for key in ("bias", "rmse", "coverage_95", "excess"):
        spread, error = np.std([row[key] for row in found]), np.mean([row[f"{key}_error"] for row in found])
        assert error == pytest.approx(spread, rel=4 / (2 * studies) ** 0.5 + 0.02)
    assert np.mean([row["coverage_95"] for row in found]) == pytest.approx(
        stats.norm.cdf(1.2) - stats.norm.cdf(-1.8), abs=4 * 0.04 / studies**0.5
    )


def test_members_share_their_data_and_any_replicate_can_be_run_again():
    result = study(TWO)
    exact, abc = (each["parameters"]["delta"] for each in result.as_json()["members"])
    assert min(exact["excess_rmse"], abc["excess_rmse"]) == 0
    assert "wasserstein" not in exact
    assert abc["sd_ratio"] > 1.3  # So loose an ε widens the posterior.
    rows = rows_of(result.path / "replicates.csv")
    assert [row["seed"] for row in rows[:3]] == [row["seed"] for row in rows[3:]]
    again = study(result.path / "2_abc/config.yaml", seed=int(rows[-1]["seed"]))
    assert again.summary["delta"]["mean"] == pytest.approx(float(rows[-1]["mean"]), rel=1e-12)
    assert float(rows[2]["mean"]) == pytest.approx(again.observed.mean(), abs=4 * N**-0.5 / 100**0.5)
    assert {path.suffix for path in result.path.glob("study.*")} == {".json", ".csv", ".md", ".tex"}


def test_with_a_file_only_the_seed_varies():
    np.savetxt("x.csv", np.random.default_rng(0).normal(1, 1, N))
    (member,) = study(NORMAL_MEAN | {"data": {"file": "x.csv"}}, replicates=4).as_json()["members"]
    row = member["parameters"]["delta"]
    assert row["bias"] is row["rmse"] is row["coverage_95"] is None
    assert 0 < row["spread"] < 0.3 * N**-0.5


@pytest.mark.slow
def test_a_study_is_the_same_for_any_workers_on_dask_and_after_resume():
    class Stopper(Observer):
        def progress(self, label, share, detail):
            if share > 0.5:
                raise KeyboardInterrupt

    whole = figures_of(study(TWO))
    assert figures_of(study(TWO, workers=2)) == whole
    assert figures_of(study(TWO, workers=2, scheduler="local")) == whole
    with pytest.raises(KeyboardInterrupt):
        study(TWO, out="cut", observer=Stopper())
    assert not [*Path("cut").glob("*/study.json")]
    refused(cli("resume", "cut", "budget.simulations=1e6"), "share one budget")
    assert figures_of(abcstable.resume("cut", report=False, workers=1)) == whole


@pytest.mark.slow
def test_a_replicate_that_fails_is_counted_and_named_and_the_rest_go_on():
    Path("fragile.py").write_text(FRAGILE)
    settings = NORMAL_MEAN | {"model": "fragile.py", "priors": {"mean": FLAT}}
    result = study(settings | {"data": {"truth": {"mean": 1}, "n": N}}, replicates=8)
    (member,) = result.as_json()["members"]
    assert 0 < member["failed"] == len(member["failures"]) < 8
    first = member["failures"][0]
    assert "too large" in first["error"]
    assert f"--seed {first['seed']}" in check(result, "failed-replicates").message
    assert (
        sum(row["status"] == "failed" for row in rows_of(result.path / "replicates.csv")) == member["failed"]
    )


@pytest.mark.parametrize(
    ("last", "phrases"),
    [
        ("  - algorithm: rejection\n    statistik: S1", ["line 5", "statistik"]),
        ("  - algorithm:\n      name: smc-prc\n      particle: 5", ["line 6", "particle"]),
        ("  - name: b\n    data:\n      n: -4", ["line 6", "data.n"]),
        ("  - {algorithm: auto}", ["line 4", "a name of its own"]),
        ("  - {replicates: 3}", ["line 4", "all the members"]),
        ("  - auto", ["line 2", "list the members"]),
        ("replicates: 1", ["line 4", "from 2 to"]),
    ],
)
def test_a_bad_member_is_refused_by_its_line_before_any_work(last, phrases):
    data = "data: {truth: {alpha: 1.7, beta: 0, gamma: 1, delta: 0}, n: 50}"
    Path("c.yaml").write_text(f"{data}\nsweep:\n  - {{algorithm: auto}}\n{last}\n")
    refused(cli("run", "c.yaml"), *phrases)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_list_gives_each_member_its_own_epsilon_and_the_report_can_be_read_alone():
    members = [{"statistic": "S1", "epsilon": 4}, {"statistic": "S5", "epsilon": 0.1}]
    settings = experiment("smc-prc", 60, sweep=members, algorithm_options={"min_acceptance": 0.2})
    done = cli("run", write_config(settings), "--figures", "pdf")
    (folder,) = Path("runs").iterdir()
    loose, tight = json.loads((folder / "comparison.json").read_text())["runs"]
    assert (loose["name"], loose["statistic"], loose["epsilon"]) == ("epsilon=4 S1", "mcculloch", 4)
    assert tight["epsilon"] > tight["epsilon_asked"] == 0.1
    assert 0 < tight["acceptance"] < 1
    assert "ε reached" in done.stdout
    assert "(S1)" not in done.stdout
    assert "not the 0.1 asked for" in " ".join(done.stderr.split())
    page = (folder / "report.html").read_text()
    assert (
        page.index("Truth: alpha = 1.7")
        < page.index("gamma ~ uniform")
        < page.index("<img")
        < page.index("<thead")
    )
    assert all((folder / link).exists() for link in re.findall(r'<a href="([^"]+)"', page))
    assert f'href="{tight["run_dir"]}/report.html"' in page
    for name in ("forest", "error-by-simulations", "error-by-seconds", "generations"):
        assert (folder / f"figures/{name}.pdf").exists()
    assert (folder / tight["run_dir"] / "figures/pairs.pdf").exists()


def test_what_does_not_apply_is_null_and_an_unknown_format_is_refused_before_the_run():
    found = cli_json("run", write_config(NORMAL_MEAN), "--no-report")
    assert (found["statistic"], found["epsilon"], found["acceptance"]) == (None, None, None)
    assert {path.suffix for path in Path(found["run_dir"]).glob("summary.*")} == {".csv", ".md", ".tex"}
    refused(cli("run", "config.yaml", "--figures", "gif", "--out", "other"), "--figures", "pdf")
    assert not Path("other").exists()


HOSTILE = ["a_b & 50%", r"[1] \input{x} #~^$", "*x* <y> | --z", "ε±−α Δ λ é"]
TABLE = TextTable(HOSTILE[0], ["", HOSTILE[3]], [[name, "-1.5±0.2"] for name in HOSTILE], HOSTILE[1])


def test_latex_keeps_text_as_text():
    latex = TABLE.latex()
    assert r"a\_b \& 50\% & $-$1.5$\pm$0.2 \\" in latex
    assert r"\input" not in latex
    assert not re.search(r"^[\[*]", latex, re.MULTILINE)  # The line before would take either for its own.


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles():
    body = TABLE.latex() + (study(TWO, overrides={"name": HOSTILE[0]}).path / "study.tex").read_text()
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"", timeout=DEADLINE
    )
    assert done.returncode == 0, done.stdout[-600:]


def test_the_schema_takes_every_config_that_we_ship_and_refuses_wrong_ones():
    assert json.loads(cli("schema").stdout)["properties"].keys() == json_schema()["properties"].keys()
    jsonschema.Draft202012Validator.check_schema(json_schema())
    validator = jsonschema.Draft202012Validator(json_schema())
    for path in [*ROOT.glob("configs/*.yaml"), *ROOT.glob("tests/simulators/*.yaml")]:
        validator.validate(yaml_text.parse(path.read_text(encoding="utf-8"))[0])
    for wrong in (
        "statistik: S1",
        "algorithm: {name: smc-prc, chains: 3}",
        "priors: {alpha: {dist: uniform, low: 1}}",
        "epsilon: -1",
        "sweep: [{algorithm: nuts}]",
        "data: {n: many}",
    ):
        assert not validator.is_valid(yaml.safe_load(wrong)), wrong


def test_s2_can_take_its_signs_from_the_values():
    data = np.random.default_rng(0).normal(0, 1, (3, 90)).astype(np.float32)
    context = Context(data[0], train=None, zero=-0.5)
    by_values, by_triples = (Zolotarev(signs=signs).bind(context)(data) for signs in ("values", "triples"))
    assert by_values[:, 1] == pytest.approx(2 * np.mean(data > -0.5, axis=1) - 1, abs=1e-6)
    assert by_values[:, 2:] == pytest.approx(by_triples[:, 2:])
