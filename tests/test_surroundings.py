"""Locales, notebooks, odd names and Windows."""

import errno
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from helpers import COMMAND, DEADLINE, cli, cli_json, refused

import abcstable
from abcstable.cli import app
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.members import members_of
from abcstable.report import page
from abcstable.report.plots.canvas import Plot, panels
from abcstable.report.views import View
from abcstable.text import quoted

C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
UTF_8 = {"PYTHONUTF8": "1"}
JUPYTER = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
TINY = "algorithm.simulations=1000"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a file's name is always Unicode")


def write_data(name, header="x"):
    draws = abcstable.sample(1.5, n=50, seed=0)
    Path(os.fsdecode(name)).write_text("\n".join([header, *map(str, draws)]), encoding="utf-8")
    return name


def command(environment, *words, code=0):
    done = subprocess.run(
        [*COMMAND, *words], env=os.environ | environment, capture_output=True, timeout=DEADLINE
    )
    assert done.returncode == code, done.stderr
    return done


def settings(text, *overrides):
    Path("c.yaml").write_text(text, encoding="utf-8")
    return Document.read(Path("c.yaml")).overridden(overrides)


@on_linux
def test_a_config_with_accents_in_the_c_locale():
    write_data("é.csv".encode(), "coût")
    Path("c.yaml").write_text("name: résumé\ndata: {file: é.csv, column: coût}", encoding="utf-8")
    found = json.loads(command(C_LOCALE, "run", "c.yaml", TINY, "--json", "--no-report").stdout)
    assert (found["name"], found["n"], found["run_dir"][-7:]) == ("résumé", 50, "_resume")


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize(
    ("locale", "encoding"), [(C_LOCALE, "utf-8"), (C_LOCALE, "latin-1"), (UTF_8, "latin-1")]
)
def test_a_name_that_the_locale_cannot_spell_from_fit_to_report(locale, encoding):
    file, column, out = (word.encode(encoding) for word in ("é.csv", "coût", "été"))
    write_data(file, "coût")
    stopped = [
        "algorithm=smc-prc",
        "algorithm.particles=50",
        "budget.simulations=10",
        "seed=1",
        "--no-report",
    ]
    failed = command(locale, "fit", file, "--column", column, "--out", out, *stopped, "--json", code=1)
    folder = json.loads(failed.stdout)["run_dir"]
    found = json.loads(command(locale, "resume", folder, "budget.simulations=1e6", "--json").stdout)
    assert (found["name"], found["status"]) == ("é", "complete")
    assert "from column &#39;coût&#39; of é.csv" in Path(folder, "report.html").read_text("utf-8")
    assert b"?" not in command(locale, "diagnose", folder, "--no-report").stdout


@on_linux
@pytest.mark.slow
def test_a_sweep_goes_on_in_another_locale():
    write_data("é.csv"), write_data("ü.csv")
    Path("c.yaml").write_text("sweep: {data.file: [é.csv, ü.csv]}", encoding="utf-8")
    for first, second in [(UTF_8, C_LOCALE), (C_LOCALE, UTF_8)]:
        found = json.loads(command(first, "run", "c.yaml", TINY, "--json", "--no-report").stdout)
        again = json.loads(command(second, "resume", found["run_dir"], "--json", "--no-report").stdout)
        assert [member["name"] for member in again["runs"]] == ["é", "ü"]


def small_report(folder):
    def plots():
        figure, (axes,) = panels(["small"])
        axes.plot([0, 1e-9], [0, 1e9])
        yield Plot("line", "Line", "", figure)

    Path(folder).mkdir()
    page.write(View("Title", [], plots()), Path(folder))
    return Path(folder, "report.html").read_bytes()


def test_a_notebook_s_settings_neither_reach_the_report_nor_change():
    plain = small_report("plain")
    theirs = {"axes.formatter.use_mathtext": True, "axes.facecolor": "black", "savefig.bbox": "tight"}
    with matplotlib.rc_context(theirs):
        assert small_report("styled") == plain
        assert {key: matplotlib.rcParams[key] for key in theirs} == theirs


@pytest.mark.slow
def test_the_same_report_under_jupyter_and_a_matplotlibrc():
    def report(environment):
        found = json.loads(command(environment, "fit", "x.csv", TINY, "--seed", "1", "--json").stdout)
        return {path.name: path.read_bytes() for path in Path(found["run_dir"]).glob("figures/*")}

    write_data("x.csv")
    plain = report({})
    Path("matplotlibrc").write_text("axes.formatter.use_mathtext: True\ntext.usetex: True\nbackend: QtAgg")
    assert report(JUPYTER) == plain != {}


@pytest.mark.parametrize(("backend", "kept"), [(JUPYTER["MPLBACKEND"], ""), ("pdf", "pdf")])
def test_the_user_s_backend_is_left_to_them(backend, kept):
    code = (
        "import abcstable.report.plots.plotting, matplotlib, os;"
        "print(os.environ['MPLBACKEND'], matplotlib.get_backend(auto_select=False))"
    )
    environment = os.environ | {"MPLBACKEND": backend}
    assert subprocess.check_output(
        [sys.executable, "-c", code], env=environment, text=True, timeout=DEADLINE
    ).startswith(f"{backend} {kept}")


