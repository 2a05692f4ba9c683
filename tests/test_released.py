"""Programs written against a release keep working. See also test_docs and test_old_folders."""

import inspect
import re
import shutil
from importlib import import_module
from operator import attrgetter

import numpy as np
import pytest
import typer.main
from helpers import ROOT

import abcstable
from abcstable.algorithms.base import Algorithm
from abcstable.cli import app
from abcstable.experiment.config.schema import Budget, Config, Data
from abcstable.summaries.base import Statistic

RELEASED = ROOT / "tests/released"


def lines(file):
    return map(str.split, (RELEASED / file).read_text().splitlines())


def test_every_public_name_still_imports():
    for module, *names in lines("0.3/names.txt"):
        assert [name for name in names if not has(import_module(module), name)] == [], module


def has(module, dotted_name):
    try:
        attrgetter(dotted_name)(module)
    except AttributeError:
        return False
    return True


def test_the_functions_keep_their_arguments_in_order():
    """A star marks an argument that was given by keyword only."""
    for function, *released in lines("0.3/arguments.txt"):
        today = [*inspect.signature(getattr(abcstable, function)).parameters]
        positional = [name for name in released if not name.startswith("*")]
        assert today[: len(positional)] == positional
        assert {name.lstrip("*") for name in released} <= {*today}


def test_the_commands_keep_their_flags():
    commands = typer.main.get_command(app).commands
    for command, *flags in lines("0.3/flags.txt"):
        assert {*flags} <= {flag for each in commands[command].params for flag in each.opts}


def test_a_config_keeps_its_keys():
    owners = {"": Config, "data": Data, "budget": Budget}
    owners |= {name: kind.named(name) for kind in (Algorithm, Statistic) for name in kind.names()}
    for (key,) in lines("0.3/keys.txt"):
        owner, _, field = key.rpartition(".")
        assert field in owners[owner].model_fields, key


def test_a_star_import_gives_the_api():
    names = {}
    exec("from abcstable import *", names)
    assert {"calibrate", "compare_runs", "fit", "load_run", "predict", "rare", "sample"} <= names.keys()


@pytest.mark.slow
def test_the_python_examples_run_unchanged(capsys):
    shutil.copytree(ROOT / "configs", "configs")
    examples = (RELEASED / "0.3/examples.md").read_text()
    for block in re.findall(r"```python\n(.*?)```", examples, re.DOTALL):
        exec(block, {})
    assert 1.5 < float(capsys.readouterr().out.split()[0]) < 1.9


def test_no_package_has_more_than_sixteen_loose_files():
    sizes = {
        path.parent: sum(file.is_file() for file in path.parent.iterdir())
        for path in (ROOT / "abcstable").rglob("__init__.py")
    }
    assert {package: size for package, size in sizes.items() if size > 16} == {}


def test_a_model_that_defines_outlooks_is_forecast_by_them():
    from abcstable.models.predictive import OneStepPredictive
    from abcstable.models.student_t import StudentT

    class Doubled(StudentT):
        def outlooks(self, observed, theta):
            for each in super().outlooks(observed, theta):
                yield OneStepPredictive(self, theta, each.log_scales + np.log(2), each.weights)

    (found,) = Doubled().predictives(None, np.array([[4.0, 3, 0]]))
    assert found.next_value.scales == pytest.approx(6)
    assert Doubled().provides("outlooks")
