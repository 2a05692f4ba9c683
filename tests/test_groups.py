"""Many groups: a fit for each, or a hierarchy."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, cli, cli_json, refused, write_config
from scipy import stats

import abcstable
from abcstable.diagnostics.groups import population_check
from abcstable.errors import InputError
from abcstable.experiment.observer import Observer
from abcstable.inference.groups.hierarchy import envelope
from abcstable.inference.priors.population import Population, PopulationLaw
from abcstable.inference.priors.prior import Marginal
from abcstable.models.parameter import Parameter
from benchmarks import groups

MEANS = """
def simulate(rng, n, mu):
    return rng.normal(mu[:, None], 1, (len(mu), n))

def derived(mu):
    return {"twice": 2 * mu}
"""
EXACT = """
def log_likelihood(x, mu):
    return -((x - mu) ** 2).sum() / 2
"""
WIDE = {"dist": "uniform", "low": -10, "high": 10}
LABELS = ["=1+1", "<b>x</b>", "007", "a, b", "NA", "é"]


def means_config(sizes=(8,) * 6, source=MEANS, prior=WIDE, **more):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": np.repeat(LABELS[: len(sizes)], sizes)})
    data["y"] = np.repeat(np.arange(len(sizes)) - 2, sizes) + rng.standard_normal(len(data))
    data.to_csv("data.csv", index=False)
    Path("m.py").write_text(source)
    settings = {
        "seed": 1,
        "model": {"file": "m.py", "batched": True},
        "data": {"file": "data.csv", "by": "site"},
    }
    return settings | {"priors": {"mu": prior}, **more}, data.groupby("site", sort=False).y


def assert_near(row, mean, sd, shift=0.25):
    assert abs(row["mean"] - mean) < shift * sd
    assert row["sd"] == pytest.approx(sd, rel=0.15)


def alarms(result):
    return {check.name: check for check in result.checks if check.status != "pass"}


@pytest.mark.slow
def test_one_training_serves_groups_of_two_sizes_and_labels_stay_text():
    config, data = means_config((8, 8, 8, 8, 20, 20), budget={"simulations": 12_000})
    found = cli_json("run", write_config(config), "--strict")
    assert found["groups"] == LABELS
    assert found["simulations"] <= 12_000
    for label, y in data:
        assert_near(found["summary"][f"mu[{label}]"], y.mean(), y.size**-0.5)
    path = Path(found["run_dir"])
    opened = abcstable.load_run(path)
    assert np.allclose(opened.samples["twice[a, b]"], 2 * opened.samples["mu[a, b]"])
    assert "<b>x" not in (path / "report.html").read_text()
    assert "\n=" not in (path / "observed.csv").read_text()
    assert cli("diagnose", path, "--no-report").exit_code == 0
    refused(cli("backtest", path), "Fit that group alone")


class Interrupting(Observer):
    def __init__(self, phase):
        self.phase = phase

    def resumable(self, folder):
        self.folder = folder

    def progress(self, label, share, detail):
        if label.startswith(self.phase) and share > 0.4:
            raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "phase"), [("likelihood", "fitting"), ("auto", "checking")])
def test_workers_and_interruptions_leave_the_samples_alone(algorithm, phase):
    config, _ = means_config(
        (8, 8, 8, 9),
        MEANS + EXACT,
        algorithm={"auto": {"name": "auto", "simulations": 1500}}.get(algorithm, QUICK[algorithm]),
    )
    whole, observer = abcstable.run(config, workers=2, report=False), Interrupting(phase)
    with pytest.raises(KeyboardInterrupt):
        abcstable.run(config, workers=1, observer=observer)
    resumed = abcstable.resume(observer.folder, workers=1, report=False)
    assert (resumed.path / "samples.csv").read_bytes() == (whole.path / "samples.csv").read_bytes()
    assert resumed.groups == LABELS[:4]


@pytest.mark.slow
def test_dask_gives_the_same_samples():
    pytest.importorskip("distributed")
    config, _ = means_config((8, 8, 8, 9), budget={"simulations": 6000})
    runs = (abcstable.run(config, scheduler=scheduler, report=False) for scheduler in (None, "local"))
    assert len({(run.path / "samples.csv").read_bytes() for run in runs}) == 1


@pytest.mark.slow
def test_each_column_of_stable_values_is_as_a_lone_fit_and_two_give_a_difference():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"early": abcstable.rvs(1.8, size=400, rng=rng), "late": abcstable.rvs(1.3, 0, 50, size=400, rng=rng)}
    )
    frame["flat"], frame["short"] = 1.5, pd.Series([1.0, 2.5, 3])
    result = abcstable.fit(frame, each_column=True, overrides={"parameterization": "S0"}, seed=1)
    assert result.groups == ["early", "late"]
    assert "In flat: half or more" in alarms(result)["left-out"].message
    assert "In short: it gives 3 values" in alarms(result)["left-out"].message
    exact = {}
    for name in result.groups:
        settings = {"parameterization": "S0", "algorithm": "likelihood"}
        exact[name] = abcstable.fit(frame[name], overrides=settings, seed=1, report=False).summary
        for parameter, row in exact[name].items():
            assert_near(result.summary[f"{parameter}[{name}]"], row["mean"], row["sd"], 0.35)
    early, late = (exact[name]["alpha"] for name in result.groups)
    assert_near(
        result.results["differences"]["alpha"],
        late["mean"] - early["mean"],
        np.hypot(early["sd"], late["sd"]),
        0.35,
    )


@pytest.mark.slow
def test_a_group_whose_simulations_fail_is_left_out():
    source = "def simulate(rng, n, mu):\n    return rng.normal(mu[:, None], 1 / (n - 9), (len(mu), n))"
    config, _ = means_config((10, 9, 10), source, algorithm={"name": "auto", "simulations": 1000})
    result = abcstable.run(config, report=False)
    assert result.groups == [LABELS[0], LABELS[2]]
    assert "ZeroDivisionError" in result.results["left_out"][LABELS[1]]


@pytest.mark.slow
@pytest.mark.parametrize("source", [MEANS, MEANS + EXACT], ids=["learned", "exact"])
def test_a_shared_mean_has_its_closed_form(source):
    config, data = means_config((8,) * 4, source, WIDE | {"shared": True}, budget={"simulations": 12_000})
    assert_near(abcstable.run(config).summary["mu"], data.obj.mean(), 32**-0.5)


@pytest.mark.slow
def test_the_eight_schools_by_their_likelihood():
    Path("m.py").write_text(
        (ROOT / "configs/models/schools.py").read_text()
        + "def log_likelihood(x, effect, error):\n    return -(((x - effect) / error) ** 2).sum() / 2"
    )
    result = abcstable.run(ROOT / "configs/schools.yaml", {"model.file": "m.py"})
    shifts, ratios = groups.compared(result, groups.schools())
    assert shifts.max() < 0.2  # four errors, at the least ESS that the sampler stops at
    assert np.abs(ratios - 1).max() < 0.2
    assert np.mean(result.samples["effect.sd"] < 1) == pytest.approx(0.2, abs=0.08)
    assert (result.path / "figures/shrinkage.svg").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", groups.cases())
def test_the_cases_are_near_their_exact_posteriors(name):
    config, exact = groups.cases()[name]
    result = abcstable.run(config, seed=7, report=False)
    shifts, ratios = groups.compared(result, exact)
    assert shifts.max() < 0.5
    assert np.mean(shifts < 0.25) >= 0.9
    assert 0.85 < ratios.min() < ratios.max() < 1.25
    assert "fail" not in {check.status for check in result.checks}


@pytest.mark.slow
def test_a_tail_index_is_pooled_while_each_series_keeps_its_scale():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({f"t{at}": abcstable.rvs(1.6, 0, 10.0**at, size=200, rng=rng) for at in range(4)})
    settings = {
        "priors": {"alpha": {"dist": "uniform", "low": 1, "high": 2, "shared": True}, "beta": 0, "delta": 0}
    }
    result = abcstable.fit(frame, each_column=True, overrides=settings, seed=1, report=False)
    alphas, scales = np.linspace(1.3, 1.9, 41), np.geomspace(0.6, 1.6, 41)[:, None]
    logs = [
        sum(
            np.logaddexp.reduce(abcstable.logpdf(x / 10.0**at, alpha, 0, scales).sum(axis=1))
            for at, x in enumerate(frame.to_numpy().T)
        )
        for alpha in alphas
    ]
    weights = np.exp(logs - np.max(logs))
    mean = np.average(alphas, weights=weights)
    assert_near(result.summary["alpha"], mean, np.average((alphas - mean) ** 2, weights=weights) ** 0.5)
    assert result.summary["gamma[t3]"]["mean"] == pytest.approx(1000, rel=0.25)


@pytest.mark.slow
def test_calibrate_scores_the_common_parameters_and_two_groups():
    population = {"dist": "normal", "mean": WIDE, "sd": 1}
    config, _ = means_config((5,) * 3, MEANS + EXACT, population)
    result = abcstable.calibrate(config, replicates=2)
    assert [*result.parameters] == ["mu.mean", "mu[=1+1]", "twice[=1+1]", "mu[007]", "twice[007]"]
    assert "dist: quantiles" not in (page := (result.path / "report.html").read_text())
    assert "by: " in page


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"dist": "gamma", "shape": WIDE, "scale": 2}, lambda key: stats.gamma(key, scale=2)),
        ({"dist": "log-normal", "mu": 1, "sigma": WIDE}, lambda key: stats.lognorm(key, scale=np.e)),
        ({"dist": "beta", "a": WIDE, "b": 3}, lambda key: stats.beta(key, 3)),
        ({"dist": "student-t", "nu": WIDE, "location": 0, "scale": 1}, stats.t),
        ({"dist": "normal", "mean": WIDE, "sd": 1, "low": 0}, lambda key: stats.truncnorm(-key, np.inf, key)),
    ],
)
def test_a_population_is_scipys_law_at_each_draw_of_its_keys(given, law):
    population, keys, x = Population.of(given), np.array([0.5, 2.0, 6.0]), np.array([[0.2], [0.7]])
    members = PopulationLaw(
        Marginal(Parameter("x"), population.central()), dict.fromkeys(population.marginals("x"), keys)
    )
    assert members.log_density(x) == pytest.approx(law(keys).logpdf(x))
    assert members.quantile(members.cdf(x)) == pytest.approx(np.tile(x, 3), rel=1e-4)


def test_a_group_that_does_not_fit_its_population_is_named_and_sound_ones_seldom_are():
    rng, labels = np.random.default_rng(0), [f"g{at}" for at in range(20)]

    def check(means):
        return population_check({"rate": means[:, None] + 0.1 * rng.standard_normal((20, 50))}, labels)

    assert sum(check(rng.standard_normal(20)).status != "pass" for _ in range(300)) <= 12
    assert "rate in g3" in check(rng.standard_normal(20) + 9 * (np.arange(20) == 3)).message


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"data.by": None, "priors.mu.shared": True}, "priors.mu: it is about groups"),
        ({"priors.mu.shared": True, "algorithm": "rejection"}, "rejection fits each group alone"),
        ({"priors.mu.low": WIDE}, "priors.mu.low: a population has fixed bounds"),
        ({"priors.mu": {"dist": "normal", "mean": WIDE}}, "priors.mu.sd: this key is required"),
        (
            {"priors.mu": {"dist": "normal", "mean": 0, "sd": {"dist": "uniform", "low": 0}}},
            "priors.mu.sd.high",
        ),
        ({"data.by": "sight"}, "it has no column 'sight'"),
        ({"data.each_column": True}, "data.by: it does not go with data.each_column"),
        ({"budget.simulations": 900}, "too few for these groups"),
    ],
)
def test_a_mistake_is_named(changes, said):
    with pytest.raises(InputError, match=said):
        abcstable.run(means_config()[0], changes)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_group_whose_summaries_fail_spoils_no_shared_training():
    source = f"{MEANS}\ndef summarise(x):\n    return [x.mean(), 1 / float(x.std())]"
    config, _ = means_config((8,) * 5, source, budget={"simulations": 5000})
    data = pd.read_csv("data.csv", keep_default_na=False, dtype={"site": str})
    data.assign(y=data.y.where(data.site != LABELS[0], 0), site=data.site.replace("007", "none")).to_csv(
        "data.csv", index=False
    )
    result = abcstable.run(config, report=False)
    assert ([*result.results["left_out"]], result.groups[:2]) == (LABELS[:1], [LABELS[1], "none"])


def test_a_group_may_lie_far_beyond_what_the_priors_expect():
    keys = {"mean": {"dist": "normal", "mean": 0, "sd": 5}, "sd": {"dist": "uniform", "low": 0, "high": 3}}
    low, high = envelope(Parameter("x"), Population.of({"dist": "normal", **keys})).support
    assert low < -40  # The draws themselves reach about half as far.
    assert high > 40


@pytest.mark.slow
def test_stable_groups_that_share_simulations_are_as_near_the_exact_fits_for_any_workers():
    rng = np.random.default_rng(2)
    laws = [(1.2, 0.5), (1.5, -0.3), (1.55, 0), (1.9, 0.2)]
    frame = pd.DataFrame(
        {f"g{at}": abcstable.rvs(*law, 1 + at, size=500, rng=rng) for at, law in enumerate(laws)}
    )
    fit = partial(abcstable.fit, frame, each_column=True, seed=1, report=False)
    one, two = (fit(overrides={"parameterization": "S0"}, workers=workers) for workers in (1, 2))
    assert (one.path / "samples.csv").read_bytes() == (two.path / "samples.csv").read_bytes()
    exact = fit(overrides={"parameterization": "S0", "algorithm": "likelihood"})
    for name, row in exact.summary.items():
        assert_near(one.summary[name], row["mean"], row["sd"], 0.35)


@pytest.mark.parametrize("changes", [False, True])
def test_groups_with_other_data_are_not_taken_for_another_model_but_a_change_is(changes, tmp_path_factory):
    class Changing(Observer):
        def progress(self, label, share, detail):
            if changes and share == 1:
                Path(shift).write_text("1")

    (shift := tmp_path_factory.mktemp("elsewhere") / "shift.txt").write_text("0")
    source = MEANS + EXACT.replace("x - mu", f"x - mu - float(open({str(shift)!r}).read())")
    config, _ = means_config((8, 8, 9), source, algorithm=QUICK["likelihood"])
    result = abcstable.run(config, workers=1, report=False, observer=Changing())
    assert ("model-changed" in alarms(result)) == changes


@pytest.mark.slow
def test_a_model_that_hangs_in_the_closing_probe_is_stopped_by_the_budget(tmp_path_factory):
    class Hanging(Observer):
        def progress(self, label, share, detail):
            if share == 1:
                pause.write_text("1e6")

    (pause := tmp_path_factory.mktemp("elsewhere") / "pause.txt").write_text("0")
    waiting = f"    time.sleep(float(open({str(pause)!r}).read()))\n    return"
    source = "import time\n" + MEANS.replace("    return", waiting, 1) + EXACT
    config, _ = means_config((8, 8, 9), source, algorithm=QUICK["likelihood"], budget={"seconds": 30})
    result = abcstable.run(config, workers=1, report=False, observer=Hanging())
    assert len(result.record["groups"]) == 3
    assert result.record["seconds"] >= 30