@pytest.mark.parametrize("text", ["1.10", "007", "1e3", "1_000", "+5", "True", "0x1F", "12"])
def test_names_are_taken_as_typed(text):
    in_file = settings(f"name: {text}\ndata:\n  file: {text}\n  column: {text}\n  sheet: {text}")
    keys = ("name", "data.file", "data.column", "data.sheet")
    for document in (in_file, settings("seed: 1", *(f"{key}={text}" for key in keys))):
        config = document.validate()
        assert (config.name, Path(config.data.file).name) == (text, text)
        assert config.data.column == config.data.sheet == (12 if text == "12" else text)
        assert Document(yaml_text.parse(yaml_text.dump(config.as_settings()))[0]).validate() == config


def test_conditions_groups_and_sweeps_keep_their_text():
    document = settings("data: {where: {code: 0050}, group: [01, 1.0]}", "data.where.Adj.Close=1.10")
    assert document.values["data"] == {"where": {"code": "0050", "Adj.Close": "1.10"}, "group": ["01", "1.0"]}
    assert settings("seed: 1", "data={where: {a: 07}}").values["data"] == {"where": {"a": "07"}}
    swept = settings("data: {file: x}\nsweep: {data.column: [0050, 2]}", "sweep.name=[1.10]")
    assert [(c.name, c.data.column) for c in (each.validate() for each in members_of(swept))] == [
        ("1.10", "0050"),
        ("1.10", 2),
    ]


@pytest.mark.parametrize("text", ["#1", "[draft] 2", "&a", "---", "a: b"])
def test_an_override_s_name_is_not_yaml(text):
    assert settings("data: {file: x}", f"name={text}").validate().name == text


def test_a_tilde_that_is_nobody_s_home(monkeypatch):
    monkeypatch.setenv("HOME", "/home/someone")
    assert settings("data: {file: ~/b.csv}").validate().data.file == "/home/someone/b.csv"
    settings(f"data: {{file: {write_data('~b.csv')}}}")
    assert cli_json("run", "c.yaml", TINY, "--no-report")["n"] == 50


@pytest.mark.parametrize(
    ("line", "override", "phrase"),
    [
        (r'name: "\U99999999"', "seed=1", "line 2: not valid YAML (an escape"),
        (r'name: "\U00110000"', "seed=1", "line 2: not valid YAML (an escape"),
        (r'name: "\ud800"', "seed=1", r"line 2: the escape '\ud800'"),
        ("", r'name="\U99999999"', "an escape"),
        ("", r'data.file="a\0"', "NUL"),
        ("", "a." * 3000 + "a=1", "levels deep"),
        ("", "." * 3000 + "=1", "levels deep"),
        ("sweep:\n  ? " + "a." * 3000 + "a\n  : [1]", "seed=1", "levels deep"),
    ],
    ids=lambda text: text[:20],
)
def test_settings_that_cannot_be_read(line, override, phrase):
    Path("c.yaml").write_text(f"data: {{file: x.csv}}\n{line}")
    refused(cli("run", "c.yaml", override), phrase)


def test_control_characters_are_shown_as_text():
    name, shown = "a\x1b[2J\n\t\x9b\uffff", r"a\x1b[2J\n\t\x9b\uffff"
    run = abcstable.fit(
        write_data("x.csv"), overrides={"name": name, "algorithm.simulations": 1000}, report=False
    )
    assert shown in (run.path / "summary.md").read_text("utf-8").replace("\\\\", "\\").replace("\\[", "[")
    assert shown in cli("compare", run.path, "--no-report").stdout
    assert cli("compare", run.path, "--csv").stdout.splitlines()[1].startswith(shown + ",")
    (forest,) = Path("runs").glob("*/figures/forest.svg")
    assert shown in "".join(ElementTree.parse(forest).getroot().itertext())


def test_a_closed_pipe_on_windows_is_a_quiet_exit(monkeypatch, capsys):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(SystemExit) as ended:
        app(["sample"])
    assert (ended.value.code, capsys.readouterr().err) == (0, "")


@pytest.mark.parametrize(
    ("platform", "variable", "path", "word"),
    [
        ("win32", "PROMPT", r"runs\first", r"runs\first"),
        ("win32", "PROMPT", r"my runs\it's $5", r'''"my runs\it's $5"'''),
        ("win32", "PSModulePath", r"my runs\it's $5", r"'my runs\it''s $5'"),
        ("win32", "MSYSTEM", r"runs\first", r"'runs\first'"),
        ("linux", "SHELL", "-my runs", "'./-my runs'"),
        ("linux", "SHELL", "a\x1b\udce9", r"$'a\033\351'"),
    ],
)
def test_a_hint_is_quoted_for_the_shell_in_use(monkeypatch, platform, variable, path, word):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        patch.setattr(os, "environ", {variable: "set"})
        assert quoted(path) == word


def test_a_windows_code_page_spells_out_greek(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    app(["fit", write_data("x.csv"), "name=α ± é 終", TINY, "--no-report"], standalone_mode=False)
    shown = stream.buffer.getvalue().decode("cp1252")
    assert r"Posterior for alpha ± é \u7d42" in shown
    assert "?" not in shown


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_a_suggested_path_survives_an_ascii_stream(monkeypatch, shell):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    app(["fit", write_data("x.csv"), "--out", "α 5%", TINY, "--no-report"], standalone_mode=False)
    word = stream.buffer.getvalue().decode().splitlines()[-1].split(maxsplit=2)[2]
    assert subprocess.run([shell, "-c", f"test -f {word}/run.json"], timeout=DEADLINE).returncode == 0
