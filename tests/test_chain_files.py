import bz2
import gzip
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, check, cli, cli_json, refused

import abcstable
from abcstable.data.chains import read_chain_files, read_chains

STAN, CODA = ["stan_1.csv", "stan_2.csv"], ["CODAchain1.txt", "CODAchain2.txt"]
MU, TAU = np.loadtxt(ROOT / "tests/chains/constant_column.csv", delimiter=",", skiprows=1).T[1:3]
MU, TAU = MU.reshape(2, 600), TAU.reshape(2, 600)


@pytest.fixture(autouse=True)
def _chains_at_hand(in_scratch_folder):
    shutil.copytree(ROOT / "tests/chains", ".", dirs_exist_ok=True)


def edit(file, *changes):
    text = Path(file).read_text()
    for pattern, replacement in changes:
        text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
        assert count, pattern
    Path(file).write_text(text)
    return file


def write_table(file, **columns):
    np.savetxt(
        file, np.column_stack([*columns.values()]), delimiter=",", header=",".join(columns), comments=""
    )
    return file


def diagnose(*files):
    return abcstable.diagnose(list(files), report=False)


def test_a_constant_is_named_and_the_rest_pass():
    result = cli("diagnose", "constant_column.csv", "--strict", "--no-report")
    assert result.exit_code == 0
    assert "not assessed: one." in result.stderr
    found = abcstable.diagnose("constant_column.csv", report=False).as_json()
    assert (list(found["parameters"]), found["constant"]) == (["mu", "tau"], ["one"])
    assert "one" in found["notes"][0]
    assert {item.status for item in found["checks"]} == {"pass"}


@pytest.mark.parametrize("files", [CODA, [*CODA, "CODAindex.txt"], STAN])
def test_every_format_gives_the_same_figures(files):
    found = cli_json("diagnose", *files, "--no-report")
    assert found["parameters"] == cli_json("diagnose", "constant_column.csv", "--no-report")["parameters"]


def test_stan_s_divergences_and_constant():
    found = diagnose(*STAN)
    assert check(found, "divergences").status == "warn"
    assert check(found, "divergences").message.startswith("12 of 1,200 draws")
    assert found.figures["constant"] == ["corr.1.1"]


def test_one_stan_chain_is_without_its_warm_up():
    assert cli("diagnose", "stan_1.csv", "--no-report").stdout.startswith("1 chain of 600 draws")


def test_the_report_has_the_notes():
    table = write_table("a.csv", mu=MU[0, :20], unit=np.ones(20))
    assert "not assessed: unit" in (abcstable.diagnose(table).path / "report.html").read_text("utf-8")


NO_MARK = ("^# Adaptation.*\n", "")


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [NO_MARK],
        [NO_MARK, ("save_warmup = 1", "save_warmup = true")],
        [NO_MARK, (r"# +num_warmup = 100", "# warmup=100"), (r"# +save_warmup = 1", "# save_warmup=1")],
        [NO_MARK, ("= 100", "= 298"), ("= 600", "= 1798"), (r"thin = 1 \(Default\)", "thin = 3")],
        [("save_warmup = 1", "save_warmup = false (Default)"), (r"(?<=corr.1.1\n)(.*\n){100}", "")],
        [NO_MARK, ("# id = 1", "# algorithm = fixed_param"), (r"(?<=corr.1.1\n)(.*\n){100}", "")],
        [("\n", "\r\n")],
        [NO_MARK, (r"^([^#,]+),([^,]+),", r"\2,\1,")],
    ],
)
def test_stan_s_spellings_of_warm_up(changes):
    assert np.array_equal(read_chains(edit("stan_1.csv", *changes))["mu"], MU[:1])


def test_stan_packed_or_piped():
    content = Path("stan_1.csv").read_bytes()
    Path("s.csv.gz").write_bytes(gzip.compress(content))
    Path("s.csv.bz2").write_bytes(bz2.compress(content))
    assert np.array_equal([read_chains(f"s.csv.{kind}")["mu"][0] for kind in ("gz", "bz2")], MU[[0, 0]])
    assert "of 600 draws" in cli("diagnose", "-", "--no-report", stdin=content).stdout


@pytest.mark.parametrize("change", [(",1$", ",nan"), (r"(2\.99185,.*),1$", r"\1,-inf"), (",1$", ",+inf")])
def test_a_generated_quantity_that_is_not_finite(change):
    found = diagnose(edit("stan_1.csv", change), "stan_2.csv")
    assert list(found.figures["parameters"]) == ["mu", "tau"]
    assert (check(found, "not-finite").status, found.figures["not_finite"]) == ("warn", ["corr.1.1"])


