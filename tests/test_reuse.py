"""Starting from the simulations of an earlier run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abcstable
from abcstable.errors import InputError, NoPosterior
from abcstable.experiment.observer import Observer
from abcstable.experiment.run import kept
from abcstable.inference.earlier import Batch, pooled
from abcstable.inference.pooled.proposals import Supply
from abcstable.inference.sampling import NormalMixture

MODEL = """
import numpy as np
from pathlib import Path

NOISE = float((Path(__file__).parent / "noise.txt").read_text())

def simulate(rng, n, a, b):
    return rng.normal(a + b * np.linspace(-1, 1, n), NOISE)
"""
N, SLOPES = 12, np.linspace(-1, 1, 12)
DATA = 1 + 2 * SLOPES + np.random.default_rng(0).standard_normal(N)


def uniform(low, high):
    return {"dist": "uniform", "low": low, "high": high}


WIDE = {"a": uniform(-6, 6), "b": uniform(-6, 6)}


def fit(home, data=DATA, priors=WIDE, budget=4000, reuse=None, more=(), **keywords):
    overrides = {"priors": priors, "budget.simulations": budget, **dict(more)}
    keywords = {"seed": 1, "report": False, "out": "runs"} | keywords
    return abcstable.fit(data, model=home / "line.py", overrides=overrides, reuse=reuse, **keywords)


def assert_exact(run, data, priors):
    """The two parameters are independent, and each is a normal law cut by its prior."""
    for name, column in (("a", np.ones(N)), ("b", SLOPES)):
        mean, sd = data @ column / (column @ column), (column @ column) ** -0.5
        law = stats.truncnorm(*((priors[name][end] - mean) / sd for end in ("low", "high")), mean, sd)
        assert abs(run.summary[name]["mean"] - law.mean()) < 0.3 * law.std()
        assert run.summary[name]["sd"] == pytest.approx(law.std(), rel=0.12)
    assert not [check for check in run.checks if check.status == "fail"]


def write_model(home):
    (home / "line.py").write_text(MODEL)
    (home / "noise.txt").write_text("1")
    return home


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return write_model(tmp_path_factory.mktemp("model"))


@pytest.fixture(scope="module")
def first(home):
    return fit(home, out=home / "runs")


@pytest.mark.slow
def test_a_narrower_prior_and_shifted_data_need_few_more(home, first):
    priors = {"b": uniform(1, 4), "a": uniform(0, 3)}  # in another order
    run = fit(home, DATA + 0.2, priors, 400, first.path)
    assert_exact(run, DATA + 0.2, priors)
    counts = json.loads(run.to_json())
    assert counts["simulations"] <= 400
    assert 3000 < counts["reused"] < first.record["simulations"]


@pytest.mark.slow
def test_a_prior_beyond_the_old_one_gets_new_simulations_or_a_refusal(home, first):
    priors = {"a": uniform(-6, 30), "b": WIDE["b"]}
    assert_exact(fit(home, DATA + 20, priors, 4000, first.path), DATA + 20, priors)
    with pytest.raises(NoPosterior, match="reach beyond the old simulations"):
        fit(home, DATA + 20, priors, 110, first.path)


@pytest.mark.slow
def test_with_no_budget_it_adds_only_what_is_lacking_and_its_folder_stands_alone(home, first, tmp_path):
    old = shutil.copytree(first.path, tmp_path / "old")
    size = {"algorithm.simulations": 1000}
    with pytest.raises(InputError, match=r"noise\.txt.* copy it into the run folder"):
        abcstable.fit(DATA, reuse=old)
    shutil.copy(home / "noise.txt", old)
    run = abcstable.fit(DATA, reuse=old, overrides=size, seed=1, report=False)  # with its model and priors
    assert run.record["simulations"] < 500  # the trial and the checks
    assert_exact(run, DATA, WIDE)
    shutil.rmtree(old)
    again = abcstable.run(run.path / "config.yaml", report=False, workers=1)
    assert (again.path / "samples.csv").read_bytes() == (run.path / "samples.csv").read_bytes()


@pytest.mark.slow
def test_the_same_seed_does_not_repeat_the_old_noise(home, first):
    second = fit(home, budget=1000, reuse=first.path)
    both = kept.Kept.load(second.path / kept.REUSED, second.path / kept.OWN)
    theta, features = pooled(both.batches, second.config.model, both.reference)[:2]
    rows = np.hstack([theta, features])  # Twins share their θ, but not their noise.
    assert len(np.unique(rows, axis=0)) == len(rows) == both.rows > second.record["reused"] + 700
    assert fit(home, budget=300, reuse=second.path).record["reused"] == len(features)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda: Path("line.py").write_text(MODEL.replace("a + b", "a - b")), "the code of line.py differs"),
        (lambda: Path("noise.txt").write_text("2"), "noise.txt, which the model uses, has changed"),
        (lambda: {"data": DATA[1:]}, "have 11 rows, and had 12"),
        (lambda: {"data": np.append(DATA[1:], np.nan)}, "gaps in other places"),
        (lambda: {"priors": WIDE | {"b": 2}}, "b is fixed at 2, and was free"),
        (lambda: {"priors": WIDE | {"b": {"dist": "integer", "low": 0, "high": 4}}}, "b is a whole number"),
        (lambda: {"more": {"algorithm": "rejection"}}, "only auto, on a model file"),
    ],
)
def test_it_says_what_differs(first, tmp_path, change, said):
    write_model(tmp_path)
    keywords = changed if isinstance(changed := change(), dict) else {}
    with pytest.raises(InputError, match=said):
        fit(tmp_path, reuse=first.path, **keywords)
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_change_that_no_file_shows_is_refused(tmp_path, monkeypatch):
    Path("line.py").write_text(
        "import os\ndef simulate(rng, n, a, b):\n    return rng.normal(a + b, float(os.environ['NOISE']), n)"
    )
    monkeypatch.setenv("NOISE", "1")
    old = fit(tmp_path, budget=600)
    monkeypatch.setenv("NOISE", "2")
    with pytest.raises(InputError, match="simulate now gives other values"):
        fit(tmp_path, reuse=old.path)


@pytest.mark.parametrize("damage", ["cut", "foreign", "pickle"])
def test_damaged_simulations_are_refused_and_run_no_code(home, first, tmp_path, damage):
    class Loud:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    file = shutil.copytree(first.path, tmp_path / "old") / kept.OWN
    if damage == "cut":
        file.write_bytes(file.read_bytes()[:5000])
    else:
        np.savez(file, reference=np.array([Loud()]) if damage == "pickle" else DATA)
    with pytest.raises(InputError, match="missing or damaged"):
        fit(home, reuse=file.parent)
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keep", "most", "is_kept"), [(None, 1000, False), (True, 1000, True), (False, 10**9, False)]
)
def test_the_size_decides_unless_the_config_does(home, monkeypatch, keep, most, is_kept):
    monkeypatch.setattr(kept, "MOST_BYTES", most)
    run = fit(home, budget=600, more={"model.keep": keep})
    assert (run.path / kept.OWN).exists() == is_kept
    if not is_kept:
        with pytest.raises(InputError, match=r"has no simulations.*model\.keep"):
            fit(home, reuse=run.path)


def test_resuming_a_finished_run_points_to_reuse(first):
    notes = []

    class Listener(Observer):
        note = staticmethod(notes.append)

    abcstable.resume(first.path, observer=Listener(), report=False)
    assert f"--reuse {first.path}" in notes[0]


def test_the_intensity_of_a_batch_integrates_to_its_size(first):
    priors = json.dumps({"b": uniform(0, 1), "a": {"dist": "half-normal", "sd": 1}})
    proposals = NormalMixture(np.array([70.0]), np.array([[0.3, -0.2]]), np.array([[[0.5, 0], [0.2, 0.3]]]))
    batch = Batch(np.ones((100, 2)), np.ones((100, 1)), 30, proposals, priors=priors)
    a, b = np.meshgrid(np.arange(-1, 6, 0.01) + 0.005, np.arange(-0.5, 1.5, 0.005) + 0.0025)
    logs = pooled([batch], first.config.model, DATA).log_intensity(np.column_stack([a.ravel(), b.ravel()]))
    assert np.exp(logs).sum() * 0.01 * 0.005 == pytest.approx(100, rel=1e-3)


def test_a_region_with_no_rows_needs_its_share_of_new_ones():
    supply = Supply(np.repeat([1e9, 1e-20], [90, 10]))
    assert supply.rows() < 1
    assert supply.lacking(999) == 100
    assert Supply(np.full(10, 400.0)).lacking(1000) == 600
