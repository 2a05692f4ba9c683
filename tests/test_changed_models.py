"""A model that changes under a run is never mixed with its former self in silence."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import check, samples_of
from test_fragile_code import TINY, Interrupter, only_folder, with_line
from test_user_models import LIKELIHOOD, settings

import abcstable
from abcstable.errors import InputError
from abcstable.experiment.observer import Observer

QUIETLY = {"report": False, "workers": 1}
CHANGED = "is not the model that the run began with"


def as_text(name):
    return lambda k: Path(name).write_text(f"{k}\n")


def as_parquet(k):
    pytest.importorskip("pyarrow")
    import pandas as pd

    pd.DataFrame({"k": [k]}).to_parquet("k.parquet")


SOURCES = {
    "one folder up": ("float(open('../k.txt').read())", as_text("../k.txt")),
    "a script that is run": (
        "__import__('runpy').run_path('k.py')['k']",
        lambda k: as_text("k.py")(f"k = {k}"),
    ),
    "parquet": ("__import__('pyarrow.parquet').parquet.read_table('k.parquet')['k'][0].as_py()", as_parquet),
    "a program": ("float(__import__('os').popen('cat k.txt').read())", as_text("k.txt")),
}


@pytest.fixture(autouse=True)
def in_a_subfolder(in_scratch_folder, monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")


def shifted_by(k, **changes):
    return settings(with_line("mean += K", f"K = {k}"), **{"algorithm": TINY} | changes)


def interrupted(config):
    with pytest.raises(KeyboardInterrupt):
        abcstable.run(config, observer=Interrupter(), **QUIETLY)
    return only_folder()


@pytest.mark.slow
def test_a_listed_file_that_is_opened_by_its_bare_name_is_the_kept_copy(monkeypatch):
    as_text("k.txt")(1)
    config = shifted_by("float(open('k.txt').read())", model={"file": "mine.py", "with": ["k.txt"]})
    expected = samples_of(abcstable.run(config, out="whole", **QUIETLY).path)
    folder = interrupted(config).absolute()
    as_text("k.txt")(2)
    assert samples_of(abcstable.run(folder / "config.yaml", out="again", **QUIETLY).path) == expected
    monkeypatch.chdir("..")
    assert samples_of(abcstable.resume(folder, **QUIETLY).path) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * bool(at)) for at, kind in enumerate(SOURCES)]
)
def test_a_change_of_any_source_is_refused_until_it_is_undone(kind):
    expression, write = SOURCES[kind]
    write(1)
    folder = interrupted(shifted_by(expression))
    write(1.001)
    with pytest.raises(InputError, match=CHANGED):
        abcstable.resume(folder, **QUIETLY)
    with pytest.raises(InputError, match=CHANGED):
        abcstable.run(folder / "config.yaml", **QUIETLY)
    write(1)
    assert abcstable.resume(folder, **QUIETLY).status == "complete"


@pytest.mark.slow
def test_a_forecast_and_a_calibration_notice_too(monkeypatch):
    class Stopper(Observer):
        def progress(self, *_):
            raise KeyboardInterrupt

    monkeypatch.setenv("K", "1")
    config = shifted_by("float(__import__('os').environ['K'])")
    done = abcstable.run(config, out="whole", **QUIETLY)
    with pytest.raises(KeyboardInterrupt):
        abcstable.calibrate(config, replicates=3, observer=Stopper(), **QUIETLY)
    monkeypatch.setenv("K", "2")
    with pytest.raises(InputError, match=CHANGED):
        abcstable.resume(only_folder(), **QUIETLY)
    with pytest.raises(InputError, match=CHANGED):
        abcstable.predict(done.path, report=False)


@pytest.mark.slow
def test_a_change_of_the_likelihood_alone():
    as_text("../k.txt")(1)
    source = with_line("pass", "K = float(open('../k.txt').read())") + LIKELIHOOD.replace(
        "- mean", "- K * mean"
    )
    config = settings(source, algorithm={"name": "likelihood", "draws": 200})
    folder = abcstable.run(config, **QUIETLY).path
    as_text("../k.txt")(2)
    with pytest.raises(InputError, match="log_likelihood gives other values"):
        abcstable.run(folder / "config.yaml", **QUIETLY)


@pytest.mark.slow
def test_a_change_in_the_middle_of_a_run_fails_it():
    class Editor(Observer):
        def progress(self, label, *_):
            if "pilot" in label:
                shutil.copy("new.txt", "next.txt")
                Path("next.txt").replace("k.txt")

    as_text("k.txt")(1), as_text("new.txt")(2)
    config = settings(with_line("mean += float(open('k.txt').read())"), algorithm=TINY)
    assert check(abcstable.run(config, observer=Editor(), **QUIETLY), "model-changed").status == "fail"


@pytest.mark.slow
def test_an_edited_copy_cannot_go_on_but_may_start_over():
    folder = interrupted(shifted_by(1))
    (folder / "mine.py").write_text(with_line("mean += K", "K = 3"))
    with pytest.raises(InputError, match="was edited"):
        abcstable.resume(folder, **QUIETLY)
    anew = abcstable.run(folder / "config.yaml", out="anew", **QUIETLY)
    (folder / "checkpoint.npz").unlink()
    assert samples_of(abcstable.resume(folder, **QUIETLY).path) == samples_of(anew.path)


@pytest.mark.slow
def test_a_model_that_never_repeats_is_not_taken_for_a_changed_one():
    folder = interrupted(settings(with_line("rng = np.random.default_rng()"), algorithm=TINY))
    assert "model-changed" not in {found.name for found in abcstable.resume(folder, **QUIETLY).checks}


@pytest.mark.slow
def test_other_libraries_excuse_other_values():
    folder = interrupted(shifted_by(1))
    manifest = json.loads((folder / "model.json").read_text())
    manifest["probe"] |= {"libraries": "numpy 1", "answers": {"simulate": ["other"] * 6}}
    (folder / "model.json").write_text(json.dumps(manifest))
    with pytest.warns(UserWarning, match="it began with numpy 1"):
        resumed = abcstable.resume(folder, **QUIETLY)
    assert "model-changed" not in {found.name for found in resumed.checks}
