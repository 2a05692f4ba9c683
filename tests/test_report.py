import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import STANDARD_PRIORS, TRUTH, cli, cli_json, experiment, fit, run, write_config
from yardsticks import scipy_sample

from abcstable.experiment.result import to_precision
from abcstable.report.plots import fit_plots, posterior_plots

MARKUP = "=<b>[red]$x^$[/] |\x1b[31m"
COMMON = {"marginals", "pairs", "fit", "quantiles", "tails", "history"}
FOR_CHAINS = {"traces", "running-means", "autocorrelation", "cusum", "geweke", "psrf", "distance"}


def figures(folder, kind="svg"):
    return {path.stem for path in Path(folder).glob(f"figures/*.{kind}")}


def test_the_page_is_self_contained_and_opens_with_the_verdict():
    folder = Path(cli_json("run", write_config(experiment("smc-prc")))["run_dir"])
    page = (folder / "report.html").read_text()
    assert page.index('class="verdict') < page.index("97.5%") < page.index("<img")
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    assert figures(folder) >= COMMON


@pytest.mark.slow
def test_diagnose_adds_chain_figures_and_a_reference():
    chains, other = run("mcmc"), run()
    found = cli_json("diagnose", chains.path, "--reference", other.path)
    assert len(found["parameters"]["alpha"]["geweke_z"]) == 48
    assert figures(chains.path) == COMMON | FOR_CHAINS
    assert "to the reference run" in (chains.path / "report.html").read_text()


@pytest.mark.slow
def test_one_free_parameter_and_figures_for_papers():
    result = run(priors=TRUTH | {"gamma": STANDARD_PRIORS["gamma"]})
    assert cli("diagnose", result.path, "--figures", "pdf").exit_code == 0
    assert figures(result.path, "pdf") == COMMON - {"pairs"}


def test_heavy_tailed_data_keep_their_body_in_view():
    data = scipy_sample(0.5, 0.3, n=400)
    low, high = (
        fit_plots.body(fit(data, algorithm={"name": "auto", "simulations": 4000})).figure.axes[0].get_xlim()
    )
    lower, upper = np.quantile(data, [0.25, 0.75])
    assert low < lower < upper < high < low + 13 * (upper - lower)


def test_no_density_is_drawn_outside_the_prior():
    result = run("smc-prc", adjust="linear", data={"truth": TRUTH | {"alpha": 1.99, "beta": 1}, "n": 200})
    alpha, beta = (
        axes.patches[0].get_data().edges
        for axes in posterior_plots.marginals(result, result.free).figure.axes[:2]
    )
    assert alpha.max() <= 2
    assert np.abs(beta).max() <= 1


def test_users_text_stays_text():
    Path("x.tsv").write_text("\n".join([MARKUP.replace("|", ""), *map(str, scipy_sample(1.5, 0, n=50))]))
    result = cli("fit", "x.tsv", f"name={MARKUP}", "algorithm.simulations=1000", "data.separator=tab")
    (folder,) = Path("runs").iterdir()
    page = (folder / "report.html").read_text()
    assert "=<b>[red]$x^$[/] |\\x1b[31m" in result.stdout
    assert "\x1b" not in result.output + page
    assert "<b>" not in page
    assert page.count("&lt;b&gt;[red]") >= 3
    assert r"\<b\>\[red\]" in (folder / "summary.md").read_text()

    assert "\n'=<b>" in cli("compare", folder, "--csv").stdout
    (forest,) = Path("runs").glob("*/figures/forest.svg")
    assert "<b>[red]$x^$" in "".join(ElementTree.parse(forest).getroot().itertext())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.72882, 0.041, "1.729"),
        (1e9 + 0.123, 0.05, "1000000000.123"),
        (1.0234e-9, 3e-11, "1.023e-09"),
        (-0.0001, 0.3, "0.00"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert to_precision(value, error) == text
