"""Groups, tables and sweeps go through one runner, so what works on a run works on them."""

import csv
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DEFAULTS, QUICK, ROOT, check, cli, cli_json, refused, samples_of
from scipy import stats

import abcstable
from abcstable.errors import InputError
from abcstable.execution.budget import BudgetMeter
from abcstable.execution.executor import Executor
from abcstable.experiment import folder
from abcstable.experiment.job import Job, Saved, execute
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result

CENTRES = {"north": 0.0, "south": 50.0, "east <b>": -20.0}
N = 200
NORMAL = {"priors.alpha": 2, "priors.beta": 0, "algorithm": QUICK["likelihood"]}
MODEL = "def simulate(rng, n, mu):\n    return rng.normal(mu, 2, n)\n"
PRIOR = {"priors.mu": {"dist": "uniform", "low": -9, "high": 9}}


def frame(centres=CENTRES, n=N):
    y = np.repeat([*centres.values()], n) + 2 * np.random.default_rng(0).standard_normal(len(centres) * n)
    return pd.DataFrame({"site": np.repeat([*centres], n), "y": y})


def by_site(data=None, overrides=NORMAL, **keywords):
    keywords = {"by": "site", "seed": 1, "report": False, "workers": 1} | keywords
    return abcstable.fit(frame() if data is None else data, "y", overrides=overrides, **keywords)


def next_value(y):
    """Its law for normal data, under flat priors for the mean and the log of the sd."""
    return stats.t(y.size - 1, y.mean(), y.std(ddof=1) * (1 + 1 / y.size) ** 0.5)


class AfterOneGroup(Observer):
    def __init__(self, act):
        self.act = act

    def resumable(self, path):
        self.folder = path

    def progress(self, label, share, detail):
        if share > 0:
            self.act()


def test_each_group_gets_its_own_quantiles():
    found = cli_json("predict", by_site().path, "--levels", "0.05", "--no-report")
    for site, rows in frame().groupby("site"):
        law = next_value(rows.y)  # Its 5% quantile has a posterior sd of 0.22, and the ESS is about 150.
        assert found["groups"][site]["quantiles"]["0.05"]["value"] == pytest.approx(law.ppf(0.05), abs=0.08)
    with Path(found["run_dir"], "quantiles.csv").open() as file:
        assert [row["group"] for row in csv.DictReader(file)] == [*CENTRES]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scale", [{}, {"priors.gamma": {"dist": "log-uniform", "low": 0.1, "high": 9, "shared": True}}]
)
def test_each_group_gets_its_own_line_at_new_inputs(scale):
    data = frame().assign(x=np.tile(np.linspace(-1, 1, N), 3))
    data["y"] += np.repeat([1, 5, -3], N) * data.x
    fit = by_site(data, {"priors.alpha": 2, "priors.beta": 0} | scale, inputs="x")
    found = abcstable.predict(fit, 0.5, at={"x": [0.5]})
    for site, rows in data.groupby("site"):
        line = np.polyval(np.polyfit(rows.x, rows.y, 1), 0.5)
        assert found.predictions[site]["mean"][0] == pytest.approx(line, abs=0.05)
    assert "east &lt;b&gt;" in (found.path / "report.html").read_text()


@pytest.mark.slow
def test_a_model_file_is_forecast_for_each_group_and_compared_without_being_run():
    Path("m.py").write_text(MODEL.replace(" mu", " weight").replace("(mu", "(weight"))  # as a column is
    data = frame({"a": -3, "b": 4}, 40)
    fit = by_site(data, {"priors.weight": PRIOR["priors.mu"]} | {"algorithm.simulations": 2000}, model="m.py")
    found = abcstable.predict(fit.path, 0.25)
    for site, rows in data.groupby("site"):
        expected = stats.norm(rows.y.mean(), 2 * (1 + 1 / 40) ** 0.5).ppf(0.25)
        assert next(iter(found.columns[site].values())).value == pytest.approx(expected, abs=0.15)
    (fit.path / "m.py").write_text("open('/dev/null/ran')")
    assert abcstable.compare_runs([fit.path]).labels == ["array[a]", "array[b]"]


@pytest.mark.slow
def test_groups_are_swept_compared_and_diagnosed():
    sweep = {"priors.alpha": 2, "priors.beta": 0, "sweep.algorithm": ["auto", "likelihood"]}
    swept = by_site(overrides=sweep, report=True)
    assert swept.labels[2:4] == ["auto[east <b>]", "likelihood[north]"]
    assert not swept.warnings
    for run in cli_json("compare", swept.path)["runs"][:3]:
        assert run["summary"]["delta"]["mean"] == pytest.approx(CENTRES[run["group"]], abs=4 * 2 / N**0.5)
        assert abs(run["summary"]["delta"]["shift"]) < 0.3
    assert [each["name"] for each in cli_json("diagnose", swept.path)["runs"]] == ["auto", "likelihood"]
    assert samples_of(swept.fits[1].path) == samples_of(
        by_site(overrides=NORMAL | {"algorithm": "likelihood"}).path
    )
    assert abcstable.resume(swept.path, report=False).labels == swept.labels


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 2])
def test_a_table_is_swept(rows):
    shutil.copy(DEFAULTS / "table.tsv", ".")
    data = pd.DataFrame({"m": [1.2, -1], "s": [2, 1], "who": ["p", "q"]})[:rows]
    swept = abcstable.fit(
        data,
        model={"simulations": "table.tsv"},
        overrides={"sweep.algorithm": ["auto", "rejection"]},
        by="who" if rows > 1 else None,
        seed=1,
    )
    assert len(swept.runs) == 2 * rows
    for run in swept.runs:
        assert abs(run.summary["mu"]["mean"] - run.observed[0]) < run.summary["mu"]["sd"]