def test_a_stan_parameter_may_have_any_name():
    assert list(read_chains(edit("stan_1.csv", ("mu,tau", "weight,step")))) == ["weight", "step", "corr.1.1"]


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (("method = sample", "method = variational"), "not a Markov chain"),
        ((r"(2\.99185),.*$", r"\1"), "row 112 has 5 values"),
        (("mu,tau", "mu,sigma"), "'sigma'"),
        ((r"^.*,2\.99185,.*\n", ""), "599"),
    ],
)
def test_stan_files_that_are_refused(change, phrase):
    refused(cli("diagnose", edit("stan_1.csv", change), "stan_2.csv"), "stan_1.csv", phrase)


def test_other_refusals():
    joined = "".join(Path(file).read_text() for file in STAN)
    refused(cli("diagnose", "-", stdin=joined), "several of Stan's files")
    refused(cli("diagnose", "stan_1.csv", shutil.copy("stan_1.csv", "again.csv")), "the same draws")
    refused(cli("diagnose", "stan_1.csv", "."), "is a folder")
    refused(cli("diagnose", "CODAindex.txt"), "is a CODA index")
    edit("CODAindex.txt", ("600\ntau 601", "700\ntau 701"))
    refused(cli("diagnose", *CODA), "row 601", "'mu'")
    edit("CODAindex.txt", ("1200", "1300"))
    refused(cli("diagnose", *CODA), "1,200 rows", "1,300")
    Path("CODAindex.txt").unlink()
    refused(cli("diagnose", *CODA), "no index")


@pytest.mark.parametrize(
    ("chain", "index"),
    [("coda1.txt", "codaIndex.txt"), ("jags.out", "jags.ind"), ("m_chain12.txt", "m_index.txt")],
)
def test_the_names_of_coda_files(chain, index):
    Path("CODAchain1.txt").rename(chain)
    Path("CODAindex.txt").rename(index)
    edit(index, ("tau ", "tau[1,2]\t"))
    assert np.array_equal(read_chains(chain)["tau[1,2]"], TAU[:1])


def test_coda_quantities_monitored_from_different_iterations():
    Path("CODAchain1.txt").write_text(
        "".join(np.delete(Path(CODA[0]).read_text().splitlines(True), range(600, 700)))
    )
    edit("CODAindex.txt", ("1200", "1100"))
    found = read_chain_files(CODA[:1])
    assert np.array_equal([found.draws["mu"], found.draws["tau"]], [MU[:1, 100:], TAU[:1, 100:]])
    assert "500 iterations" in found.notes[0]


def test_a_file_for_each_chain_with_columns_in_any_order():
    files = [write_table("a.csv", mu=MU[0], tau=TAU[0]), write_table("b.csv", tau=TAU[1], mu=MU[1])]
    assert np.array_equal(read_chain_files(files).draws["tau"], TAU)


@pytest.mark.parametrize(
    ("first", "second", "failing"),
    [(TAU[0], np.full(600, -2.0), "stuck"), (np.ones(600), np.zeros(600), "r-hat")],
)
def test_a_stuck_parameter_is_no_constant(first, second, failing):
    found = diagnose(write_table("a.csv", mu=MU[0], tau=first), write_table("b.csv", mu=MU[1], tau=second))
    assert (check(found, failing).status, found.figures["constant"]) == ("fail", [])
    assert "tau" in check(found, failing).message


@pytest.mark.parametrize("name", ["step", "sample", "draw", "iter"])
@pytest.mark.parametrize("whole", [False, True])
def test_a_parameter_with_a_counters_name_orders_nothing(name, whole):
    walk = np.random.default_rng(0).normal(size=(200, 2)).cumsum(axis=0)
    walk = walk.round() if whole else walk
    np.savetxt("chain.csv", walk, "%.17g", ",", header=f"{name},mu", comments="")
    assert {key: draws.tolist() for key, draws in read_chains("chain.csv").items()} == {
        name: [walk[:, 0].tolist()],
        "mu": [walk[:, 1].tolist()],
    }


def test_a_counter_that_starts_again_parts_the_chains():
    draws = np.random.default_rng(0).normal(size=(3, 50))
    rows = np.column_stack([np.tile(np.arange(50), 3), draws.ravel()])
    np.savetxt("chains.csv", rows, "%.17g", ",", header="iter,mu", comments="")
    assert read_chains("chains.csv")["mu"].tolist() == draws.tolist()
