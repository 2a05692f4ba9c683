"""Every kind of report, as the person who is sent it sees it."""

import os
import re
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, cli_json, experiment, write_config

from abcstable.report.text import without_folders


def test_paths_are_cut_to_their_last_part():
    assert without_folders("of /home/a b/x.csv; '../../c/y.py' (C:\\d\\z.csv)") == "of x.csv; 'y.py' (z.csv)"
    for text in ("EUR/USD and/or 1/2", "a / b / c", "runs/x/observed.csv", "<b>x</b> [/] </i>"):
        assert without_folders(text) == text


def every_kind():
    out = ["--out", Path("some folder").resolve(), "--seed", 1]
    prices = [ROOT / "configs/data/wti.csv", "--transform", "log-returns"]
    run = cli_json("fit", *prices, "algorithm.simulations=4000", *out)["run_dir"]
    moving = cli_json(
        "fit", Path(run, "observed.csv"), "--model", "volatility", "algorithm.simulations=6000", *out
    )["run_dir"]
    config = write_config(experiment())
    commands = [
        ["predict", moving, *out],
        ["backtest", run, *out],
        ["choose", *prices, "--models", "normal,student-t", "algorithm.draws=300", *out],
        ["rare", "--from", run, "--low", -0.1, "--steps", 30, "--replicates", 16, *out],
        ["calibrate", config, "--replicates", 4, "algorithm.simulations=2000", *out],
        ["compare", run, moving],
        ["compare", "rqmc", "mc", "--replicates", 20],
        ["diagnose", ROOT / "tests/chains/stan_1.csv", ROOT / "tests/chains/stan_2.csv"],
    ]
    return [run, moving, *(cli_json(*words)["run_dir"] for words in commands)]


@pytest.mark.slow
def test_reports_hold_no_paths_and_fit_wide_and_narrow_windows():
    pages = [Path(folder, "report.html").resolve() for folder in every_kind()]
    for page in pages:
        text = re.sub('base64,[^"]*', "", page.read_text(encoding="utf-8"))
        assert not [path for path in (Path.cwd(), ROOT) if str(path) in text]

    webdriver = pytest.importorskip("selenium.webdriver")
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("chromedriver is not installed")
    options = webdriver.ChromeOptions()
    for switch in ("headless", "disable-gpu", "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{switch}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # it does not start as root otherwise
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        for width in (1280, 375):
            size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
            for page in pages:
                browser.get(page.as_uri())
                assert browser.execute_script("return document.documentElement.scrollWidth") <= width, page
                images = browser.execute_script(
                    "return [...document.images].map(i => [i.naturalWidth, i.width])"
                )
                assert images
                assert all(drawn > 0 and shown > 600 for drawn, shown in images), page