def test_a_sweep_is_diagnosed_by_its_gravest_member():
    priors = [{"dist": "uniform", "low": low, "high": 9} for low in (-9, 0.7)]
    swept = abcstable.fit(
        frame().y[:N], overrides=NORMAL | {"sweep": {"priors.delta": priors}}, seed=1, report=False
    )
    found = abcstable.diagnose(swept.path, report=False)
    assert check(found, "prior-bound").status == "fail"
    assert check(found, "prior-bound").message.startswith(f"In {swept.labels[1]}: ")
    assert cli("diagnose", swept.path, "--strict", "--no-report").exit_code == 3


def test_groups_that_run_out_of_time_are_reported_and_go_on(monkeypatch):
    with monkeypatch.context() as clock:
        late = AfterOneGroup(lambda: clock.setattr(BudgetMeter, "seconds", 1001.0))
        stopped = by_site(overrides=NORMAL | {"budget.seconds": 1000}, observer=late)
    assert (stopped.status, stopped.groups) == ("stopped", ["north"])
    assert "1 of the 3 groups" in check(stopped, "unfitted").message
    refused(cli("resume", stopped.path, "budget.simulations=1e6"), "share one budget")
    resumed = abcstable.resume(stopped.path, {"budget.seconds": 5000}, report=False, workers=1)
    assert resumed.record["seconds"] > 1001
    assert samples_of(resumed.path) == samples_of(by_site().path)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.slow
def test_a_group_whose_data_were_corrected_is_fitted_again():
    shown = []
    observer = AfterOneGroup(lambda: shown.append(1) or (len(shown) == 3 and interrupt()))
    with pytest.raises(KeyboardInterrupt):
        by_site(observer=observer)
    copy = pd.read_csv(observer.folder / "observed.csv", dtype=str)
    copy.iloc[N : 2 * N, 1] = (corrected := frame().y[N : 2 * N] + 1).astype(str)
    copy.to_csv(observer.folder / "observed.csv", index=False)
    assert "1 of the groups were fitted to other data" in cli("resume", observer.folder, "--no-report").stderr
    south = abcstable.load_run(observer.folder).summary["delta[south]"]
    assert south["mean"] == pytest.approx(corrected.mean(), abs=4 * south["mcse"])


@pytest.mark.slow
def test_interrupted_groups_with_gaps_under_lags_give_the_same_samples():
    def fit(**keywords):
        data = DEFAULTS / "lagged_groups.csv"
        return abcstable.fit(data, "v", by="g", lags=1, seed=1, report=False, workers=1, **keywords)

    with pytest.raises(KeyboardInterrupt):
        fit(observer=(observer := AfterOneGroup(interrupt)))
    assert samples_of(abcstable.resume(observer.folder, report=False).path) == samples_of(fit().path)


@pytest.mark.slow
def test_groups_start_from_the_simulations_of_an_earlier_run():
    Path("m.py").write_text(MODEL)
    data, size = frame({"a": -3, "b": 4, "c": 0, "d": 1}, 12), {"algorithm.simulations": 1000}
    first = abcstable.fit(data.y[:12], model="m.py", overrides=PRIOR | size, seed=1, report=False)
    fit = by_site(data, size, reuse=first.path)
    for site, rows in data.groupby("site"):
        assert fit.summary[f"mu[{site}]"]["mean"] == pytest.approx(rows.y.mean(), abs=0.3 * 2 / 12**0.5)
    assert fit.record["simulations"] < 4 * first.record["simulations"]
    with pytest.raises(InputError, match=r"In d: reuse: .* 11 rows"):
        by_site(data[:-1], size, reuse=first.path)
    shutil.rmtree(first.path)
    assert samples_of(abcstable.run(fit.path / "config.yaml", report=False).path) == samples_of(fit.path)


def test_a_new_kind_of_job_is_checkpointed_and_resumed_with_no_other_edit():
    taken = []

    @dataclass
    class Count(Result):
        path: Path
        count: int

    class Counting(Job):
        kinds = ("count",)

        def init(self, executor, saved):
            self.count = saved.notes["count"] if saved else 0

        def work(self, executor, save):
            for step in range(self.count, 4):
                taken.append(step)
                if taken == [0, 1, 2]:
                    raise KeyboardInterrupt
                self.count += 1
                save()

        def state(self):
            return Saved({"count": self.count}, {})

        def result(self):
            folder.update_record(self.path, status="complete")
            return Count(self.path, self.count)

    path = folder.create(Path("runs"), "count", lambda draft: folder.start_record(draft, "count", "count"))
    with pytest.raises(KeyboardInterrupt):
        execute(Counting(path, Observer()), Executor())
    assert abcstable.resume(path, report=False).count == 4
    assert taken == [0, 1, 2, 2, 3]


def test_the_command_that_goes_on_raises_every_limit():
    limits = ["budget.simulations=30000", "budget.seconds=900"]
    printed = cli("run", ROOT / "configs/smc-prc.yaml", *limits, "--no-report").stdout
    assert printed.rstrip().endswith("budget.simulations=300000 budget.seconds=9000")
